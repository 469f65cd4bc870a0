"""What every likelihood offers."""

from typing import Self

import numpy as np

from bayescr.cohorts.exposure import Exposure
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.rules import Method, Rule
from bayescr.numerics.spans import Spans


class Likelihood:
    """The log likelihood of one data set, as a function of one value of the parameters.

    `unit` numbers each row's independent unit from 0. A subclass need only write `evaluate`.
    """

    def __init__(self, exposure: Exposure, unit: Ints) -> None:
        self.exposure, self.ones = exposure, np.ones(int(unit.max()) + 1)
        self.seen = exposure  # with each row once, for the crude rates

    @property
    def work(self) -> float:
        """A pass's rough cost outside the GIL, in spans times causes."""
        return float(self.exposure.spans.unit.size)

    def evaluate(self, point: Point, weight: Floats | None) -> tuple[Floats, Point]:
        """Each unit's log likelihood; and, given `weight`, the gradient of their weighted sum."""
        raise NotImplementedError

    def __call__(self, point: Point) -> tuple[float, Point]:
        """The total, and its gradient with respect to each parameter."""
        values, gradient = self.evaluate(point, self.ones)
        return float(values.sum()), gradient

    def pointwise(self, point: Point) -> Floats:
        """Each unit's share of the total."""
        return self.evaluate(point, None)[0]

    def with_rule(self, rule: Method) -> Self:
        """The same under another quadrature rule, if it has one."""
        return self

    def for_kernel(self) -> tuple[Spans, Floats, Floats, Rule | None] | None:
        """The spans, counts, weights and rule with which `exposure_pass` gives it, if it can."""
        return None
