"""The likelihood of additive hazards: baseline[stratum, interval] + xβ, kept positive."""

import numpy as np

from bayescr.errors import check_memory
from bayescr.likelihood.exposure import exposure_of
from bayescr.likelihood.merging import firsts, patterns
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.additive import additive_exposure, hinged
from bayescr.numerics.arrays import Floats, Ints, Point


class Additive:
    """The hinge ties baseline to covariates, so each pattern of them has a row of intervals."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints) -> None:
        self.exposure, self._unit = exposure_of(schema, cohort, unit), unit
        follow_up, who, edges = cohort.follow_up, cohort.covariates, schema.cuts
        check_memory("Each row's time in each interval", 4 * len(who) * edges.size, "Use fewer.")
        stop = np.minimum(follow_up.time[:, None], [*edges[1:-1], np.inf])
        time = np.maximum(stop - np.maximum(follow_up.start[:, None], edges[:-1]), 0)
        self._by_row = who.x, who.stratum.astype(np.int64), time
        pattern = patterns([who.stratum, *who.x.T], len(who))
        first = firsts(pattern)
        summed = np.zeros((first.size, time.shape[1]))
        np.add.at(summed, pattern, time)
        self._by_pattern = who.x[first], self._by_row[1][first], summed
        self._of_cause = np.eye(len(schema.modelled))[self.exposure.events.cause]
        self.work = summed.size * len(schema.modelled) / 4

    def _terms(self, point: Point, table: tuple[Floats, Ints, Floats]) -> tuple[Floats, ...]:
        """The events' hazards and their slopes, then the table's cumulative ones and theirs."""
        events, coef, base = self.exposure.events, point["coef"], np.exp(point["log_hazard"])
        excess = np.vecdot(events.x, coef[events.cause])
        own = base.reshape(-1, len(coef))[events.cell, events.cause]
        x, stratum, time = table
        by_cause = np.ascontiguousarray(base.transpose(2, 0, 1))
        at_events = hinged.py_func(own, excess)  # type: ignore[attr-defined]
        return *at_events, *additive_exposure(by_cause, coef @ x.T, stratum, time)

    def __call__(self, point: Point) -> tuple[float, Point]:
        hazard, in_base, in_excess, totals, by_base, by_excess = self._terms(
            point, self._by_pattern
        )
        events, shape = self.exposure.events, point["log_hazard"].shape
        by_cell = np.bincount(events.cell * shape[2] + events.cause, in_base / hazard, by_base.size)
        by_coef = (self._of_cause.T * (in_excess / hazard)) @ events.x
        return np.log(hazard).sum() - totals.sum(), {
            "coef": by_coef - by_excess @ self._by_pattern[0],
            "log_hazard": by_cell.reshape(shape) - by_base.transpose(1, 2, 0),
        }

    def value(self, point: Point) -> float:
        return self(point)[0]

    def pointwise(self, point: Point) -> Floats:
        hazard, _, _, totals, _, _ = self._terms(point, self._by_row)
        exposed = np.bincount(self._unit, totals)
        return np.bincount(self.exposure.events.unit, np.log(hazard), exposed.size) - exposed
