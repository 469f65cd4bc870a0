"""The generative Fine-Gray likelihood.

On [0, τ] the cause of interest has F(t) = 1 - e^{-a(t)}, with a(t) = A(t) e^{xβ}. The other
causes share the remaining e^{-a(τ)} through hazards of their own, whose sum up to t is b(t). So

    S(t) = e^{-a(t)} - e^{-a(τ)} + e^{-a(τ) - b(t)}.
"""

import numpy as np

from bayescr.likelihood.exposure import Exposure, exposure_of, spans_between
from bayescr.likelihood.proportional import EventTerms, run_pass
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.arrays import Floats, Ints, Point


def _of(point: Point, causes: list[int]) -> Point:
    return {
        "coef": point["coef"].take(causes, axis=0),
        "log_hazard": point["log_hazard"].take(causes, axis=2),
    }


class FullFineGray:
    """Each row's exit, and its entry if that is late, is a *moment* with a term of its own."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints) -> None:
        follow_up, target = cohort.follow_up, schema.target
        self.exposure: Exposure = exposure_of(schema, cohort, unit)
        self._at_events = EventTerms(self.exposure)
        self._causes = [target], [r for r in range(len(schema.modelled)) if r != target]
        late = np.flatnonzero(follow_up.start > 0)
        rows = np.concatenate([np.arange(len(cohort)), late])
        time = np.concatenate([follow_up.time, follow_up.start[late]])
        event = np.concatenate([follow_up.event, np.zeros_like(late)])
        self.work = float(rows.size)
        self._unit, self._sign = unit[rows], np.repeat([1.0, -1.0], [len(cohort), late.size])
        self._free, self._other = event == 0, (event > 0) & (event != target + 1)
        who, twice, size = cohort.covariates, np.tile(rows, 2), rows.size
        ends = np.concatenate([time, np.full(size, schema.cuts[-1])])
        self._spans = (  # a(t) then a(τ); and b(t)
            spans_between(schema, who[twice], 0 * ends, ends, np.arange(2 * size), 2 * size),
            spans_between(schema, who[rows], 0 * time, time, np.arange(size), size),
        )

    def _moments(self, point: Point) -> tuple[Floats, tuple[Floats, Floats]]:
        """Each moment's term, and its slopes in -a(t) and -a(τ), and in -b(t)."""
        first, second = (
            -run_pass(_of(point, causes), spans, gradients=False)[1]
            for causes, spans in zip(self._causes, self._spans, strict=True)
        )
        a, a_end, b = *first.reshape(2, -1), second
        to_come = np.maximum(a_end - a, 0)
        spared = np.exp(-to_come - b)
        share = -np.expm1(-to_come) + spared + 1e-300  # S(t) e^{a(t)}
        terms = np.where(self._other, -a_end - b, self._free * np.log(share) - a)
        by_b = np.where(self._free, spared / share, self._other)
        by_end = by_b - self._free * np.exp(-to_come) / share
        sign = self._sign
        return sign * terms, (np.concatenate([sign * (1 - by_end), sign * by_end]), sign * by_b)

    def __call__(self, point: Point) -> tuple[float, Point]:
        terms, slopes = self._moments(point)
        gradient = {name: np.empty_like(point[name]) for name in ("coef", "log_hazard")}
        for causes, spans, slope in zip(self._causes, self._spans, slopes, strict=True):
            by = run_pass(_of(point, causes), spans, weight=slope)[2]
            gradient["coef"][causes], gradient["log_hazard"][..., causes] = by.values()
        return terms.sum() + self._at_events.add(point, gradient), gradient

    def value(self, point: Point) -> float:
        return float(self._moments(point)[0].sum()) + self._at_events.value(point)

    def pointwise(self, point: Point) -> Floats:
        return self._at_events.pointwise(point) + np.bincount(self._unit, self._moments(point)[0])
