"""Predictions from cause-specific hazards."""

from typing import Any

import numpy as np

from bayescr.likelihood.exposure import spans_between
from bayescr.likelihood.schema import Covariates, Schema
from bayescr.numerics import incidence
from bayescr.numerics.arrays import Floats, Point
from bayescr.numerics.incidence import Hazards, History
from bayescr.numerics.rules import Rule, accurate_rule, gauss_hermite
from bayescr.numerics.spans import unit_hazards
from bayescr.posterior.request import QUANTITIES, Request

_MAX_LOG_RISK = 100.0


def _bounded(who: Covariates, coef: Floats) -> Floats:
    """xβ as (draw, cause, row), lowered for all causes alike where e^{xβ} would overflow.

    The event is then as good as instant either way, and the causes keep their shares.
    """
    log_risk = coef @ np.clip(who.x.T, -1e150, 1e150)
    return np.minimum(log_risk - log_risk.max(axis=1, keepdims=True) + _MAX_LOG_RISK, log_risk)


def hazards_of(schema: Schema, draws: Point, who: Covariates, causes: Any = slice(None)) -> Hazards:
    """These people's hazards at a frailty of zero."""
    log_risk = np.ascontiguousarray(_bounded(who, draws["coef"][:, causes]))
    log_hazard = np.ascontiguousarray(draws["log_hazard"][..., causes])
    return Hazards(log_hazard, log_risk, who.stratum.astype(np.int64), schema.cuts.copy())


def _history(schema: Schema, draws: Point, request: Request) -> History | None:
    """The relatives' events and hazards, with the counselee's own event-free time added."""
    if "chol" not in draws:
        return None
    causes, rows = len(schema.modelled), len(request)
    own = spans_between(schema, request.who, request.entry, request.given, np.arange(rows), rows)
    events, hazard = np.zeros((causes, rows)), unit_hazards(draws["coef"], draws["log_hazard"], own)
    if request.relatives is not None:
        events, theirs = request.relatives.history(schema, draws)
        hazard += theirs
    return History(draws["chol"], events, np.minimum(hazard, np.exp(_MAX_LOG_RISK)))


def _rules(chol: Floats, method: str) -> dict[int, tuple[Rule, list[int]]]:
    """Each draw's rule. It depends on that draw alone, so no row's risk depends on another's."""
    size, causes = chol.shape[:2]
    if not causes or method == "conditional":
        return {0: (gauss_hermite(max(causes, 1), 1), list(range(size)))}
    groups: dict[int, tuple[Rule, list[int]]] = {}
    for draw, sd in enumerate(np.linalg.norm(chol, axis=2).max(axis=1).tolist()):
        rule = accurate_rule(causes, sd)
        groups.setdefault(id(rule), (rule, []))[1].append(draw)
    return groups


def curves(
    hazards: Hazards,
    given: Floats,
    times: Floats,  # (row, time), in the same order in every row
    quantity: str,
    history: History | None = None,
    method: str = "marginal",
) -> Floats:
    """One quantity as (draw, row, time, cause)."""
    size, causes, rows = hazards.log_risk.shape
    if history is None:
        history = History(np.empty((size, 0, 0)), np.empty((0, 0)), np.empty((size, 0, 0)))
    order, contiguous = np.argsort(times[0]), np.ascontiguousarray
    out = np.empty((size, rows, order.size, causes))
    for rule, at in _rules(history.chol, method).values():
        out[at] = incidence.risk_curves(
            hazards._replace(
                log_hazard=contiguous(hazards.log_hazard[at]),
                log_risk=contiguous(hazards.log_risk[at]),
            ),
            History(
                contiguous(history.chol[at]),
                contiguous(history.events),
                contiguous(history.hazard[at]),
            ),
            np.array(given),
            contiguous(times[:, order]),
            rule.nodes(),
            rule.log_weight,
            QUANTITIES.index(quantity),
        )
    return out[:, :, np.argsort(order), : 1 if quantity == "survival" else causes]


def _net_risk(hazards: Hazards, history: History | None, request: Request, r: int) -> Floats:
    """Equation 4 of Gorfine et al.: one cause, as if the others did not exist."""
    alone = hazards._replace(
        log_hazard=hazards.log_hazard[..., [r]], log_risk=hazards.log_risk[:, [r]]
    )
    if history is not None:
        sd = np.linalg.norm(history.chol[:, [r]], axis=2, keepdims=True)
        history = History(sd, history.events[[r]], history.hazard[:, [r]])
    return curves(alone, request.given, request.times(), "cif", history, request.method)


def predict(schema: Schema, draws: Point, request: Request) -> Floats:
    """The requested quantity, as (draw, row, time, cause)."""
    hazards, history = hazards_of(schema, draws, request.who), _history(schema, draws, request)
    hazards = hazards._replace(log_risk=hazards.log_risk + request.log_scale[:, None])
    if request.quantity == "net_risk":
        causes = range(len(schema.modelled))
        return np.concatenate([_net_risk(hazards, history, request, r) for r in causes], axis=-1)
    times = request.times()
    return curves(hazards, request.given, times, request.quantity, history, request.method)
