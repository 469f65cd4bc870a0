"""Cumulative incidence and its relatives, averaged over a family's frailty.

This is equation 3 of Gorfine et al. (2014). With one node, at the mode, it is their equation 6;
with no frailty it is the usual formula, which is exact for piecewise-constant hazards.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr.numerics.arrays import Floats, Ints
from bayescr.numerics.exponential import exp, exp_and_expm1
from bayescr.numerics.family import exact_modes, log_factor, times_chol
from bayescr.numerics.jit import inner, kernel

CIF, SURVIVAL, HAZARD, CUMULATIVE_HAZARD, SUBDENSITY, SUBDISTRIBUTION_HAZARD, TIME_LOST = range(7)
_NEGLIGIBLE = 1e-9  # a node's weight, against the integrand at its mode
_SMALL_STEP = 0.01  # of cumulative hazard


class Hazards(NamedTuple):
    """Each row's piecewise-constant hazards at a frailty of zero."""

    log_hazard: Floats  # (draw, curve, interval, cause)
    log_risk: Floats  # (draw, cause, row) added to the row's curve
    curve: Ints  # (row,)
    cuts: Floats  # (interval + 1,) the last interval has no end


class History(NamedTuple):
    """What is known of each row's frailty. Without frailty, `chol` is (draw, 0, 0)."""

    chol: Floats  # (draw, cause, cause)
    events: Floats  # (cause, row)
    hazard: Floats  # (draw, cause, row)


@inner
def _place_nodes(
    history: History, draw: int, row: int, mode: Floats, spread: Floats,
    z: Floats, log_weight: Floats, exp_w: Floats, mass: Floats, u: Floats,
) -> int:  # fmt: skip
    """Fill e^W and the posterior mass of the nodes that matter, and count them."""
    causes, nodes = z.shape
    chol, w = history.chol[draw], u[causes]
    for n in range(nodes):
        mass[n] = log_weight[n]
    for r in range(causes):
        events, hazard, centre = history.events[r, row], history.hazard[draw, r, row], mode[r, row]
        for n in range(nodes):
            u[r, n] = centre
        at_mode = 0.0
        for k in range(r + 1):
            slope = spread[r, k, row]
            at_mode += chol[r, k] * mode[k, row]
            for n in range(nodes):
                u[r, n] += slope * z[k, n]
        times_chol(chol, u, r, w)
        peak = log_factor(events, hazard, at_mode, exp(at_mode), centre)
        for n in range(nodes):
            exp_w[r, n] = exp(w[n])
        for n in range(nodes):
            mass[n] += log_factor(events, hazard, w[n], exp_w[r, n], u[r, n]) - peak
    for n in range(nodes):
        mass[n] = exp(mass[n])
    kept, total = 0, 0.0
    for n in range(nodes):
        if mass[n] > _NEGLIGIBLE:
            total += mass[n]
            mass[kept] = mass[n]
            for r in range(causes):
                exp_w[r, kept] = exp_w[r, n]
            kept += 1
    for n in range(kept):
        mass[n] /= total
    return kept


@inner
def _mean_exp(exp_w: Floats, r: int, weight: Floats, nodes: int) -> float:
    total = 0.0
    for n in range(nodes):
        total += weight[n] * exp_w[r, n]
    return total


@inner
def _advance(
    rate: Floats, step: float, exp_w: Floats, mass: Floats, nodes: int,
    work: Floats, gained: Floats, lost: Floats, want_lost: bool,
) -> float:  # fmt: skip
    """Move through `step` of constant hazards, and return the share who stay event-free.

    `gained` gets each cause's incidence, (λ_r / Σλ)(1 - e^{-Σλ·step}), and `lost` its
    integral over the step. `mass` becomes the frailty's distribution among those who stay.
    """
    causes = rate.size
    for n in range(nodes):
        work[0, n] = 1e-300
    for r in range(causes):
        scaled = rate[r] * step
        for n in range(nodes):
            work[0, n] += scaled * exp_w[r, n]
    staying = 0.0
    for n in range(nodes):
        stay, minus_leave = exp_and_expm1(-work[0, n])
        work[1, n] = -minus_leave / work[0, n]  # the mean survival within the step
        work[2, n] = mass[n] * stay
        staying += mass[n] * stay
    for r in range(causes):
        total = 0.0
        for n in range(nodes):
            total += mass[n] * work[1, n] * exp_w[r, n]
        gained[r] = rate[r] * step * total
    if want_lost:
        for n in range(nodes):
            x = work[0, n]
            work[1, n] = mass[n] * ((1 - work[1, n]) / x if x > 1e-5 else 0.5 - x / 6)
        for r in range(causes):
            lost[r] = rate[r] * step * step * _mean_exp(exp_w, r, work[1], nodes)
    if staying > 1e-290:
        for n in range(nodes):
            mass[n] = work[2, n] / staying
    return staying


@kernel
def risk_curves(
    hazards: Hazards,
    history: History,
    given: Floats,  # (row,) the time to which each row is known to be event-free
    times: Floats,  # (row, time) increasing, and none before `given`
    z: Floats,  # (cause, node) a rule's nodes
    log_weight: Floats,  # (node,)
    quantity: int,
) -> Floats:
    """One quantity as (draw, row, time, cause). Survival is the same for every cause."""
    draws, causes, rows = hazards.log_risk.shape
    cuts, last, size = hazards.cuts, hazards.cuts.size - 2, log_weight.size
    out = np.empty((draws, rows, times.shape[1], causes))
    exp_w, mass, nodes = np.ones((causes, size)), np.ones(size), 1
    u, work = np.empty((causes + 1, size)), np.empty((3, size))
    rate, gained, lost = np.empty(causes), np.empty(causes), np.zeros(causes)
    cif, running = np.empty(causes), np.empty(causes)
    mode, spread = np.empty((0, 0)), np.empty((0, 0, 0))
    for draw in range(draws):
        if history.chol.size:
            mode, spread = exact_modes(history.events, history.hazard[draw], history.chol[draw])
        for row in range(rows):
            mass[0] = 1.0
            if history.chol.size:
                nodes = _place_nodes(
                    history, draw, row, mode, spread, z, log_weight, exp_w, mass, u
                )
            now, survival, k, current = given[row], 1.0, 0, -1
            for r in range(causes):
                cif[r] = running[r] = 0.0
            for j in range(times.shape[1]):
                while True:
                    while k < last and cuts[k + 1] <= now and cuts[k + 1] < times[row, j]:
                        k += 1
                    if k != current:
                        current = k
                        for r in range(causes):
                            own = hazards.log_hazard[draw, hazards.curve[row], k, r]
                            rate[r] = exp(own + hazards.log_risk[draw, r, row])
                    if now >= times[row, j]:
                        break
                    stop = times[row, j] if k == last else min(times[row, j], cuts[k + 1])
                    if quantity == CUMULATIVE_HAZARD and nodes > 1:
                        # The causes' shares of the marginal hazard drift, so take short steps.
                        hazard, so_far = 0.0, 1.0
                        for r in range(causes):
                            hazard += rate[r] * _mean_exp(exp_w, r, mass, nodes)
                            so_far += running[r]
                        stop = min(stop, now + max(_SMALL_STEP * so_far / hazard, 1e-9 * stop))
                    step, now = stop - now, stop
                    staying = _advance(
                        rate, step, exp_w, mass, nodes, work, gained, lost, quantity == TIME_LOST
                    )
                    leaving = 1e-300
                    for r in range(causes):
                        leaving += gained[r]
                    for r in range(causes):
                        if quantity == TIME_LOST:
                            running[r] += cif[r] * step + survival * lost[r]
                        elif quantity == CUMULATIVE_HAZARD and nodes > 1 and leaving < 0.5:
                            running[r] -= math.log1p(-leaving) * gained[r] / leaving
                        elif quantity == CUMULATIVE_HAZARD:
                            running[r] += rate[r] * step * _mean_exp(exp_w, r, mass, nodes)
                        cif[r] = min(cif[r] + survival * gained[r], 1.0)
                    survival *= min(staying, 1.0)
                for r in range(causes):
                    if quantity == CIF:
                        value = cif[r]
                    elif quantity == SURVIVAL:
                        value = survival
                    elif quantity in (CUMULATIVE_HAZARD, TIME_LOST):
                        value = running[r]
                    else:
                        value = rate[r] * _mean_exp(exp_w, r, mass, nodes)
                        others = 0.0
                        for other in range(causes):
                            others += cif[other] if other != r else 0.0
                        if quantity == SUBDENSITY:
                            value *= survival
                        elif quantity == SUBDISTRIBUTION_HAZARD and others > 0:
                            value *= survival / (survival + others)
                    out[draw, row, j, r] = value
    return out


@kernel
def draw_events(hazards: Hazards, start: Floats, uniform: Floats) -> tuple[Floats, Ints]:
    """Each row's first event after `start`, and its cause, under the first draw's hazards.

    `uniform` is (2, row). A row whose hazards end at zero has a time of infinity.
    """
    _, causes, rows = hazards.log_risk.shape
    cuts, last = hazards.cuts, hazards.cuts.size - 2
    time, cause, rate = np.full(rows, np.inf), np.zeros(rows, np.int64), np.empty(causes)
    for row in range(rows):
        now, left = start[row], -math.log1p(-uniform[0, row])
        for k in range(last + 1):
            stop = np.inf if k == last else cuts[k + 1]
            if stop <= now:
                continue
            total = 0.0
            for r in range(causes):
                own = hazards.log_hazard[0, hazards.curve[row], k, r]
                total += exp(own + hazards.log_risk[0, r, row])
                rate[r] = total
            if total * (stop - now) > left:
                time[row] = now + left / total
                while rate[cause[row]] <= uniform[1, row] * total and cause[row] < causes - 1:
                    cause[row] += 1
                break
            now, left = stop, left - total * (stop - now)
    return time, cause
