"""Accelerated failure times: each cause's clock runs at the speed e^{-xβ}.

The baseline is a quadratic B-spline with knots at the cuts, flat at both ends and constant after
the last. So it is positive if its weights are, it is smooth, and its integral is a cubic.
"""

from dataclasses import dataclass

import numpy as np

from bayescr.cohorts.exposure import exposure_of
from bayescr.cohorts.rows import Cohort, Covariates
from bayescr.cohorts.schema import Schema
from bayescr.likelihood.base import Likelihood
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.incidence import Hazards
from bayescr.numerics.rules import Method
from bayescr.posterior.curves import bounded, linear_predictor, own_hazards
from bayescr.posterior.hazard_model import HazardModel
from bayescr.regression.base import Model
from bayescr.spec.abilities import GENERATIVE

_STEPS = 200  # of constant hazard, in which predictions follow it


class _Spline:
    """The baseline's pieces, as linear functions of its weights."""

    def __init__(self, cuts: Floats) -> None:
        from scipy.interpolate import BSpline

        self.cuts, intervals = cuts, cuts.size - 1
        tied = np.eye(intervals)[[0, *range(intervals), intervals - 1]]
        integral = BSpline(np.concatenate([[0, 0], cuts, cuts[-1:], cuts[-1:]]), tied, 2)
        integral = integral.antiderivative()
        # (power, piece, weight): the cumulative hazard's Taylor series at each cut.
        self.series = np.array([integral(cuts, n) / [1, 1, 2, 6][n] for n in range(4)])
        self.series[2:, -1] = 0.0

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """Each time's piece, and how far into it the time lies."""
        piece = np.searchsorted(self.cuts[1:], time)
        return piece, time - self.cuts[piece]

    @staticmethod
    def evaluate(series: Floats, into: Floats) -> tuple[Floats, Floats, Floats]:
        """The cumulative hazard, the hazard and its slope, from a series as (power, ...)."""
        c0, c1, c2, c3 = series
        cubic = c3 * into
        return (
            c0 + into * (c1 + into * (c2 + cubic)),
            c1 + into * (2 * c2 + 3 * cubic),
            2 * c2 + 6 * cubic,
        )


class _Likelihood(Likelihood):
    """Each row's exit, and its entry if that is late, is a *moment* with a term of its own."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints) -> None:
        super().__init__(exposure_of(schema, cohort, unit), unit)
        rows, self._time, event, self._sign = cohort.moments()
        who, causes = cohort.covariates[rows], np.arange(len(schema.modelled))[:, None]
        self._had = event == causes + 1  # (cause, moment)
        self._x, self._unit, self._spline = who.x, unit[rows], _Spline(schema.cuts)
        self._first_piece = (who.stratum * causes.size + causes) * schema.cuts.size

    def evaluate(self, point: Point, weight: Floats | None) -> tuple[Floats, Point]:
        spline, heights = self._spline, np.exp(point["log_hazard"])
        series = np.einsum("pkw,gwr->pgrk", spline.series, heights)
        log_speed = -point["coef"] @ self._x.T
        clock = self._time * np.exp(log_speed)
        piece, into = spline.locate(clock)
        piece = piece + self._first_piece
        cumulative, hazard, slope = spline.evaluate(series.reshape(4, -1).take(piece, axis=1), into)
        terms = self._had * (np.log(hazard) + log_speed) - self._sign * cumulative
        values = np.bincount(self._unit, terms.sum(axis=0)).astype(float)
        if weight is None:
            return values, {}
        had, sign = self._had * weight[self._unit], self._sign * weight[self._unit]
        by_hazard = had / hazard
        by_speed = had + clock * (by_hazard * slope - sign * hazard)
        by_series, lower, power = np.empty((4, series[0].size)), 0 * into, 1 + 0 * into
        for n in range(4):
            each = n * by_hazard * lower - sign * power
            by_series[n] = np.bincount(piece.ravel(), each.ravel(), series[0].size)
            lower, power = power, power * into
        by_heights = np.einsum("pkw,pgrk->gwr", spline.series, by_series.reshape(series.shape))
        return values, {"coef": -by_speed @ self._x, "log_hazard": by_heights * heights}


class _Accelerated(HazardModel):
    name = "AcceleratedFailureTime"
    title = "Accelerated failure times"
    effect, shifts_baseline, needs_end = "time ratio", False, True
    abilities = GENERATIVE

    def likelihood(
        self, schema: Schema, cohort: Cohort, unit: Ints, rule: Method | None
    ) -> Likelihood:
        return _Likelihood(schema, cohort, unit)

    def hazards(self, schema: Schema, draws: Point, who: Covariates) -> Hazards:
        """The mean hazard in each of many steps, so that cumulative ones are exact at the edges."""
        cuts, spline = schema.cuts, _Spline(schema.cuts)
        steps = -(-_STEPS // (cuts.size - 1))
        fine = np.interp(np.arange((cuts.size - 1) * steps + 1) / steps, np.arange(cuts.size), cuts)
        edges = np.union1d(fine, np.linspace(0, cuts[-1], _STEPS // 2))
        series = np.einsum("pkw,dgwr->pdgkr", spline.series, np.exp(draws["log_hazard"]))

        def of(who: Covariates) -> Floats:
            speed = np.exp(bounded(-linear_predictor(who, draws["coef"]))).transpose(0, 2, 1)
            piece, into = spline.locate(edges[:, None] * speed[:, :, None])
            draw, cause = np.arange(len(speed))[:, None, None, None], np.arange(speed.shape[-1])
            own = series[:, draw, who.stratum[:, None, None], piece, cause]
            mean = np.diff(spline.evaluate(own, into)[0], axis=2) / np.diff(edges)[:, None]
            return np.log(np.maximum(mean, 1e-300))

        return own_hazards(who, edges, of)


@dataclass(frozen=True, repr=False)
class AcceleratedFailureTime(Model):
    """Cause-specific hazards whose clocks covariates slow down, by the ratio ``exp(x @ coef[r])``.

    A positive coefficient means a later event, as in R's `survreg`. The baseline is a smooth
    spline with knots at the cuts, and is at the covariates' training means.

    Parameters
    ----------
    outcome, covariates, strata, baseline, priors
        As in `CauseSpecific`.

    References
    ----------
    Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, chapter 8.
    """

    _implementation = _Accelerated
