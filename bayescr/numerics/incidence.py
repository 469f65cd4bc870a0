"""Cumulative incidence and its relatives, averaged over a family's frailty.

This is equation 3 of Gorfine et al. (2014). With one node, at the mode, it is their equation 6;
with no frailty it is the usual formula, which is exact for piecewise-constant hazards.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescr.numerics.arrays import Floats, Index, Ints
from bayescr.numerics.exponential import exp, exp_and_expm1
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.spans import tabulate

CIF, SURVIVAL, HAZARD, CUMULATIVE_HAZARD, SUBDENSITY, SUBDISTRIBUTION_HAZARD, TIME_LOST = range(7)
_SMALL_STEP = 0.01  # of cumulative hazard


class Hazards(NamedTuple):
    """Each row's piecewise-constant hazards at a frailty of zero."""

    log_hazard: Floats  # (draw, curve, interval, cause)
    log_risk: Floats  # (draw, cause, row) added to the row's curve
    curve: Ints  # (row,)
    cuts: Floats  # (interval + 1,) the last interval has no end
    until: Floats = np.empty((0, 0))  # (row, cause) when each risk ends, or empty if none does

    def of(self, causes: list[int]) -> "Hazards":
        """Those of some causes alone."""
        log_hazard, log_risk = self.log_hazard.take(causes, 3), self.log_risk.take(causes, 1)
        until = self.until.take(causes, 1) if self.until.size else self.until
        return self._replace(log_hazard=log_hazard, log_risk=log_risk, until=until)


class Points(NamedTuple):
    """Weighted points for each row's unknowns, given all that is known of her family."""

    factor: Floats  # (draw, row, cause, node) multiplies her hazards
    mass: Floats  # (draw, row, node) in any unit


def certain(draws: int, rows: int, causes: int) -> Points:
    """The one point of people who have no unknowns."""
    return Points(np.ones((draws, rows, causes, 1)), np.ones((draws, rows, 1)))


@inner
def _start(points: Points, draw: int, row: int, kept: Ints, mass: Floats, exp_w: Floats) -> int:
    """Copy and count the nodes that have any mass, and scale it to sum to 1.

    An impossible state has none. Massless copies fill the last vector of four.
    """
    nodes, total = 0, 0.0
    for n in range(mass.size - 3):
        kept[np.uint64(nodes)] = n
        nodes += points.mass[draw, row, n] != 0
    for n in range(nodes):
        mass[n] = points.mass[draw, row, np.uint64(kept[n])]
        total += mass[n]
    for n in range(nodes):
        mass[n] /= total
    filled = nodes if nodes < 4 else (nodes + 3) // 4 * 4
    for n in range(nodes, filled):
        kept[n], mass[n] = kept[0], 0.0
    for r in range(len(exp_w)):
        for n in range(filled):
            exp_w[r, n] = points.factor[draw, row, r, np.uint64(kept[n])]
    return filled


@inner
def _rates(
    hazards: Hazards, draw: Index, row: int, k: int, now: float, stop: float, rate: Floats
) -> float:
    """Fill in a row's hazards from `now`, in interval k, and return when they change by `stop`."""
    for r in range(hazards.until.shape[1]):
        if now < hazards.until[row, r] < stop:
            stop = hazards.until[row, r]
    for r in range(rate.size):
        own = hazards.log_hazard[draw, hazards.curve[row], k, r] + hazards.log_risk[draw, r, row]
        ended = hazards.until.size > 0 and hazards.until[row, r] < max(stop, 1e-300)
        rate[r] = 0.0 if ended else exp(own)
    return stop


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
    causes, last = rate.size, rate.size - 1
    for n in range(nodes):
        work[0, n] = 1e-300
    for r in range(1, last):
        scaled = rate[r] * step
        for n in range(nodes):
            work[0, n] += scaled * exp_w[r, n]
    # The first cause and the last go in the main loop, so that two causes need no other.
    of_first, of_last = rate[0] * step, rate[last] * step if last else 0.0
    staying = by_first = by_last = 0.0
    for n in range(nodes):
        first_part, last_part = of_first * exp_w[0, n], of_last * exp_w[last, n]
        x = work[0, n] + first_part + last_part
        stay, minus_leave = exp_and_expm1(-x)
        within = -minus_leave * mass[n] / x  # times the mean survival within the step
        work[0, n], work[1, n], work[2, n] = x, within, mass[n] * stay
        staying += mass[n] * stay
        by_first += within * first_part
        by_last += within * last_part
    gained[last], gained[0] = by_last, by_first
    for r in range(1, last):
        gained[r] = rate[r] * step * _mean_exp(exp_w, r, work[1], nodes)
    if want_lost:
        for n in range(nodes):
            x = work[0, n]
            work[1, n] = (mass[n] - work[1, n]) / x if x > 1e-5 else mass[n] * (0.5 - x / 6)
        for r in range(causes):
            lost[r] = rate[r] * step * step * _mean_exp(exp_w, r, work[1], nodes)
    if staying > 1e-290:
        for n in range(nodes):
            mass[n] = work[2, n] / staying
    return staying


@kernel
def risk_curves(
    hazards: Hazards,
    points: Points,
    given: Floats,  # (row,) the time to which each row is known to be event-free
    times: Floats,  # (row, time) increasing, and none before `given`
    quantity: int,
) -> Floats:
    """One quantity as (draw, row, time, cause). Survival is the same for every cause."""
    draws, causes, rows = hazards.log_risk.shape
    cuts, last, size = hazards.cuts, hazards.cuts.size - 2, points.mass.shape[2] + 3
    out = np.empty((draws, rows, times.shape[1], causes))
    mass, exp_w, work = np.empty(size), np.empty((causes, size)), np.empty((3, size))
    kept = np.empty(size, np.int64)
    rate, gained, lost = np.empty(causes), np.empty(causes), np.zeros(causes)
    cif, running = np.empty(causes), np.empty(causes)
    for draw in range(draws):
        for row in range(rows):
            nodes = _start(points, draw, row, kept, mass, exp_w)
            now, survival, k, current = given[row], 1.0, 0, -1
            for r in range(causes):
                cif[r] = running[r] = 0.0
            for j in range(times.shape[1]):
                while True:
                    while k < last and cuts[k + 1] <= now and cuts[k + 1] < times[row, j]:
                        k += 1
                    stop = times[row, j] if k == last else min(times[row, j], cuts[k + 1])
                    if k != current or hazards.until.size:
                        current, stop = k, _rates(hazards, draw, row, k, now, stop, rate)
                    if now >= times[row, j]:
                        break
                    if quantity == CUMULATIVE_HAZARD and nodes > 1:
                        # The causes' shares of the marginal hazard drift, so take short steps.
                        hazard, so_far = 0.0, 1.0
                        for r in range(causes):
                            hazard += rate[r] * _mean_exp(exp_w, r, mass, nodes)
                            so_far += running[r]
                        stop = min(
                            stop, now + max(_SMALL_STEP * so_far / (hazard + 1e-300), 1e-9 * stop)
                        )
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
def hazard_between(hazards: Hazards, start: Floats, stop: Floats) -> Floats:
    """Each row's cumulative hazards from `start` to `stop`, as (draw, cause, row)."""
    (draws, causes, rows), cuts = hazards.log_risk.shape, hazards.cuts
    out, width = np.empty((draws, causes, rows)), np.zeros(hazards.log_hazard.shape[1:3])
    cell, into = np.empty((2, causes, rows), np.uint32), np.empty((2, causes, rows))
    for row in range(rows):
        for k in range(cuts.size - 2):
            width[hazards.curve[row], k] = cuts[k + 1] - cuts[k]
        for r in range(causes):
            for side in range(2):
                time, k = stop[row] if side else start[row], 0
                time = min(time, hazards.until[row, r]) if hazards.until.size else time
                while k < cuts.size - 2 and cuts[k + 1] < time:
                    k += 1
                cell[side, r, row] = hazards.curve[row] * (cuts.size - 1) + k
                into[side, r, row] = time - cuts[k]
    for draw in range(draws):
        table = tabulate(hazards.log_hazard[draw], width)
        for r in range(causes):
            for row in range(rows):
                out[draw, r, row] = exp(hazards.log_risk[draw, r, row])
            for row in range(rows):
                a, b = cell[0, r, row], cell[1, r, row]
                ends = table[r, b, 1] * into[1, r, row] - table[r, a, 1] * into[0, r, row]
                out[draw, r, row] *= max(table[r, b, 0] - table[r, a, 0] + ends, 0.0)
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
        k = 0
        while now < np.inf:
            while k < last and cuts[k + 1] <= now:
                k += 1
            end, total = np.inf if k == last else cuts[k + 1], 0.0
            stop = _rates(hazards, np.int64(0), row, k, now, end, rate)
            for r in range(causes):
                total += rate[r]
                rate[r] = total
            if total * (stop - now) > left:
                time[row] = now + left / total
                while rate[cause[row]] <= uniform[1, row] * total and cause[row] < causes - 1:
                    cause[row] += 1
                break
            now, left = stop, left - total * (stop - now)
    return time, cause
