"""A home for each hazard model, and what users can do with any of them."""

import importlib
import pkgutil

from bayescr.posterior.fit import load

__all__ = ["load"]

for _module in pkgutil.iter_modules(__path__):  # so that `load` finds the class that a file names
    importlib.import_module(f"{__name__}.{_module.name}")
