"""Predictions and outcomes under the full Fine-Gray model. likelihood/full.py states it.

Someone who is event-free at `given` is in one of two classes: she will have the cause of
interest by τ, or she will not. Each class has piecewise-constant hazards of its own.
"""

import numpy as np

from bayescr.likelihood.schema import Covariates, Schema
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.incidence import Hazards, draw_events
from bayescr.posterior.curves import hazards_of
from bayescr.posterior.hazards import curves
from bayescr.posterior.request import Request


def _classes(
    schema: Schema, draws: Point, who: Covariates, given: Floats
) -> tuple[Hazards, Hazards, Floats, Floats]:
    """Both classes' hazards, and their unnormalised shares as (draw, row, 1, 1)."""
    others = [r for r in range(len(schema.modelled)) if r != schema.target]
    own, rest = (hazards_of(schema, draws, who, causes) for causes in ([schema.target], others))
    to_come = curves(own, given, np.full((len(who), 1), schema.cuts[-1]), "cumulative_hazard")
    so_far = curves(rest, 0 * given, given[:, None], "cumulative_hazard").sum(-1, keepdims=True)
    return own, rest, -np.expm1(-to_come), np.maximum(np.exp(-to_come - so_far), 1e-300)


def predict(schema: Schema, draws: Point, request: Request) -> Floats:
    """The requested quantity, as (draw, row, time, cause)."""
    given, times, quantity = request.given, request.times(schema.cuts), request.quantity
    own, rest, will, wont = _classes(schema, draws, request.who, given)

    def mixed(name: str) -> Floats:
        first, others = curves(own, given, times, name), wont * curves(rest, given, times, name)
        return np.insert(others, [schema.target], first, axis=-1) / (will + wont)

    if quantity in ("cif", "subdensity", "time_lost"):
        return mixed(quantity)
    cif = mixed("cif")
    survival = np.maximum(1 - cif.sum(axis=-1, keepdims=True), 0)
    if quantity == "survival":
        return survival
    with np.errstate(all="ignore"):  # a hazard is not defined once nobody is left
        return mixed("subdensity") / (survival if quantity == "hazard" else 1 - cif)


def first_events(
    schema: Schema, draw: Point, who: Covariates, start: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Each row's first event after `start`, and its cause's position, under one draw."""
    own, rest, will, wont = _classes(schema, draw, who, start)
    uniform, will, wont = rng.random((3, len(who))), will.ravel(), wont.ravel()
    time, cause = draw_events(rest, start, uniform[:2])
    by_end = draw_events(own, start, uniform[:2] * will)[0]
    chosen = uniform[2] * (will + wont) < will
    cause = cause + (cause >= schema.target)
    return np.where(chosen, by_end, time), np.where(chosen, schema.target, cause)
