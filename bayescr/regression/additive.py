"""Additive hazards, baseline[stratum, interval] + xβ, kept positive by a smooth hinge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescr.cohorts.exposure import exposure_of
from bayescr.cohorts.merging import firsts, patterns
from bayescr.cohorts.rows import Cohort, Covariates
from bayescr.cohorts.schema import Schema
from bayescr.errors import check_memory
from bayescr.likelihood.base import Likelihood
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.incidence import Hazards
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.rules import Method
from bayescr.posterior.curves import MAX_LOG_RISK, linear_predictor, own_hazards
from bayescr.posterior.hazard_model import HazardModel
from bayescr.regression.base import Model
from bayescr.spec.abilities import GENERATIVE, Ability

# The hinge's width, as a share of the baseline. It adds _HINGE² of the baseline to a hazard that
# is as large as the baseline, and matters only where the sum is near zero or below it.
_HINGE = 0.03


@inner
def _hinged(base: Any, excess: Any) -> tuple[Any, Any, Any]:
    """About max(base + excess, 0), with its slopes in the log of `base` and in `excess`."""
    total, width = base + excess, _HINGE * base
    root = np.sqrt(total * total + 4 * width * width)
    hazard = np.maximum(total, 0.0) + 2 * width * width / (root + np.abs(total))
    return hazard, (hazard * base + 2 * width * width) / root, hazard / root


@kernel
def _cumulative(
    base: Floats,  # (cause, stratum, interval)
    excess: Floats,  # (cause, pattern) xβ
    stratum: Ints,  # (pattern,)
    time: Floats,  # (pattern, interval) at risk
) -> tuple[Floats, Floats, Floats]:
    """Each pattern's cumulative hazard, and their sum's slopes in log `base` and in `excess`."""
    totals, by_base, by_excess = np.zeros(len(time)), np.zeros(base.shape), np.empty(excess.shape)
    for r in range(len(base)):
        for row in range(len(time)):
            own, by_own, at_risk = base[r, stratum[row]], by_base[r, stratum[row]], time[row]
            total, slope, added = 0.0, 0.0, excess[r, row]
            for k in range(at_risk.size):
                hazard, in_base, in_excess = _hinged(own[k], added)
                total += at_risk[k] * hazard
                slope += at_risk[k] * in_excess
                by_own[k] += at_risk[k] * in_base
            totals[row] += total
            by_excess[r, row] = slope
    return totals, by_base, by_excess


class _Likelihood(Likelihood):
    """The hinge ties baseline to covariates, so each pattern of them has a row of intervals."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints) -> None:
        super().__init__(exposure_of(schema, cohort, unit), unit)
        follow_up, who, edges = cohort.follow_up, cohort.covariates, schema.cuts
        check_memory("Each row's time in each interval", 4 * len(who) * edges.size, "Use fewer.")
        stop = np.minimum(follow_up.time[:, None], [*edges[1:-1], np.inf])
        self._time = np.maximum(stop - np.maximum(follow_up.start[:, None], edges[:-1]), 0)
        pattern, self._who, self._unit = patterns([who.stratum, *who.x.T], len(who)), who, unit
        self._alike = who[firsts(pattern)]
        self._summed = np.zeros((len(self._alike), edges.size - 1))
        np.add.at(self._summed, pattern, self._time)

    @property
    def work(self) -> float:
        return self._summed.size * len(self.exposure.counts) / 4

    def _terms(
        self, point: Point, who: Covariates, time: Floats, weight: Floats
    ) -> tuple[Floats, Floats, Point]:
        """The events' log hazards, these people's cumulative ones, and the gradient."""
        events, coef, base = self.exposure.events, point["coef"], np.exp(point["log_hazard"])
        own = base.reshape(-1, len(coef))[events.cell, events.cause]
        hazard, in_base, in_excess = _hinged.py_func(own, np.vecdot(events.x, coef[events.cause]))  # type: ignore[attr-defined]
        by_cause = np.ascontiguousarray(base.transpose(2, 0, 1))
        totals, by_base, by_excess = _cumulative(by_cause, coef @ who.x.T, who.stratum, time)
        each = weight[events.unit] / hazard
        by_cell = np.bincount(events.cell * len(coef) + events.cause, each * in_base, base.size)
        by_coef = ((np.arange(len(coef))[:, None] == events.cause) * each * in_excess) @ events.x
        return (
            np.log(hazard),
            totals,
            {
                "coef": by_coef - by_excess @ who.x,
                "log_hazard": by_cell.reshape(base.shape) - by_base.transpose(1, 2, 0),
            },
        )

    def __call__(self, point: Point) -> tuple[float, Point]:
        logs, totals, gradient = self._terms(point, self._alike, self._summed, self.ones)
        return logs.sum() - totals.sum(), gradient

    def evaluate(self, point: Point, weight: Floats | None) -> tuple[Floats, Point]:
        logs, totals, gradient = self._terms(point, self._who, self._time, self.ones)
        if weight is not None:
            gradient = self._terms(point, self._who, self._time * weight[self._unit, None], weight)[
                2
            ]
        exposed = np.bincount(self._unit, totals)
        return np.bincount(self.exposure.events.unit, logs, exposed.size) - exposed, gradient


class _Additive(HazardModel):
    name = "AdditiveHazards"
    title = "Additive cause-specific hazards"
    effect, shifts_baseline = "hazard difference", False
    abilities = GENERATIVE | {Ability.START_STOP, Ability.PATHS}

    def coefficient_scale(self, log_rate: Floats) -> Floats:
        return np.exp(log_rate)

    def likelihood(
        self, schema: Schema, cohort: Cohort, unit: Ints, rule: Method | None
    ) -> Likelihood:
        return _Likelihood(schema, cohort, unit)

    def hazards(self, schema: Schema, draws: Point, who: Covariates) -> Hazards:
        def of(who: Covariates) -> Floats:
            excess = np.clip(linear_predictor(who, draws["coef"]), -1e40, 1e40).transpose(0, 2, 1)
            base = np.exp(np.maximum(draws["log_hazard"][:, who.stratum], -MAX_LOG_RISK))
            return np.log(_hinged.py_func(base, excess[:, :, None])[0])  # type: ignore[attr-defined]

        return own_hazards(who, schema.cuts, of)


@dataclass(frozen=True, repr=False)
class AdditiveHazards(Model):
    """Cause-specific hazards to which covariates add: ``baseline[g, k, r] + x @ coef[r]``.

    A smooth hinge keeps the sum positive. The baseline is at the covariates' training means.

    Parameters
    ----------
    outcome, covariates, strata, baseline, priors
        As in `CauseSpecific`.

    References
    ----------
    Lin and Ying (1994), Biometrika 81, 61-71.
    """

    _implementation = _Additive
