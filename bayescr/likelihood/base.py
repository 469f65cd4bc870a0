"""What every likelihood offers."""

from typing import Protocol

from bayescr.likelihood.exposure import Exposure
from bayescr.numerics.arrays import Floats, Point


class Likelihood(Protocol):
    """The log likelihood of one data set, as a function of one value of the parameters."""

    exposure: Exposure

    @property
    def work(self) -> float:
        """A pass's rough cost outside the GIL, in spans times causes."""

    def __call__(self, point: Point) -> tuple[float, Point]:
        """Its value, and its gradient with respect to each parameter."""

    def value(self, point: Point) -> float:
        """Its value alone, which costs less."""

    def pointwise(self, point: Point) -> Floats:
        """Each independent unit's share of the value."""
