"""What every likelihood offers."""

from typing import Protocol

from bayescr.likelihood.exposure import Exposure
from bayescr.numerics.arrays import Floats, Point


class Likelihood(Protocol):
    """The log likelihood of one data set, as a function of one value of the parameters."""

    exposure: Exposure

    def __call__(self, point: Point) -> tuple[float, Point]:
        """Its value, and its gradient with respect to each parameter."""

    def pointwise(self, point: Point) -> Floats:
        """Each independent unit's share of the value."""
