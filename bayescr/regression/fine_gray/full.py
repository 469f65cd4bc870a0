"""The generative Fine-Gray likelihood.

On [0, τ] the cause of interest has F(t) = 1 - e^{-a(t)}, with a(t) = A(t) e^{xβ}. The other
causes share the remaining e^{-a(τ)} through hazards of their own, whose sum up to t is b(t). So

    S(t) = e^{-a(t)} - e^{-a(τ)} + e^{-a(τ) - b(t)}.
"""

import numpy as np

from bayescr.cohorts.exposure import exposure_of, spans_between
from bayescr.cohorts.rows import Cohort, Covariates
from bayescr.cohorts.schema import Schema
from bayescr.data.outcome import Causes
from bayescr.errors import DataError
from bayescr.likelihood.base import Likelihood
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.exposure import hazard_gradient, unit_hazards
from bayescr.numerics.incidence import Hazards, draw_events
from bayescr.numerics.rules import Method
from bayescr.posterior.curves import bounded, curves_of, linear_predictor
from bayescr.posterior.request import Request
from bayescr.regression.fine_gray.weighted import Weighted
from bayescr.spec.abilities import GENERATIVE, Ability


def _of(point: Point, causes: list[int]) -> Point:
    return {
        "coef": point["coef"].take(causes, axis=0),
        "log_hazard": point["log_hazard"].take(causes, axis=2),
    }


class _Likelihood(Likelihood):
    """Each row's exit, and its entry if that is late, is a *moment* with a term of its own."""

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints, target: int) -> None:
        super().__init__(exposure_of(schema, cohort, unit), unit)
        self._causes = [target], [r for r in range(len(schema.modelled)) if r != target]
        rows, time, event, self._sign = cohort.moments()
        self._unit, self._free = unit[rows], event == 0
        self._other = (event > 0) & (event != target + 1)
        who, twice, size = cohort.covariates, np.tile(rows, 2), rows.size
        ends = np.concatenate([time, np.full(size, schema.cuts[-1])])
        self._spans = (  # a(t) then a(τ); and b(t)
            spans_between(schema, who[twice], 0 * ends, ends, np.arange(2 * size), 2 * size),
            spans_between(schema, who[rows], 0 * time, time, np.arange(size), size),
        )

    def evaluate(self, point: Point, weight: Floats | None) -> tuple[Floats, Point]:
        own = [_of(point, causes) for causes in self._causes]
        first, b = (
            unit_hazards(one["coef"][None], one["log_hazard"][None], spans)[0].sum(axis=0)
            for one, spans in zip(own, self._spans, strict=True)
        )
        a, a_end = first.reshape(2, -1)
        to_come = np.maximum(a_end - a, 0)
        spared = np.exp(-to_come - b)
        share = -np.expm1(-to_come) + spared + 1e-300  # S(t) e^{a(t)}
        terms = np.where(self._other, -a_end - b, self._free * np.log(share) - a)
        values = self.exposure.at_events(point) + np.bincount(self._unit, self._sign * terms)
        if weight is None:
            return values, {}
        by_b = np.where(self._free, spared / share, self._other)  # slopes in -b(t), then in -a(τ)
        by_end = by_b - self._free * np.exp(-to_come) / share
        each, gradient = self._sign * weight[self._unit], self.exposure.event_slopes(weight)
        slopes = np.concatenate([each * (1 - by_end), each * by_end]), each * by_b
        for causes, one, spans, slope in zip(self._causes, own, self._spans, slopes, strict=True):
            by = hazard_gradient(
                one["coef"], one["log_hazard"], spans, np.tile(slope, (len(causes), 1))
            )
            gradient["coef"][causes] += by[0]
            gradient["log_hazard"][..., causes] += by[1]
        return values, gradient


def _classes(
    hazards: Hazards, target: int, given: Floats
) -> tuple[Hazards, Hazards, Floats, Floats]:
    """Both classes' hazards, and their unnormalised shares as (draw, row, 1, 1)."""
    others = [r for r in range(hazards.log_risk.shape[1]) if r != target]
    own, rest = hazards.of([target]), hazards.of(others)
    to_come = curves_of(own, given, np.full((given.size, 1), hazards.cuts[-1]), "cumulative_hazard")
    so_far = curves_of(rest, 0 * given, given[:, None], "cumulative_hazard").sum(-1)[..., None]
    return own, rest, -np.expm1(-to_come), np.maximum(np.exp(-to_come - so_far), 1e-300)


def draw_full(
    hazards: Hazards, target: int, start: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Each row's first event after `start`, and its cause's position."""
    own, rest, will, wont = _classes(hazards, target, start)
    uniform, will, wont = rng.random((3, start.size)), will.ravel(), wont.ravel()
    time, cause = draw_events(rest, start, uniform[:2])
    by_end = draw_events(own, start, uniform[:2] * will)[0]
    chosen = uniform[2] * (will + wont) < will
    return np.where(chosen, by_end, time), np.where(chosen, target, cause + (cause >= target))


class Full(Weighted):
    """Someone who is event-free will have the cause by τ, or will not: two classes of hazards.

    It keeps the weighted exposure, by which its subdistribution hazard ratios are checked.
    """

    name = 'FineGray(likelihood="full")'
    title = "Fine-Gray for {cause} (full likelihood{spread})"
    hazard_name, extrapolates, needs_end = "Hazard", False, True
    abilities = GENERATIVE | {Ability.PROPORTIONALITY}
    quantities = (*Weighted.quantities, "survival", "hazard")

    def modelled(self, causes: Causes) -> list[int]:
        causes.find(self.description.cause)
        if len(causes.names) < 2:
            raise DataError("The full likelihood needs a competing cause. Use CauseSpecific.")
        return list(range(len(causes.names)))

    def likelihood(
        self, schema: Schema, cohort: Cohort, unit: Ints, rule: Method | None
    ) -> Likelihood:
        return _Likelihood(schema, cohort, unit, self.target(schema))

    def predict(self, schema: Schema, draws: Point, request: Request) -> Floats:
        given, times, quantity = request.given, request.times(schema.cuts), request.quantity
        own, rest, will, wont = _classes(
            self.hazards(schema, draws, request.who), self.target(schema), given
        )

        def mixed(name: str) -> Floats:
            first, others = (curves_of(hazards, given, times, name) for hazards in (own, rest))
            return np.insert(wont * others, [self.target(schema)], first, axis=-1) / (will + wont)

        if quantity in ("cif", "subdensity", "time_lost"):
            return mixed(quantity)
        cif = mixed("cif")
        survival = np.maximum(1 - cif.sum(axis=-1, keepdims=True), 0)
        if quantity == "survival":
            return survival
        with np.errstate(all="ignore"):  # a hazard is not defined once nobody is left
            return mixed("subdensity") / (survival if quantity == "hazard" else 1 - cif)

    def hazards(self, schema: Schema, draws: Point, who: Covariates) -> Hazards:
        hazards, log_risk = (
            super().hazards(schema, draws, who),
            linear_predictor(who, draws["coef"]),
        )
        others = np.arange(len(schema.modelled)) != self.target(schema)
        for causes in (others, ~others):  # the classes don't compete, so each has its own bound
            hazards.log_risk[:, causes] = bounded(log_risk[:, causes])
        return hazards

    def first_events(
        self, schema: Schema, hazards: Hazards, start: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        return draw_full(hazards, self.target(schema), start, rng)
