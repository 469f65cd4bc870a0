"""The likelihood of accelerated failure times: each cause's clock runs at the speed e^{-xβ}."""

import numpy as np

from bayescr.likelihood.exposure import exposure_of
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.smooth import SmoothHazard


class Accelerated:
    """Each row's exit, and its entry if that is late, is a *moment* with a term of its own."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints) -> None:
        follow_up, causes = cohort.follow_up, np.arange(len(schema.modelled))[:, None]
        self.exposure, self._spline = exposure_of(schema, cohort, unit), SmoothHazard(schema.cuts)
        late = np.flatnonzero(follow_up.start > 0)
        rows = np.concatenate([np.arange(len(cohort)), late])
        self._time = np.concatenate([follow_up.time, follow_up.start[late]])
        self._had = np.concatenate([follow_up.event, 0 * late]) == causes + 1  # (cause, moment)
        self._sign = np.repeat([1.0, -1.0], [len(cohort), late.size])
        who, self._unit, self.work = cohort.covariates[rows], unit[rows], float(rows.size)
        self._x = who.x
        self._first_piece = (who.stratum * causes.size + causes) * schema.cuts.size

    def _moments(self, point: Point) -> tuple[Floats, Point]:
        """Each moment's term, and their sum's gradient."""
        spline, had, weights = self._spline, self._had, np.exp(point["log_hazard"])
        series = np.einsum("pkw,gwr->pgrk", spline.series, weights)
        log_speed = -point["coef"] @ self._x.T
        clock = self._time * np.exp(log_speed)
        piece, into = spline.locate(clock)
        piece = piece + self._first_piece
        cumulative, hazard, slope = spline.evaluate(series.reshape(4, -1).take(piece, axis=1), into)
        terms = had * (np.log(hazard) + log_speed) - self._sign * cumulative
        by_hazard = had / hazard
        by_speed = had + clock * (by_hazard * slope - self._sign * hazard)
        by_series, lower, power = np.empty((4, series[0].size)), 0 * into, 1 + 0 * into
        for n in range(4):
            each = n * by_hazard * lower - self._sign * power
            by_series[n] = np.bincount(piece.ravel(), each.ravel(), series[0].size)
            lower, power = power, power * into
        by_weights = np.einsum("pkw,pgrk->gwr", spline.series, by_series.reshape(series.shape))
        return terms.sum(axis=0), {"coef": -by_speed @ self._x, "log_hazard": by_weights * weights}

    def __call__(self, point: Point) -> tuple[float, Point]:
        terms, gradient = self._moments(point)
        return float(terms.sum()), gradient

    def value(self, point: Point) -> float:
        return self(point)[0]

    def pointwise(self, point: Point) -> Floats:
        return np.bincount(self._unit, self._moments(point)[0]).astype(float)
