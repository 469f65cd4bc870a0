"""The public model classes, which tie the layers below together."""

from bayescr.posterior.fit import load
from bayescr.regression import models

# `load` is offered from here, so that the classes that a file names exist when it is read.
__all__ = ["load", "models"]
