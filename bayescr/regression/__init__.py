"""A home for each hazard model, and what users can do with any of them."""

from bayescr.posterior.fit import load
from bayescr.regression import (
    accelerated,
    additive,
    cause_specific,
    fine_gray,
    multi_state,
    risk_difference,
)

# Every model is imported with the package, so that `load` finds the class that a file names.
__all__ = [
    "accelerated",
    "additive",
    "cause_specific",
    "fine_gray",
    "load",
    "multi_state",
    "risk_difference",
]
