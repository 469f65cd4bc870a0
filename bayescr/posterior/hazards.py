"""Predictions from cause-specific hazards."""

import numpy as np

from bayescr.likelihood.schema import Schema
from bayescr.numerics import incidence
from bayescr.numerics.arrays import Floats, Point
from bayescr.numerics.incidence import Hazards, History
from bayescr.numerics.markov import state_curves
from bayescr.numerics.rules import Rule, accurate_rule, gauss_hermite
from bayescr.posterior.curves import MAX_LOG_RISK, along_path, hazards_of
from bayescr.posterior.request import QUANTITIES, STATE_QUANTITIES, Request


def _history(schema: Schema, draws: Point, request: Request, hazards: Hazards) -> History | None:
    """The relatives' events and hazards, with the counselee's own event-free time added."""
    if "chol" not in draws:
        return None
    own = curves(hazards, request.entry, request.given[:, None], "cumulative_hazard")
    hazard = own[:, :, 0].transpose(0, 2, 1)
    events = np.zeros(hazard.shape[1:])
    if request.relatives is not None:
        events, theirs = request.relatives.history(schema, draws)
        hazard += theirs
    return History(draws["chol"], events, np.minimum(hazard, np.exp(MAX_LOG_RISK)))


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


def _occupation(schema: Schema, hazards: Hazards, request: Request) -> Floats:
    assert schema.states is not None
    states, order = schema.states, np.argsort(request.points)
    origin, target = np.array([states.origin, states.target], np.int64)
    start = np.eye(len(states.names))[request.start]
    times = np.ascontiguousarray(request.times()[:, order])
    both = state_curves(hazards, origin, target, start, np.array(request.given), times)
    return both[STATE_QUANTITIES.index(request.quantity)][:, :, np.argsort(order)]


def predict(schema: Schema, draws: Point, request: Request) -> Floats:
    """The requested quantity, as (draw, row, time, cause)."""
    if request.paths is None:
        hazards = hazards_of(schema, draws, request.who)
    else:
        (path,) = request.paths  # each person has cuts of her own, so is a chunk of her own
        hazards = along_path(hazards_of(schema, draws, path.who), path.starts)
    history = _history(schema, draws, request, hazards)
    hazards = hazards._replace(log_risk=hazards.log_risk + request.log_scale[:, None])
    if request.quantity in STATE_QUANTITIES:
        return _occupation(schema, hazards, request)
    if request.quantity == "net_risk":
        causes = range(len(schema.modelled))
        return np.concatenate([_net_risk(hazards, history, request, r) for r in causes], axis=-1)
    times = request.times(schema.cuts)
    return curves(hazards, request.given, times, request.quantity, history, request.method)
