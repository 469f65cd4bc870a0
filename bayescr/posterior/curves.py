"""Each kind of model's hazards for given people, in the one form that predictions take."""

from typing import Any

import numpy as np

from bayescr.likelihood.exposure import changes
from bayescr.likelihood.merging import firsts, patterns
from bayescr.likelihood.schema import Covariates, Schema
from bayescr.numerics.additive import hinged
from bayescr.numerics.arrays import Floats, Point
from bayescr.numerics.incidence import Hazards
from bayescr.numerics.smooth import SmoothHazard
from bayescr.numerics.spans import interval_of

MAX_LOG_RISK = 100.0
_SMOOTH_STEPS = 200


def _linear(who: Covariates, coef: Floats) -> Floats:
    """xβ, as (draw, cause, row)."""
    return coef @ np.clip(who.x.T, -1e150, 1e150)


def _bounded(log_risk: Floats) -> Floats:
    """Lower all causes alike where e^{xβ} would overflow.

    The event is then as good as instant either way, and the causes keep their shares.
    """
    return np.minimum(log_risk - log_risk.max(axis=1, keepdims=True) + MAX_LOG_RISK, log_risk)


def steps_of(schema: Schema) -> Floats:
    """The edges between which hazards are taken as constant. A smooth one gets many."""
    cuts = schema.cuts
    if schema.model._kind != "aft":
        return cuts.copy()
    steps = -(-_SMOOTH_STEPS // (cuts.size - 1))
    fine = np.interp(np.arange((cuts.size - 1) * steps + 1) / steps, np.arange(cuts.size), cuts)
    return np.union1d(fine, np.linspace(0, cuts[-1], _SMOOTH_STEPS // 2))


def _changing(schema: Schema, draws: Point, who: Covariates) -> Floats:
    added = changes(np.clip(who.x[:, schema.varying], -1e150, 1e150), draws["change"])
    return draws["log_hazard"][:, who.stratum] + np.clip(added, -MAX_LOG_RISK, MAX_LOG_RISK)


def _additive(schema: Schema, draws: Point, who: Covariates) -> Floats:
    excess = np.clip(_linear(who, draws["coef"]), -1e40, 1e40).transpose(0, 2, 1)[:, :, None]
    base = np.exp(np.maximum(draws["log_hazard"][:, who.stratum], -MAX_LOG_RISK))
    return np.log(hinged.py_func(base, excess)[0])  # type: ignore[attr-defined]


def _accelerated(schema: Schema, draws: Point, who: Covariates) -> Floats:
    """The mean hazard in each step, so that cumulative hazards are exact at the edges."""
    spline, edges = SmoothHazard(schema.cuts), steps_of(schema)
    series = np.einsum("pkw,dgwr->pdgkr", spline.series, np.exp(draws["log_hazard"]))
    speed = np.exp(_bounded(-_linear(who, draws["coef"]))).transpose(0, 2, 1)[:, :, None]
    piece, into = spline.locate(edges[:, None] * speed)  # (draw, row, edge, cause)
    draw, cause = np.arange(len(speed))[:, None, None, None], np.arange(speed.shape[-1])
    own = series[:, draw, who.stratum[:, None, None], piece, cause]
    mean = np.diff(spline.evaluate(own, into)[0], axis=2) / np.diff(edges)[:, None]
    return np.log(np.maximum(mean, 1e-300))


_OWN_CURVES = {"additive": _additive, "aft": _accelerated}


def has_own_curves(schema: Schema) -> bool:
    """Whether covariates change a hazard's shape, so that people can't share the baseline's."""
    return bool(schema.varying.size) or schema.model._kind in _OWN_CURVES


def hazards_of(schema: Schema, draws: Point, who: Covariates, causes: Any = slice(None)) -> Hazards:
    """These people's hazards at a frailty of zero."""
    own = _OWN_CURVES.get(schema.model._kind)
    log_hazard, curve = draws["log_hazard"], who.stratum
    log_risk = _bounded(_linear(who, draws["coef"][:, causes])) * (own is None)
    if has_own_curves(schema):
        curve = patterns([who.stratum, *(who.x if own else who.x[:, schema.varying]).T], len(who))
        log_hazard = (own or _changing)(schema, draws, who[firsts(curve)])
    arrays = np.ascontiguousarray(log_hazard[..., causes]), np.ascontiguousarray(log_risk)
    return Hazards(*arrays, curve.astype(np.int64), steps_of(schema))


def along_path(stages: Hazards, starts: Floats) -> Hazards:
    """One person's hazards, if each row's hold from its start until the next row's."""
    cuts = np.append(np.union1d(stages.cuts[:-1], starts[1:]), np.inf)
    row = np.searchsorted(starts[1:], cuts[:-1], side="right")
    log_hazard = stages.log_hazard[:, stages.curve[row], interval_of(stages.cuts, cuts[1:])]
    log_hazard = log_hazard + stages.log_risk[:, :, row].transpose(0, 2, 1)
    no_risk = np.zeros((*stages.log_risk.shape[:2], 1))
    return Hazards(np.ascontiguousarray(log_hazard[:, None]), no_risk, np.zeros(1, np.int64), cuts)
