"""The family integral, I(D, H, Σ) = ∫ exp(Σ_r D_r W_r - H_r e^{W_r}) φ(W | Σ) dW.

D holds a family's event counts and H its summed cumulative hazards. We integrate over u, where
W = L u and Σ = L Lᵀ, so that nothing divides by an SD near 0 or a correlation near 1.

Each array's last axis runs over a block of families, and each innermost loop runs along it
without branches, so the compiler vectorises it.
"""

import math

import numpy as np

from bayescr.numerics.arrays import Floats, Index
from bayescr.numerics.exponential import exp, rough_log, short_exp
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.rules import Rule

BLOCK = 128  # families at a time: their working arrays stay in the first-level cache
_NEGLIGIBLE = math.log(1e-9)  # a node's weight, against the integrand at its mode
_NEWTON_STEPS = 200
_NEAR_ENOUGH = 0.2  # a last Newton step that leaves the nodes' centre within 0.02 of the mode
_LARGEST_RISE = 2.0  # e^W makes a longer step upwards overshoot


@inner
def _inverse_root(chol: Floats, expected: Floats, root: Floats, spread: Floats) -> None:
    """Fill `spread` with the lower-triangular B where B Bᵀ = (I + Lᵀ diag(expected) L)⁻¹."""
    causes, n = expected.shape
    for j in range(causes - 1, -1, -1):  # Cholesky's method from the last row up
        for k in range(j, -1, -1):
            for i in range(n):
                root[j, k, i] = 1.0 if j == k else 0.0
            for r in range(j, causes):
                product = chol[r, j] * chol[r, k]
                for i in range(n):
                    root[j, k, i] += product * expected[r, i]
            for r in range(j + 1, causes):
                for i in range(n):
                    root[j, k, i] -= root[r, j, i] * root[r, k, i]
            if j == k:
                for i in range(n):
                    spread[j, j, i] = 1.0 / math.sqrt(root[j, j, i])
            else:
                for i in range(n):
                    root[j, k, i] *= spread[j, j, i]
    for j in range(1, causes):
        for k in range(j):
            for i in range(n):
                spread[j, k, i] = 0.0
            for r in range(k, j):
                for i in range(n):
                    spread[j, k, i] -= spread[j, j, i] * root[j, r, i] * spread[r, k, i]


@inner
def times_chol(chol: Floats, u: Floats, r: int, out: Floats) -> None:
    """Fill `out` with W_r = (L u)_r."""
    for i in range(out.size):
        out[i] = 0.0
    for k in range(r + 1):
        entry = chol[r, k]
        for i in range(out.size):
            out[i] += entry * u[k, i]


@inner
def find_modes(
    events: Floats, hazard: Floats, chol: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Solve equation 5 of Gorfine et al. (2014) by Newton's method.

    `events` and `hazard` are (cause, family). Returns the mode in u, (cause, family), and a
    lower-triangular root of the inverse curvature there, (cause, cause, family).
    """
    causes, n = events.shape
    w, u = np.empty((causes, n)), np.empty((causes, n))
    expected, pull = np.empty((causes, n)), np.empty((causes, n))
    root, spread = np.empty((causes, causes, n)), np.zeros((causes, causes, n))
    work = np.empty(n)
    for r in range(causes):
        variance = 0.0
        for k in range(r + 1):
            variance += chol[r, k] ** 2
        for i in range(n):  # where a gamma frailty's mode would be
            w[r, i] = rough_log((1 + variance * events[r, i]) / (1 + variance * hazard[r, i]))
    for _ in range(_NEWTON_STEPS):
        for r in range(causes):
            for i in range(n):
                expected[r, i] = hazard[r, i] * exp(w[r, i])
                pull[r, i] = events[r, i] + expected[r, i] * (w[r, i] - 1.0)
                u[r, i] = 0.0
        _inverse_root(chol, expected, root, spread)
        for k in range(causes):  # u = B Bᵀ Lᵀ pull, one column of B at a time
            for i in range(n):
                work[i] = 0.0
            for j in range(k, causes):
                for r in range(j, causes):
                    entry = chol[r, j]
                    for i in range(n):
                        work[i] += spread[j, k, i] * entry * pull[r, i]
            for j in range(k, causes):
                for i in range(n):
                    u[j, i] += spread[j, k, i] * work[i]
        moving = 0
        for r in range(causes):
            times_chol(chol, u, r, work)
            for i in range(n):
                step = work[i] - w[r, i]
                moving += abs(step) > tolerance
                w[r, i] += min(step, _LARGEST_RISE)
        if moving == 0:
            break
    return u, spread


@kernel
def exact_modes(events: Floats, hazard: Floats, chol: Floats) -> tuple[Floats, Floats]:
    """`find_modes` to full precision."""
    return find_modes(events, hazard, chol, 1e-8)


@inner
def log_factor(events: float, hazard: float, w: float, exp_w: float, u: float) -> float:
    """One cause's share of the log integrand."""
    return events * w - hazard * exp_w - 0.5 * u * u


# The rows of `_sum_line`'s table. Their fixed length tells the compiler that they don't overlap.
_U, _U_SLOPE, _W, _W_SLOPE, _EXP_W, _REST, _EVENTS, _HAZARD = range(0, 8 * BLOCK, BLOCK)
_MASS, _BY_U, _BY_EXP, _BY_BOTH = range(8 * BLOCK, 12 * BLOCK, BLOCK)


@inner
def _node(table: Floats, i: int, z: float, growth: float, log_weight: float) -> tuple[float, ...]:
    """One family's weighted integrand at a node, with the last cause's u and e^W there."""
    u = table[_U + i] + table[_U_SLOPE + i] * z
    w = table[_W + i] + table[_W_SLOPE + i] * z
    exp_w = table[_EXP_W + i] * growth
    own = log_factor(table[_EVENTS + i], table[_HAZARD + i], w, exp_w, u)
    return short_exp(table[_REST + i] + own + log_weight), u, exp_w


@inner
def _sum_line(
    table: Floats, growth: Floats, rule: Rule, line: int, node: int, n: int, moments: bool
) -> None:
    """Sum the integrand along a line of nodes, and for `moments` its products with u and e^W.

    Only the last cause varies along a line, and its e^W is a product of known factors. So
    this loop, where nearly all the time goes, spends one exponential a node.
    """
    for i in range((4 if moments else 1) * BLOCK):
        table[_MASS + i] = 0.0
    for point in range(rule.extent[line, 0], rule.extent[line, 1]):
        z, log_weight = rule.axis[point], rule.log_weight[node]
        node += 1
        if not moments:
            for i in range(min(n, BLOCK)):
                table[_MASS + i] += _node(table, i, z, growth[point, i], log_weight)[0]
            continue
        for i in range(min(n, BLOCK)):
            mass, u, exp_w = _node(table, i, z, growth[point, i], log_weight)
            table[_MASS + i] += mass
            table[_BY_U + i] += mass * u
            table[_BY_EXP + i] += mass * exp_w
            table[_BY_BOTH + i] += mass * exp_w * u


@inner
def integrate(
    events: Floats, hazard: Floats, chol: Floats, rule: Rule, moments: bool
) -> tuple[Floats, Floats, Floats]:
    """Adaptive quadrature for at most `BLOCK` families, given as (cause, family).

    Returns log I, (family,); E[e^W] = -∂ log I/∂H, (cause, family); and ∂ log I/∂L =
    E[(D - H e^W) uᵀ], (cause, cause, family), of which the lower triangle is filled. Without
    `moments`, the last two are zero.
    """
    causes, n = events.shape
    last = causes - 1
    mode, spread = find_modes(events, hazard, chol, _NEAR_ENOUGH)
    table, growth = np.empty(12 * BLOCK), np.empty((rule.axis.size, n))
    u, exp_w, w = np.empty((causes, n)), np.empty((causes, n)), np.empty(n)
    peak, total = np.zeros(n), np.zeros(n)
    mean_u, mean_exp = np.zeros((causes, n)), np.zeros((causes, n))
    by_chol = np.zeros((causes, causes, n))  # E[e^W uᵀ] until the end

    for r in range(causes):
        times_chol(chol, mode, r, w)
        for i in range(n):
            peak[i] += log_factor(events[r, i], hazard[r, i], w[i], exp(w[i]), mode[r, i])
    for i in range(n):
        table[_U_SLOPE + i] = spread[last, last, i]
        table[_W_SLOPE + i] = chol[last, last] * spread[last, last, i]
        table[_EVENTS + i], table[_HAZARD + i] = events[last, i], hazard[last, i]
    for point in range(rule.axis.size):
        z = rule.axis[point]
        for i in range(n):
            growth[point, i] = exp(table[_W_SLOPE + i] * z)

    node = 0
    for line in range(rule.extent.shape[0]):
        for i in range(n):
            table[_REST + i] = -peak[i]
        for r in range(causes):
            for i in range(n):
                u[r, i] = mode[r, i]
            for k in range(min(r + 1, last)):
                z = rule.shared[line, k]
                for i in range(n):
                    u[r, i] += spread[r, k, i] * z
            times_chol(chol, u, r, w)
            if r < last:
                for i in range(n):
                    exp_w[r, i] = exp(w[i])
                for i in range(n):
                    table[_REST + i] += log_factor(
                        events[r, i], hazard[r, i], w[i], exp_w[r, i], u[r, i]
                    )
        for i in range(n):
            table[_U + i], table[_W + i], table[_EXP_W + i] = u[last, i], w[i], exp(w[i])

        _sum_line(table, growth, rule, line, node, n, moments)
        node += rule.extent[line, 1] - rule.extent[line, 0]

        for i in range(n):
            total[i] += table[_MASS + i]
        if not moments:
            continue
        for i in range(n):
            mean_u[last, i] += table[_BY_U + i]
        for i in range(n):
            mean_exp[last, i] += table[_BY_EXP + i]
            by_chol[last, last, i] += table[_BY_BOTH + i]
        for r in range(last):
            for i in range(n):
                mean_u[r, i] += table[_MASS + i] * u[r, i]
                mean_exp[r, i] += table[_MASS + i] * exp_w[r, i]
            for i in range(n):
                by_chol[last, r, i] += table[_BY_EXP + i] * u[r, i]
            for k in range(r + 1):
                for i in range(n):
                    by_chol[r, k, i] += table[_MASS + i] * exp_w[r, i] * u[k, i]

    for r in range(causes if moments else 0):
        for i in range(n):
            mean_exp[r, i] /= total[i]
        for k in range(r + 1):
            for i in range(n):
                moment = events[r, i] * mean_u[k, i] - hazard[r, i] * by_chol[r, k, i]
                by_chol[r, k, i] = moment / total[i]
    for r in range(causes):
        for i in range(n):
            total[i] *= spread[r, r, i]
    for i in range(n):
        total[i] = peak[i] + math.log(total[i])
    return total, mean_exp, by_chol


@inner
def part_of(array: Floats, top: Index, bottom: int, left: Index, right: int) -> Floats:
    """A contiguous copy of array[top:bottom, left:right]."""
    out = np.empty((bottom - top, right - left))
    for r in range(bottom - top):
        row = array[top + r, left:right]
        for i in range(right - left):
            out[r, i] = row[i]
    return out


@inner
def integrate_block(
    events: Floats,
    hazard: Floats,
    chol: Floats,
    rule: Rule,
    weight: Floats,
    values: Floats,
    by_chol: Floats,
    gradients: bool,
) -> Floats:
    """Add a block's log I to `values` and its gradient to `by_chol`; return -∂/∂H.

    A one-dimensional rule says that the frailties are independent, so that I is a product.
    """
    causes, n = events.shape
    size = rule.shared.shape[1] + 1
    multiplier = np.empty((causes, n))
    for top in range(0, causes, size):
        bottom, zero = top + size, np.int64(0)
        log_integral, mean_exp, gradient = integrate(
            part_of(events, top, bottom, zero, n),
            part_of(hazard, top, bottom, zero, n),
            part_of(chol, top, bottom, top, bottom),
            rule,
            gradients,
        )
        for i in range(n):
            values[i] += log_integral[i]
        for r in range(size):
            for i in range(n):
                multiplier[top + r, i] = weight[i] * mean_exp[r, i]
            for k in range(r + 1):
                total = 0.0
                for i in range(n):
                    total += weight[i] * gradient[r, k, i]
                by_chol[top + r, top + k] += total
    return multiplier


@kernel
def integrate_families(
    events: Floats, hazard: Floats, chol: Floats, rule: Rule, weight: Floats, gradients: bool
) -> tuple[Floats, Floats, Floats]:
    """Each family's log I; and their weighted sum's gradients with respect to -H and `chol`."""
    causes, families = events.shape
    values, multiplier, by_chol = np.zeros(families), np.empty(events.shape), np.zeros(chol.shape)
    for low in range(0, families, BLOCK):
        high, top = min(low + BLOCK, families), np.int64(0)
        block = integrate_block(
            part_of(events, top, causes, low, high), part_of(hazard, top, causes, low, high),
            chol, rule, weight[low:high], values[low:high], by_chol, gradients,
        )  # fmt: skip
        for r in range(causes):
            for i in range(high - low):
                multiplier[r, low + i] = block[r, i]
    return values, multiplier, by_chol


@kernel
def place_nodes(
    events: Floats,  # (cause, family)
    hazard: Floats,  # (draw, cause, family)
    chol: Floats,  # (draw, cause, cause)
    z: Floats,  # (cause, node) a rule's nodes
    log_weight: Floats,  # (node,)
) -> tuple[Floats, Floats]:
    """The frailties' posterior, as e^W at each node and the node's mass against the mode's.

    They are (draw, family, cause, node) and (draw, family, node).
    """
    (draws, causes, families), nodes = hazard.shape, log_weight.size
    factor, masses = np.empty((draws, families, causes, nodes)), np.empty((draws, families, nodes))
    u, w = np.empty((causes, nodes)), np.empty(nodes)
    for draw in range(draws):
        mode, spread = find_modes(events, hazard[draw], chol[draw], 1e-8)
        for f in range(families):
            mass = masses[draw, f]
            for n in range(nodes):
                mass[n] = log_weight[n]
            for r in range(causes):
                d, h, centre, at_mode = events[r, f], hazard[draw, r, f], mode[r, f], 0.0
                for n in range(nodes):
                    u[r, n] = centre
                for k in range(r + 1):
                    slope = spread[r, k, f]
                    at_mode += chol[draw, r, k] * mode[k, f]
                    for n in range(nodes):
                        u[r, n] += slope * z[k, n]
                times_chol(chol[draw], u, r, w)
                peak = log_factor(d, h, at_mode, exp(at_mode), centre)
                for n in range(nodes):
                    factor[draw, f, r, n] = exp_w = short_exp(min(w[n], 700.0))
                    mass[n] += log_factor(d, h, w[n], exp_w, u[r, n]) - peak
            for n in range(nodes):
                mass[n] = short_exp(mass[n]) * (mass[n] > _NEGLIGIBLE)
    return factor, masses


@kernel
def integrate_each(events: Floats, hazard: Floats, chol: Floats, rule: Rule) -> Floats:
    """For each family: log I, then its slopes in each entry of `chol` and in H, as (·, family)."""
    causes, families = events.shape
    out, top = np.empty((1 + causes * (causes + 1), families)), np.int64(0)
    for low in range(0, families, BLOCK):
        high = min(low + BLOCK, families)
        values, mean_exp, by_chol = integrate(
            part_of(events, top, causes, low, high), part_of(hazard, top, causes, low, high),
            chol, rule, True,
        )  # fmt: skip
        for i in range(high - low):
            out[0, low + i] = values[i]
            for r in range(causes):
                out[1 + causes * causes + r, low + i] = -mean_exp[r, i]
                for k in range(causes):
                    out[1 + r * causes + k, low + i] = by_chol[r, k, i]
    return out
