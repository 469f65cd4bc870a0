"""Sums over genotypes and over unknown times of events, inside the integral over the frailty.

A *member* is a row whose likelihood is a sum of *terms*: one for each state of her genes and, if
her event is known only to an interval, for each piece of it with constant hazards. A *node* is a
genotype: a person's, or identical twins'. `families.planner` turns a pedigree into operations on
tables, and these run for a block of quadrature points side by side, so that they vectorise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayescr.numerics.arrays import Floats, Index, Ints
from bayescr.numerics.exponential import exp, exp_and_expm1, short_exp
from bayescr.numerics.family import log_factor, times_chol
from bayescr.numerics.jit import inner, kernel

_WIDTH = 64  # quadrature points at a time
_RECENTRINGS = 100
_TINY = 1e-300
BEGIN, END, OUT, SIZE, LEFT, RIGHT, RESCALE = range(7)  # the columns of an operation


class Peeling(NamedTuple):
    """Every family's program. Unit f holds all of family f that is not in a member's terms."""

    first: Ints  # (family + 1, 3) each one's first node, operation and member
    root: Ints  # (family,) the slot of its result. Slot 0 holds 1, and the nodes' tables follow.
    evidence: Floats  # (node, genotype) a founder's prior, times the chance of the tests
    state: Ints  # (genotype,)
    operations: Ints  # (operation, 7) out[o] = Σ chance · left[l] · right[r], over its entries
    entries: Ints  # (entry, 3) o, l and r
    chance: Floats  # (entry,)
    members: Ints  # (member + 1, 2) her node within the family, and her first term
    terms: Ints  # (term, 3) the state, the unit up to the piece, and the piece's own unit or 0
    log_width: Floats  # (term,) of the piece
    events: Floats  # (cause, family)
    sizes: Ints  # (4,) the states, and the most slots, operations and terms of any family


class _Work(NamedTuple):
    """Arrays whose last axis is a block of points."""

    table: Floats  # (slot, point)
    scale: Floats  # (operation, point)
    share: Floats  # (term, point) of its state's factor
    by_state: Floats  # (state, point)
    u: Floats  # (cause, point)
    exp_w: Floats  # (cause, point)
    logs: Floats  # (3, point) the log integrand, and two for scratch
    own: Floats  # (member, cause, point) in the place of `exp_w` if each has her own, or else empty


@inner
def _workspace(p: Peeling, width: Index, members: Index) -> _Work:
    causes = len(p.events)
    return _Work(
        np.ones((p.sizes[1], width)), np.ones((p.sizes[2], width)), np.ones((p.sizes[3], width)),
        np.empty((p.sizes[0], width)), np.zeros((causes, width)), np.ones((causes, width)),
        np.zeros((3, width)), np.ones((members, causes, width)),
    )  # fmt: skip


@inner
def _exposed(hazard: Floats, unit: Index, exp_w: Floats, out: Floats, row: Index, n: Any) -> None:
    """Fill a row with Σ_r H_r e^{W_r}."""
    for i in range(n):
        out[row, i] = _TINY
    for r in range(len(hazard)):
        h = hazard[r, unit]
        for i in range(n):
            out[row, i] += h * exp_w[r, i]


@inner
def _fill_nodes(p: Peeling, f: int, at_events: Floats, hazard: Floats, work: _Work, n: Any) -> None:
    """Each node's table: its evidence times its members' factors, less their largest term."""
    table, _, share, by_state, _, exp_w, logs, own = work
    slot: Any
    s: Any
    genotypes, one, two = p.state.size, np.int64(1), np.int64(2)
    for node in range(p.first[f + 1, 0] - p.first[f, 0]):
        for g in range(genotypes):
            value, slot = p.evidence[p.first[f, 0] + node, g], 1 + node * genotypes + g
            for i in range(n):
                table[slot, i] = value
    offset = p.members[p.first[f, 2], 1]
    for m in range(p.first[f, 2], p.first[f + 1, 2]):
        begin, end = p.members[m, 1], p.members[m + 1, 1]
        for r in range(len(exp_w) if own.size else 0):
            for i in range(n):
                exp_w[r, i] = own[m - p.first[f, 2], r, i]
        for i in range(n):
            logs[1, i] = -np.inf
        for t in range(begin, end):
            at, constant = np.uint64(t - offset), at_events[p.terms[t, 1]] + p.log_width[t]
            _exposed(hazard, p.terms[t, 1], exp_w, logs, two, n)
            for i in range(n):
                share[at, i] = constant - logs[2, i]
                logs[1, i] = max(logs[1, i], share[at, i])
        for s in range(len(by_state)):
            for i in range(n):
                by_state[s, i] = 0.0
        for i in range(n):
            logs[0, i] += logs[1, i]
        for t in range(begin, end):
            at, s = np.uint64(t - offset), np.uint64(p.terms[t, 0])
            for i in range(n):
                share[at, i] = short_exp(share[at, i] - logs[1, i])
            if p.terms[t, 2]:  # the mean chance of staying event-free within the piece
                _exposed(hazard, p.terms[t, 2], exp_w, logs, two, n)
                for i in range(n):
                    share[at, i] *= -exp_and_expm1(-logs[2, i])[1] / logs[2, i]
            for i in range(n):
                by_state[s, i] += share[at, i]
        for g in range(genotypes):
            slot, s = np.uint64(one + p.members[m, 0] * genotypes + g), np.uint64(p.state[g])
            for i in range(n):
                table[slot, i] *= by_state[s, i]
        for t in range(begin, end if p.terms[begin, 2] else begin):
            for i in range(n):
                share[t - offset, i] /= by_state[p.terms[t, 0], i] + _TINY


@inner
def _forward(p: Peeling, f: int, at_events: Floats, hazard: Floats, work: _Work, n: Any) -> None:
    """Add the log likelihood at each point to the first row of `logs`, less its terms in D · W."""
    table, scale, _, _, _, exp_w, logs, _ = work
    _fill_nodes(p, f, at_events, hazard, work, n)
    for k in range(p.first[f + 1, 1] - p.first[f, 1]):
        op = p.first[f, 1] + k
        out, left, right = p.operations[op, OUT], p.operations[op, LEFT], p.operations[op, RIGHT]
        for slot in range(out, out + p.operations[op, SIZE]):
            for i in range(n):
                table[slot, i] = 0.0
        for e in range(p.operations[op, BEGIN], p.operations[op, END]):
            o, a, b = out + p.entries[e, 0], left + p.entries[e, 1], right + p.entries[e, 2]
            chance = p.chance[e]
            for i in range(n):
                table[o, i] += chance * table[a, i] * table[b, i]
        if p.operations[op, RESCALE]:
            for i in range(n):
                scale[k, i] = _TINY
            for slot in range(out, out + p.operations[op, SIZE]):
                for i in range(n):
                    scale[k, i] += table[slot, i]
            for i in range(n):
                logs[0, i] += math.log(scale[k, i])
            for slot in range(out, out + p.operations[op, SIZE]):
                for i in range(n):
                    table[slot, i] /= scale[k, i]
    _exposed(hazard, np.int64(f), exp_w, logs, np.int64(2), n)
    for i in range(n):
        logs[0, i] += math.log(table[p.root[f], i]) + at_events[f] - logs[2, i]


@inner
def _backward(p: Peeling, f: int, work: _Work, mass: Floats, by: Floats, n: Any) -> None:
    """Fill the nodes' slots of `by` with the posterior mass of each genotype at each point."""
    table, scale, root = work.table, work.scale, p.root[f]
    for slot in range(root + 1):
        for i in range(n):
            by[slot, i] = 0.0
    for i in range(n):
        by[root, i] = mass[i] / (table[root, i] + _TINY)
    for k in range(p.first[f + 1, 1] - p.first[f, 1] - 1, -1, -1):
        op = p.first[f, 1] + k
        out, left, right = p.operations[op, OUT], p.operations[op, LEFT], p.operations[op, RIGHT]
        if p.operations[op, RESCALE]:
            for slot in range(out, out + p.operations[op, SIZE]):
                for i in range(n):
                    by[slot, i] /= scale[k, i]
        for e in range(p.operations[op, BEGIN], p.operations[op, END]):
            o, a, b = out + p.entries[e, 0], left + p.entries[e, 1], right + p.entries[e, 2]
            chance = p.chance[e]
            for i in range(n):
                by[a, i] += chance * by[o, i] * table[b, i]
            for i in range(n if right else 0):
                by[b, i] += chance * by[o, i] * table[a, i]
    for slot in range(1, 1 + (p.first[f + 1, 0] - p.first[f, 0]) * p.state.size):
        for i in range(n):
            by[slot, i] *= table[slot, i]


@inner
def _state_masses(p: Peeling, node: Index, by: Floats, by_state: Floats, n: Any) -> None:
    s: Any
    for s in range(len(by_state)):
        for i in range(n):
            by_state[s, i] = 0.0
    for g in range(p.state.size):
        slot, s = np.uint64(1 + node * p.state.size + g), np.uint64(p.state[g])
        for i in range(n):
            by_state[s, i] += by[slot, i]


@inner
def _add_slopes(
    hazard: Floats, unit: Index, work: _Work, multiplier: Floats, by_w: Floats, n: Any
) -> None:
    """Add a unit's slopes in -H and in W, given its mass in the second row of `logs`."""
    for r in range(len(hazard)):
        h, total = hazard[r, unit], 0.0
        for i in range(n):
            each = work.logs[1, i] * work.exp_w[r, i]
            by_w[r, i] -= each * h
            total += each
        multiplier[r, unit] += total


@inner
def _place(
    events: Floats, chol: Floats, centre: Floats, root: Floats, z: Floats, log_weight: Floats,
    low: Any, work: _Work, n: Any,
) -> None:  # fmt: skip
    """Put a block of points at u = centre + root · z, and start their log integrands."""
    logs, u = work.logs, work.u
    for i in range(n):
        logs[0, i] = log_weight[low + i]
    for r in range(len(u)):
        for i in range(n):
            u[r, i] = centre[r]
        for k in range(r + 1):
            for i in range(n):
                u[r, i] += root[r, k] * z[k, low + i]
        w, log_scale = logs[1, :n], math.log(root[r, r])
        times_chol(chol, u, r, w)
        for i in range(n):
            work.exp_w[r, i] = exp(w[i])
        for i in range(n):
            logs[0, i] += log_factor(events[r], 0.0, w[i], 0.0, u[r, i]) + log_scale


@inner
def _recentre(work: _Work, centre: Floats, root: Floats, n: Any) -> bool:
    """Move to the points' mean and covariance, and say whether that was a small move."""
    logs, u, causes = work.logs, work.u, centre.size
    top, total, settled = logs[0, :n].max(), 0.0, True
    for i in range(n):
        logs[1, i] = exp(logs[0, i] - top)
        total += logs[1, i]
    for r in range(causes):
        mean = 0.0
        for i in range(n):
            mean += logs[1, i] * u[r, i] / total
        settled &= not abs(mean - centre[r]) > 0.7 * root[r, r]
        centre[r] = mean
    for r in range(causes if settled else 0):  # far from the mass, the spread can't be measured
        for k in range(r + 1):  # Cholesky's method
            value = 0.0
            for i in range(n):
                value += logs[1, i] * (u[r, i] - centre[r]) * (u[k, i] - centre[k]) / total
            for j in range(k):
                value -= root[r, j] * root[k, j]
            if k < r:
                root[r, k] = value / root[k, k]
            else:
                value = math.sqrt(max(value, root[r, r] ** 2 / 4))
                settled &= not abs(math.log(value / root[r, r])) > 0.3
                root[r, r] = value
    return settled


@kernel
def peel(
    p: Peeling,
    at_events: Floats,  # (unit,)
    hazard: Floats,  # (cause, unit)
    chol: Floats,  # (cause, cause) zero without a frailty
    guess: tuple[Floats, Floats],  # each family's centre and spread, as `exact_modes` gives them
    rules: tuple[Floats, Floats, Floats, Floats],  # nodes and log weights: to centre, then to sum
    weight: Floats,  # (family,) or empty for the values alone
    targets: Ints,  # (family, target) nodes to describe, then -1
    apart: bool,  # whether to keep each point's mass, or their sum
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Each family's log likelihood; the weighted sum's slopes in `at_events`, -H and `chol`.

    Then e^W as (family, cause, point), and the posterior as (family, target, state, point).
    """
    (causes, families), (rough, rough_weight, z, log_weight) = p.events.shape, rules
    points = log_weight.size
    width = max(min(points, _WIDTH), rough_weight.size)
    work, by, by_w = (
        _workspace(p, width, np.int64(0)),
        np.empty((p.sizes[1], width)),
        np.empty((causes, width)),
    )
    logs, mass, own_chol = work.logs, np.empty(width), np.empty((causes, causes))
    values, share, multiplier = np.empty(families), np.zeros(at_events.size), np.zeros(hazard.shape)
    by_chol, factor = np.zeros(chol.shape), np.empty((families, causes, points * apart))
    found = np.zeros((families, targets.shape[1], p.sizes[0], points if apart else 1))
    for f in range(families):
        events, centre, root = (
            p.events[:, f].copy(),
            guess[0][:, f].copy(),
            guess[1][:, :, f].copy(),
        )
        begin, end = p.members[p.first[f, 2], 1], p.members[p.first[f + 1, 2], 1]
        # Rough points go first, until they are centred. Then come the blocks of the real ones.
        tries, low, peak, total = _RECENTRINGS * (points > 1), np.int64(0), 0.0, 0.0
        own_chol[:] = 0.0
        while low < points:
            n: Any = rough_weight.size if tries else min(_WIDTH, points - low)
            nodes, weights = (rough, rough_weight) if tries else (z, log_weight)
            _place(events, chol, centre, root, nodes, weights, low, work, n)
            _forward(p, f, at_events, hazard, work, n)
            peak = logs[0, :n].max() if tries or points == 1 else peak
            if tries:
                tries = 0 if _recentre(work, centre, root, n) else tries - 1
                continue
            for i in range(n):
                mass[i] = exp(logs[0, i] - peak)
                total += mass[i]
            low += n
            if not weight.size:
                continue
            _backward(p, f, work, mass, by, n)
            for j in range(targets.shape[1]):
                if targets[f, j] < 0:
                    break
                _state_masses(p, targets[f, j], by, work.by_state, n)
                for s in range(len(work.by_state)):
                    for i in range(n):
                        found[f, j, s, (low - n + i) * apart] += work.by_state[s, i]
            for r in range(causes):
                for i in range(n):
                    by_w[r, i], logs[1, i] = mass[i] * events[r], mass[i]
                for i in range(n * apart):
                    factor[f, r, low - n + i] = work.exp_w[r, i]
            _add_slopes(hazard, np.int64(f), work, multiplier, by_w, n)
            for m in range(p.first[f, 2], p.first[f + 1, 2]):
                _state_masses(p, p.members[m, 0], by, work.by_state, n)
                for t in range(p.members[m, 1], p.members[m + 1, 1]):
                    s, unit, piece, own = p.terms[t, 0], p.terms[t, 1], p.terms[t, 2], 0.0
                    for i in range(n):
                        logs[1, i] = work.by_state[s, i] * (
                            work.share[t - begin, i] if piece else 1
                        )
                        own += logs[1, i]
                    share[unit] += own
                    _add_slopes(hazard, unit, work, multiplier, by_w, n)
                    if piece:
                        _exposed(hazard, piece, work.exp_w, logs, np.int64(2), n)
                        for i in range(n):
                            x = logs[2, i]
                            logs[1, i] *= (
                                1 / x - 1 / exp_and_expm1(x)[1] if x > 1e-4 else 0.5 - x / 12
                            )
                        _add_slopes(hazard, piece, work, multiplier, by_w, n)
            for r in range(causes):
                for k in range(r + 1):
                    for i in range(n):
                        own_chol[r, k] += by_w[r, i] * work.u[k, i]
        values[f] = peak + math.log(total)
        if weight.size:
            share[f], each = weight[f], weight[f] / total
            for t in range(begin, end):
                share[p.terms[t, 1]] *= each
            for r in range(causes):
                multiplier[r, f] *= each
                for t in range(begin, end):
                    multiplier[r, p.terms[t, 1]] *= each
                    multiplier[r, p.terms[t, 2]] *= each if p.terms[t, 2] else 1.0
                for k in range(r + 1):
                    by_chol[r, k] += each * own_chol[r, k]
    return values, share, multiplier, by_chol, factor, found


@kernel
def peel_given(
    p: Peeling, f: int, at_events: Floats, hazard: Floats, w: Floats, targets: Ints
) -> tuple[Floats, Floats]:
    """Family f's log likelihood at its members' own frailties, (member, cause, point), less D · W.

    Then the chance of each state of the target nodes there, as (target, state, point).
    """
    members, causes, points = w.shape
    work, by = _workspace(p, np.int64(_WIDTH), members), np.empty((p.sizes[1], _WIDTH))
    logs, found = np.empty(points), np.empty((targets.size, p.sizes[0], points))
    for low in range(0, points, _WIDTH):
        n = min(_WIDTH, points - low)
        for m in range(members):
            for r in range(causes):
                for i in range(n):
                    work.own[m, r, i] = exp(w[m, r, low + i])
        for i in range(n):
            work.logs[0, i] = 0.0
        _forward(p, f, at_events, hazard, work, n)
        for i in range(n):
            logs[low + i] = work.logs[0, i]
        if targets.size:
            _backward(p, f, work, np.ones(_WIDTH), by, n)
        for j in range(targets.size):
            _state_masses(p, targets[j], by, work.by_state, n)
            for s in range(p.sizes[0]):
                for i in range(n):
                    found[j, s, low + i] = work.by_state[s, i]
    return logs, found


@kernel
def draw_genotypes(p: Peeling, uniform: Floats) -> Ints:
    """Each node's genotype, given the tests alone. `uniform` has a number for each operation."""
    work, genotypes = _workspace(p, np.int64(1), np.int64(0)), p.state.size
    table, chosen = work.table, np.zeros(p.sizes[1], np.int64)
    out, nothing = np.empty(len(p.evidence), np.int64), np.zeros((len(p.events), p.root.size))
    for f in range(p.root.size):
        _forward(p, f, nothing[0], nothing, work, np.int64(1))
        chosen[p.root[f]] = 0
        for op in range(p.first[f + 1, 1] - 1, p.first[f, 1] - 1, -1):
            left, right = p.operations[op, LEFT], p.operations[op, RIGHT]
            wanted = chosen[p.operations[op, OUT]]
            rest = uniform[op] * table[np.int64(p.operations[op, OUT]) + wanted, 0]
            rest *= work.scale[op - p.first[f, 1], 0] if p.operations[op, RESCALE] else 1.0
            for e in range(p.operations[op, BEGIN], p.operations[op, END]):
                o, a, b = p.entries[e, 0], p.entries[e, 1], p.entries[e, 2]
                each = p.chance[e] * table[left + a, 0] * table[right + b, 0]
                if o == wanted and each > 0 and rest >= 0:
                    chosen[left], chosen[right], rest = a, b, rest - each
        for node in range(p.first[f + 1, 0] - p.first[f, 0]):
            out[p.first[f, 0] + node] = chosen[1 + node * genotypes]
    return out
