"""The likelihood of proportional hazards with a piecewise-constant baseline."""

import copy
import math

import numpy as np

from bayescr.likelihood.exposure import Exposure
from bayescr.likelihood.merging import merged
from bayescr.numerics.arrays import Floats, Point
from bayescr.numerics.likelihood import exposure_pass
from bayescr.numerics.rules import Rule, gauss_hermite
from bayescr.numerics.spans import Spans

_ABSENT = np.empty((0, 0))
_NO_RULE = gauss_hermite(1, 1)


def run_pass(
    point: Point,
    spans: Spans,
    counts: Floats | None = None,
    weight: Floats | None = None,
    rule: Rule = _NO_RULE,
    gradients: bool = True,
) -> tuple[float, Floats, Point]:
    """The weighted sum of the units' log I (or -H, without frailty), each, and the gradient."""
    units, sampled = spans.first.size - 1, "frailty" in point
    total, values, by_coef, by_log_hazard, by_chol, by_frailty = exposure_pass(
        point["coef"],
        point["log_hazard"],
        _ABSENT if sampled else point.get("chol", _ABSENT),
        point.get("frailty", _ABSENT),
        np.ones(units) if weight is None else weight,
        np.zeros((len(point["coef"]), units)) if counts is None else counts,
        spans,
        rule,
        gradients,
    )
    gradient = {"coef": by_coef, "log_hazard": by_log_hazard}
    if sampled or by_chol.size:
        gradient |= {"frailty": by_frailty} if sampled else {"chol": by_chol}
    return total, values, gradient


class EventTerms:
    """The log hazards at the events. Their sum is linear in the parameters."""

    def __init__(self, exposure: Exposure, weight: Floats | None = None) -> None:
        self._events, (causes, self._units) = exposure.events, exposure.counts.shape
        events, shape = exposure.events, (*exposure.spans.width.shape, causes)
        each = np.ones(events.unit.size) if weight is None else weight[events.unit]
        self._by_term = ((np.arange(causes)[:, None] == events.cause) * each) @ events.x
        by_cell = np.bincount(events.cell * causes + events.cause, each, math.prod(shape))
        self._by_cell = by_cell.reshape(shape).astype(float)

    def add(self, point: Point, gradient: Point) -> float:
        """Add their gradient to `gradient`, and return their sum."""
        gradient["coef"] += self._by_term
        gradient["log_hazard"] += self._by_cell
        return self.value(point)

    def value(self, point: Point) -> float:
        """Their sum."""
        by_term = np.vdot(self._by_term, point["coef"])
        return float(by_term + np.vdot(self._by_cell, point["log_hazard"]))

    def pointwise(self, point: Point) -> Floats:
        """Each unit's sum."""
        events, coef = self._events, point["coef"]
        terms = point["log_hazard"].reshape(-1, len(coef))[events.cell, events.cause]
        terms += np.einsum("ij,ij->i", events.x, coef[events.cause])
        return np.bincount(events.unit, terms, self._units).astype(float)


class Proportional:
    """The log hazards at the events, plus each unit's log I."""

    def __init__(self, exposure: Exposure, rule: Rule | None = None) -> None:
        self.exposure, self.rule = exposure, rule or _NO_RULE
        self.at_events = EventTerms(exposure)
        self.summed = exposure.spans, exposure.counts, np.ones(exposure.counts.shape[1])

    def merge(self, frailty: bool) -> None:
        """From now on, compute once the terms of the total that are alike."""
        self.summed = merged(self.exposure.spans, self.exposure.counts, frailty)

    @property
    def work(self) -> float:
        spans, counts, _ = self.summed
        return (
            len(counts) * (spans.unit.size + spans.width.size)
            + counts.shape[1] * self.rule.log_weight.size / 2
        )

    def with_rule(self, rule: Rule) -> "Proportional":
        """The same, with another quadrature rule."""
        other = copy.copy(self)
        other.rule = rule
        return other

    def __call__(self, point: Point) -> tuple[float, Point]:
        exposure, on_curves = self.exposure, self.exposure.on_curves(point)
        total, _, by = run_pass(on_curves, *self.summed, self.rule)
        total += self.at_events.add(on_curves, by)
        return total, exposure.off_curves(by, point)

    def weighted_gradient(self, point: Point, weight: Floats) -> Point:
        """The gradient of a weighted sum of the units' shares."""
        exposure, on_curves = self.exposure, self.exposure.on_curves(point)
        by = run_pass(on_curves, exposure.spans, exposure.counts, weight, self.rule)[2]
        EventTerms(exposure, weight).add(on_curves, by)
        return exposure.off_curves(by, point)

    def value(self, point: Point) -> float:
        on_curves = self.exposure.on_curves(point)
        total = run_pass(on_curves, *self.summed, self.rule, gradients=False)[0]
        return total + self.at_events.value(on_curves)

    def pointwise(self, point: Point) -> Floats:
        exposure, on_curves = self.exposure, self.exposure.on_curves(point)
        values = run_pass(on_curves, exposure.spans, exposure.counts, None, self.rule, False)[1]
        return values + self.at_events.pointwise(on_curves)
