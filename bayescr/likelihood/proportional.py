"""The likelihood of proportional hazards with a piecewise-constant baseline."""

import copy

import numpy as np

from bayescr.likelihood.exposure import Exposure
from bayescr.numerics.arrays import Floats, Point
from bayescr.numerics.likelihood import exposure_pass
from bayescr.numerics.rules import Rule, gauss_hermite

_ABSENT = np.empty((0, 0))


class Proportional:
    """The log hazards at the events, plus each unit's log I."""

    def __init__(self, exposure: Exposure, rule: Rule | None = None) -> None:
        self.exposure, self.rule = exposure, rule or gauss_hermite(1, 1)
        spans, events, counts = exposure
        causes, units = counts.shape
        self._weight = np.ones(units)
        self._by_term = np.eye(causes)[events.cause].T @ events.x
        self._by_cell = np.zeros((*spans.width.shape, causes))
        np.add.at(self._by_cell.reshape(-1, causes), (events.cell, events.cause), 1.0)

    def with_rule(self, rule: Rule) -> "Proportional":
        """The same, with another quadrature rule."""
        other = copy.copy(self)
        other.rule = rule
        return other

    def _pass(self, point: Point) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
        return exposure_pass(
            point["coef"],
            point["log_hazard"],
            _ABSENT if "frailty" in point else point.get("chol", _ABSENT),
            point.get("frailty", _ABSENT),
            self._weight,
            self.exposure.counts,
            self.exposure.spans,
            self.rule,
        )

    def __call__(self, point: Point) -> tuple[float, Point]:
        total, _, by_coef, by_log_hazard, by_chol, by_frailty = self._pass(point)
        total += np.vdot(self._by_term, point["coef"]) + np.vdot(self._by_cell, point["log_hazard"])
        by_coef += self._by_term
        by_log_hazard += self._by_cell
        gradient = {"coef": by_coef, "log_hazard": by_log_hazard}
        if by_chol.size or by_frailty.size:
            gradient |= {"chol": by_chol} if by_chol.size else {"frailty": by_frailty}
        return total, gradient

    def pointwise(self, point: Point) -> Floats:
        events, coef = self.exposure.events, point["coef"]
        at_events = point["log_hazard"].reshape(-1, len(coef))[events.cell, events.cause]
        at_events += np.einsum("ij,ij->i", events.x, coef[events.cause])
        values = self._pass(point)[1]
        return values + np.bincount(events.unit, at_events, values.size)
