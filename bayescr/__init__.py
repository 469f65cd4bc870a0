"""Bayesian competing-risks analysis.

The names in ``__init__.pyi`` are the public interface; every other module and name is private.
Each is imported at first use, so that ``import bayescr`` is instant.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
