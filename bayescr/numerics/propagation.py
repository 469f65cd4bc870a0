"""Z = E[exp(Σ D w - H e^w)] for a family whose w has covariance A ⊗ K + 1 ⊗ S.

Expectation propagation (EP) has a site for each member and cause, and puts exp(ν w - τ w² / 2)
in place of its factor. A site's cavity is the normal for its w from all the other sites, and
its tilted density is the cavity times its true factor. Nothing inverts the prior covariance.

Families go through in batches, so that loops over sites vectorise however small a family is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescr.numerics.arrays import Bools, Floats, Index, Ints
from bayescr.numerics.exponential import exp, rough_log, short_exp
from bayescr.numerics.jit import inner, kernel

MAX_VARIANCE = 100.0  # of a log frailty. Beyond it `_NODES` are too few, and results are NaN.
_NODES = 20  # of the trapezoid rule for a tilted density
_DEPTH = 16.0  # they span the log density down to this far below its peak
_BLEND = 0.01  # the squared cavity variance at which `_match` weighs its two ways equally
TOLERANCE = 3e-4  # the length of a step that is not worth taking, in posterior SDs
_FLOOR = 0.2  # added to their variances, since the gradient needs the sites even at an SD of 0
_SWEEPS = 200
BATCH = 256  # sites
_BLOCK = 64  # sites at a time in `tilt`
_PANEL = 4  # sites at a time in `_condition`. Empty sites fill a family up to a multiple.
TINY = 1e-12  # the least variance

# The rows of `Batch.site`.
EVENTS, HAZARD, TAU, NU = range(4)
MEAN, VARIANCE, PIVOT = range(4, 7)  # EP's marginal, and the site's share of |I + C diag(τ)|
_STEP_TAU, _STEP_NU, _NEW_TAU, _NEW_NU = range(7, 11)
_MEAN_EXP, _LOG_RATIO, _RATIO = range(11, 14)  # E[e^w]; E[factor / site] = √ratio e^log_ratio
CUMULANT = 14  # four rows: the tilted density's less the marginal's, over variance^l √l!
_ROWS = 18

# The rows of `tilt`'s table. Their fixed length tells the compiler that they don't overlap.
# The first six are a site's, with the marginal turned into the cavity; so are nine from `_OUT`.
_D, _H, _T, _N, _M, _V, _Y, _LOW, _GAP, _EXP_W, _GROWTH = range(0, 11 * _BLOCK, _BLOCK)
_C0, _C1, _C2, _PEAK, _K0, _K1, _K2, _K3, _K4, _E1, _E2 = range(11 * _BLOCK, 22 * _BLOCK, _BLOCK)
_OUT = 22 * _BLOCK


class Kinships(NamedTuple):
    """Families whose members are numbered one family after another."""

    first: Ints  # (family + 1,) each family's first member
    corner: Ints  # (family + 1,) where its matrix starts in `related`
    related: Floats  # (entry,) each family's A, twice its kinship matrix, row after row


def kinships(matrices: Sequence[Floats]) -> Kinships:
    """Pack each family's A, (member, member)."""
    if any(a.shape != (len(a), len(a)) for a in matrices):
        raise ValueError("A kinship matrix has to be square.")
    sizes = np.array([0, *map(len, matrices)], np.int64)
    related = np.concatenate([np.empty(0), *(a.ravel() for a in matrices)])
    return Kinships(sizes.cumsum(), (sizes**2).cumsum(), related)


class Batch(NamedTuple):
    """Working space for the sites of some families. Only lower triangles are kept."""

    start: Ints  # (family + 1,) each family's first site
    stop: Ints  # (family,) one past its last, before the empty ones
    cause: Ints  # (site,)
    member: Ints  # (site,)
    site: Floats  # (row, site)
    prior: Floats  # (site, site of its family) covariance
    cov: Floats  # (site, site of its family) covariance under EP
    relax: Floats  # (family,) the share of a step to take; 0 once converged, NaN on failure
    fade: Floats  # (family,) a further share, which falls from 1 as the steps become negligible
    todo: Ints  # (site,) the sites for `tilt`
    table: Floats  # (row * block,)
    panel: Floats  # (4, site of a family)


@inner
def new_batch(first: Ints, causes: int) -> Batch:
    """Room for a batch that ends with the largest family."""
    width = _PANEL
    for f in range(first.size - 1):
        width = max(width, causes * (first[f + 1] - first[f]) + _PANEL)
    n = BATCH + width
    return Batch(
        np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64),
        np.zeros((_ROWS, n)), np.zeros((n, width)), np.zeros((n, width)), np.zeros(n), np.zeros(n),
        np.zeros(n, np.int64), np.zeros(_OUT + 9 * _BLOCK), np.zeros((_PANEL, width)),
    )  # fmt: skip


@inner
def load(
    batch: Batch, events: Floats, hazard: Floats, kinship_cov: Floats, shared_cov: Floats,
    families: Kinships, keep: Bools, low: Index, high: Index,
) -> int:  # fmt: skip
    """Start on as many of the families from `low` to `high` as fit, and count them.

    A site with no event and no hazard is left out, unless `keep`, (member,), has its member.
    """
    start, stop, cause, member, site, prior, cov, relax, _, _, _, _ = batch
    first, corner, related = families
    count = end = 0
    while low + count < high and max(end, count) < BATCH:
        f, top = low + count, end
        for r in range(len(events)):
            for i in range(first[f], first[f + 1]):
                if events[r, i] != 0 or hazard[r, i] != 0 or keep[i]:
                    cause[end], member[end] = r, i
                    site[EVENTS, end], site[HAZARD, end] = events[r, i], hazard[r, i]
                    end += 1
        stop[count], relax[count] = end, 1.0 if end > top else 0.0
        end += (top - end) % _PANEL
        for i in range(top, end):
            site[TAU, i] = site[NU, i] = site[MEAN, i] = 0.0
            site[_STEP_TAU, i] = site[_STEP_NU, i] = 0.0
            if i >= stop[count]:
                for j in range(i - top + 1):
                    prior[i, j] = 0.0
                continue
            r, size = cause[i], first[f + 1] - first[f]
            row = corner[f] + (member[i] - first[f]) * size - first[f]
            for j in range(i - top + 1):
                s = cause[top + j]
                entry = related[row + member[top + j]] * kinship_cov[r, s] + shared_cov[r, s]
                prior[i, j] = cov[i, j] = entry
            site[VARIANCE, i], site[PIVOT, i] = prior[i, i - top], 1.0
            if not (-TINY <= site[VARIANCE, i] <= MAX_VARIANCE and site[HAZARD, i] >= 0):
                relax[count] = np.nan
        count += 1
        start[count] = end
    return count


@inner
def _place(table: Floats, n: int) -> None:
    """Lay each site's nodes across its tilted density, in cavity SDs x from about its mode."""
    for i in range(min(n, _BLOCK)):
        variance = TINY if table[_V + i] < TINY else table[_V + i]
        widen = 1 / (1 - table[_T + i] * variance)
        table[_M + i] = (table[_M + i] - table[_N + i] * variance) * widen
        table[_V + i] = variance * widen
    for i in range(min(n, _BLOCK)):  # the mode is m + D v - y, where y e^y = v H e^(m + D v)
        v = table[_V + i]
        product = v * table[_H + i] * exp(table[_M + i] + table[_D + i] * v)
        y = rough_log(1 + product)
        y *= 1 - rough_log(1 + y) / (2 + y)
        rest = product * short_exp(-y)
        table[_Y + i] = y + (rest - y) / (1 + rest)
    for i in range(min(n, _BLOCK)):
        v, y, sd = table[_V + i], table[_Y + i], math.sqrt(table[_V + i])
        expected = table[_H + i] * exp(table[_M + i] + table[_D + i] * v - y)
        step = (expected * v - y) / (1 + expected * v)  # Newton's, a second time
        y, expected = y + step, expected * (1 - step)
        # Under a vast hazard, the density can be narrower than the error that this leaves.
        missed = step**4 * (1 + y) > v / 4
        w = np.nan if missed else table[_M + i] + table[_D + i] * v - y
        # The log density falls by x² / 2 + expected (e^s - 1 - s), where s = sd x. The last
        # factor is at least s² / (2 - s) on the left, and at least s² / 2 on the right.
        bend, left = expected * v, math.sqrt(2 * _DEPTH)
        for _ in range(2):
            left = math.sqrt(2 * _DEPTH * (2 + sd * left) / (2 + sd * left + 2 * bend))
        right = math.sqrt(2 * _DEPTH / (1 + bend)) + sd / (1 + bend)  # further, for E[e^w]
        right = min(right, (rough_log(1 + _DEPTH / expected + sd * right) + 0.1) / sd)
        gap, z = (left + right) / (_NODES - 1), table[_D + i] * sd - y / sd
        table[_PEAK + i] = table[_D + i] * w - expected - z * z / 2
        table[_C0 + i] = expected - left * (y / sd + left / 2)  # a quadratic in the node's number
        table[_C1 + i], table[_C2 + i] = gap * (y / sd + left), -gap * gap / 2
        table[_LOW + i], table[_GAP + i], table[_EXP_W + i] = z - left, gap, w - sd * left
        table[_GROWTH + i] = sd * gap
    for i in range(min(n, _BLOCK)):
        table[_EXP_W + i], table[_GROWTH + i] = exp(table[_EXP_W + i]), exp(table[_GROWTH + i])


@inner
def _sum_nodes(table: Floats, n: int) -> None:
    """Sum the density's products with powers of the node's number k, and of e^w."""
    for i in range(7 * _BLOCK):
        table[_K0 + i] = 0.0
    for node in range(_NODES):
        k = float(node)
        for i in range(min(n, _BLOCK)):
            exp_w, rise = table[_EXP_W + i], k * (table[_C1 + i] + k * table[_C2 + i])
            mass = short_exp(table[_C0 + i] + rise - table[_H + i] * exp_w)
            table[_EXP_W + i] = exp_w * table[_GROWTH + i]
            table[_K0 + i] += mass
            table[_K1 + i] += mass * k
            table[_K2 + i] += mass * k**2
            table[_K3 + i] += mass * k**3
            table[_K4 + i] += mass * k**4
            table[_E1 + i] += mass * exp_w
            table[_E2 + i] += mass * exp_w * exp_w


@inner
def _match(table: Floats, n: int) -> None:
    """From the sums to the site that matches them, and to what the present one leaves out."""
    for i in range(min(n, _BLOCK)):
        m, v, h, gap = table[_M + i], table[_V + i], table[_H + i], table[_GAP + i]
        tau, nu, scale, sd = table[_T + i], table[_N + i], 1 / table[_K0 + i], math.sqrt(v)
        k1, k2, k3 = table[_K1 + i] * scale, table[_K2 + i] * scale, table[_K3 + i] * scale
        k4 = table[_K4 + i] * scale - k1 * (4 * k3 - k1 * (6 * k2 - 3 * k1 * k1))
        k3, k2 = k3 - k1 * (3 * k2 - 2 * k1 * k1), k2 - k1 * k1
        # The slope and minus the curvature of the log normaliser in m follow from w's moments,
        # which divide by v, or from e^w's, which need finer nodes as v grows. So blend them.
        mean_exp, blend = table[_E1 + i] * scale, 1 / (v * v + _BLEND)
        slope = table[_D + i] - h * mean_exp
        bend = h * (mean_exp - h * (table[_E2 + i] * scale - mean_exp * mean_exp))
        slope = blend * (_BLEND * slope + v * sd * (table[_LOW + i] + gap * k1))
        bend = blend * (_BLEND * bend + v * (1 - gap * gap * k2))
        new, widen, pull = bend / (1 - bend * v), 1 + tau * v, nu - tau * m
        unit = gap * widen / sd
        for row, value in enumerate((
            new, slope * (1 + new * v) + new * m, mean_exp,
            table[_PEAK + i] - (m * (nu + pull) + pull * pull * v / widen) / 2,
            (table[_K0 + i] * gap) ** 2 * widen / (2 * math.pi),
            slope * widen - pull, widen * (tau - bend * widen) / math.sqrt(2),
            k3 * unit**3 / math.sqrt(6), (k4 - 3 * k2 * k2) * unit**4 / math.sqrt(24),
        )):  # fmt: skip
            table[_OUT + row * _BLOCK + i] = value


@inner
def tilt(site: Floats, todo: Ints, count: int, table: Floats) -> None:
    """From the marginals of the first `count` sites in `todo`, to their tilted moments."""
    for low in range(0, count, _BLOCK):
        n = min(_BLOCK, count - low)
        for i in range(n):
            for row in range(PIVOT):
                table[row * _BLOCK + i] = site[row, np.uint64(todo[np.uint64(low + i)])]
        _place(table, n)
        _sum_nodes(table, n)
        _match(table, n)
        for i in range(n):
            j = np.uint64(todo[np.uint64(low + i)])
            for row in range(_ROWS - _NEW_TAU):
                site[_NEW_TAU + row, j] = table[_OUT + row * _BLOCK + i]


@inner
def _entry(cov: Floats, top: int, i: int, j: int) -> float:
    return cov[np.uint64(top + max(i, j)), np.uint64(min(i, j))]


@inner
def _pivot(site: Floats, at: int, variance: float, moved: float) -> tuple[float, float]:
    """G and s, where a site with covariances p takes g p pᵀ from V and adds s p to the mean."""
    tau, site[PIVOT, at] = site[TAU, at], 1 + site[TAU, at] * variance
    scale = 1 / site[PIVOT, at]
    return scale * tau, scale * (site[NU, at] - tau * (site[MEAN, at] + moved))


@inner
def _condition(site: Floats, prior: Floats, cov: Floats, panel: Floats, top: int, n: Index) -> None:
    """Multiply one family's prior by its sites, four at a time, as a Kalman filter would."""
    for i in range(n):
        site[MEAN, top + i] = 0.0
        for j in range((i | 3) + 1):
            cov[top + i, j] = prior[top + i, j]
    for k in range(0, n, _PANEL):
        at = top + k
        a1, a2, a3 = cov[at + 1, k], cov[at + 2, k], cov[at + 3, k]
        g0, s0 = _pivot(site, at, cov[at, k], 0.0)
        b2, b3 = cov[at + 2, k + 1] - g0 * a1 * a2, cov[at + 3, k + 1] - g0 * a1 * a3
        g1, s1 = _pivot(site, at + 1, cov[at + 1, k + 1] - g0 * a1 * a1, s0 * a1)
        c3 = cov[at + 3, k + 2] - g0 * a2 * a3 - g1 * b2 * b3
        variance = cov[at + 2, k + 2] - g0 * a2 * a2 - g1 * b2 * b2
        g2, s2 = _pivot(site, at + 2, variance, s0 * a2 + s1 * b2)
        variance = cov[at + 3, k + 3] - g0 * a3 * a3 - g1 * b3 * b3 - g2 * c3 * c3
        g3, s3 = _pivot(site, at + 3, variance, s0 * a3 + s1 * b3 + s2 * c3)
        for i in range(n):  # the four columns, each given the sites before it
            p0 = _entry(cov, top, i, k)
            p1 = _entry(cov, top, i, k + 1) - g0 * a1 * p0
            p2 = _entry(cov, top, i, k + 2) - g0 * a2 * p0 - g1 * b2 * p1
            p3 = _entry(cov, top, i, k + 3) - g0 * a3 * p0 - g1 * b3 * p1 - g2 * c3 * p2
            panel[0, i], panel[1, i], panel[2, i], panel[3, i] = p0, p1, p2, p3
            site[MEAN, np.uint64(top + i)] += s0 * p0 + s1 * p1 + s2 * p2 + s3 * p3
        for i in range(0, n, 2):  # nearly all the time in a large family: two rows share loads
            x = g0 * panel[0, i], g1 * panel[1, i], g2 * panel[2, i], g3 * panel[3, i]
            h = i + 1
            y = g0 * panel[0, h], g1 * panel[1, h], g2 * panel[2, h], g3 * panel[3, h]
            for j in range((i | 3) + 1):
                p0, p1, p2, p3 = panel[0, j], panel[1, j], panel[2, j], panel[3, j]
                cov[top + i, j] -= x[0] * p0 + x[1] * p1 + x[2] * p2 + x[3] * p3
                cov[top + h, j] -= y[0] * p0 + y[1] * p1 + y[2] * p2 + y[3] * p3
    for i in range(n):
        site[VARIANCE, top + i] = cov[top + i, i]


@inner
def converge(batch: Batch, count: int, tolerance: float) -> None:
    """Update all of a family's sites at once, until they stop moving."""
    start, stop, _, _, site, prior, cov, relax, fade, todo, table, panel = batch
    for sweep in range(_SWEEPS):
        n = 0
        for f in range(count):
            for i in range(start[f], stop[f] if relax[f] > 0 else 0):
                todo[n] = i
                n += 1
        if n == 0:
            return
        tilt(site, todo, n, table)
        for f in range(count):
            if not relax[f] > 0:
                continue
            length = along = change = 0.0
            for i in range(start[f], stop[f]):
                v = site[VARIANCE, i] + _FLOOR / (1 + _FLOOR * site[TAU, i])
                tau = site[_NEW_TAU, i] - site[TAU, i]
                nu = site[_NEW_NU, i] - site[NU, i] - tau * site[MEAN, i]
                old_tau, old_nu = site[_STEP_TAU, i], site[_STEP_NU, i]
                site[_STEP_TAU, i], site[_STEP_NU, i] = tau, nu
                length += v * (nu * nu + v * tau * tau / 2)
                along += v * (old_nu * (old_nu - nu) + v * old_tau * (old_tau - tau) / 2)
                change += v * ((old_nu - nu) ** 2 + v * (old_tau - tau) ** 2 / 2)
            # The last steps fade out, so that nothing jumps where the number of sweeps changes.
            # The second is the first to hear from relatives, and is all but always taken.
            excess = math.sqrt(length) / tolerance * (100 if sweep == 1 else 1) - 1
            fade[f] = min(excess, 2 * fade[f] - 1) if sweep else 1.0
            if not length < np.inf or sweep == _SWEEPS - 1:
                relax[f] = np.nan
            elif fade[f] <= 0:
                relax[f] = 0.0
            else:
                if sweep > 1:  # Aitken's rule damps the swings of many strongly correlated sites
                    relax[f] = min(1.0, max(0.2, relax[f] * along / change))
                share = relax[f] * fade[f] ** 2 * (3 - 2 * fade[f])  # with no kink at either end
                for i in range(start[f], stop[f]):
                    site[TAU, i] += share * (site[_NEW_TAU, i] - site[TAU, i])
                    site[NU, i] += share * (site[_NEW_NU, i] - site[NU, i])
                if start[f + 1] - start[f] == _PANEL:  # for twins, the compiler unrolls it all
                    _condition(site, prior, cov, panel, start[f], np.int64(_PANEL))
                else:
                    _condition(site, prior, cov, panel, start[f], start[f + 1] - start[f])


@inner
def single_terms(site: Floats, top: int, end: int) -> float:
    """Σ log E[factor / site] under EP's normal, less half the log determinant."""
    total = 0.0
    for i in range(top, end):
        total += site[_LOG_RATIO, i] + math.log(site[_RATIO, i] / site[PIVOT, i]) / 2
    return total


@inner
def pair_terms(site: Floats, cov: Floats, top: int, end: int) -> float:
    """The correction of Opper, Paquet and Winther (2013): Σ κ_li κ_lj c^l / l! over pairs.

    κ_l is a standardised cumulant, and c a correlation. At EP's fixed point κ_1 = κ_2 = 0.
    """
    total = 0.0
    for i in range(top, end):
        k1, k2 = site[CUMULANT, i], site[CUMULANT + 1, i]
        k3, k4 = site[CUMULANT + 2, i], site[CUMULANT + 3, i]
        for j in range(i - top):
            c, at = cov[i, j], np.uint64(top + j)
            high = k3 * site[CUMULANT + 2, at] + c * k4 * site[CUMULANT + 3, at]
            total += c * (k1 * site[CUMULANT, at] + c * (k2 * site[CUMULANT + 1, at] + c * high))
    return total


@kernel
def _propagate(
    events: Floats, hazard: Floats, kinship_cov: Floats, shared_cov: Floats, families: Kinships,
    weight: Floats, gradients: bool, corrected: bool, tolerance: float,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    (causes, members), (first, corner, related) = events.shape, families
    values, multiplier = np.empty(first.size - 1), np.zeros((causes, members))
    by_kinship, by_shared = np.zeros((causes, causes)), np.zeros((causes, causes))
    batch, keep, low = new_batch(first, causes), np.zeros(members, np.bool_), np.int64(0)
    start, stop, cause, member, site, _, cov, relax, _, _, _, panel = batch
    while low < values.size:
        count = load(
            batch, events, hazard, kinship_cov, shared_cov, families, keep, low, values.size
        )
        converge(batch, count, tolerance)
        for own in range(count):
            f, top, end = low + own, start[own], stop[own]
            values[f] = relax[own] + single_terms(site, top, end)
            for i in range(top, end):
                values[f] += site[NU, i] * site[MEAN, i] / 2
            if corrected:
                values[f] += pair_terms(site, cov, top, end)
            share = weight[f] + relax[own]  # NaN on failure
            # ∂ log Z/∂C = (b bᵀ - T + T V T) / 2, where b = ν - τ μ and T = diag(τ).
            for i in range(top, end if gradients and weight[f] != 0 else 0):
                r, tau, j = cause[i], site[TAU, i], top
                multiplier[r, member[i]] = share * site[_MEAN_EXP, i]
                b = panel[0, i - top] = site[NU, i] - tau * site[MEAN, i]
                row = corner[f] + (member[i] - first[f]) * (first[f + 1] - first[f]) - first[f]
                shared = (b * b - tau + tau * tau * cov[i, i - top]) / 2
                by_kinship[r, r] += share * shared * related[row + member[i]]
                by_shared[r, r] += share * shared
                for s in range(r + 1):
                    kinship = shared = 0.0
                    while j < i and cause[j] == s:
                        entry = b * panel[0, j - top] + tau * site[TAU, j] * cov[i, j - top]
                        kinship += entry * related[row + member[j]]
                        shared += entry
                        j += 1
                    by_kinship[r, s] += share * kinship
                    by_shared[r, s] += share * shared
        low += count
    for r in range(causes):
        for s in range(r):
            by_kinship[r, s] = by_kinship[s, r] = by_kinship[r, s] / 2
            by_shared[r, s] = by_shared[s, r] = by_shared[r, s] / 2
    return values, multiplier, by_kinship, by_shared


def checked(*pairs: tuple[Floats, tuple[int, ...]]) -> list[Floats]:
    """Arrays that must have these shapes, as kernels check no index, in the one compiled layout."""
    if any(array.shape != shape for array, shape in pairs):
        raise ValueError("The arrays don't fit these families.")
    return [np.require(array, float, ["C", "W"]) for array, _ in pairs]


def propagate(
    events: Floats,  # (cause, member)
    hazard: Floats,  # (cause, member)
    kinship_cov: Floats,  # (cause, cause)
    shared_cov: Floats,  # (cause, cause)
    families: Kinships,
    weight: Floats,  # (family,)
    gradients: bool,
    corrected: bool = True,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each family's log Z; and their weighted sum's gradients with respect to -H, K and S.

    The gradients are those of the uncorrected value, and treat K[r, s] and K[s, r] as two
    variables. The first is left at zero where H = D = 0. A family that EP fails on gives NaN.
    """
    each, square = (len(events), families.first[-1]), (len(events),) * 2
    events, hazard, kinship_cov, shared_cov, weight = checked(
        (events, each), (hazard, each), (kinship_cov, square), (shared_cov, square),
        (weight, (families.first.size - 1,)),
    )  # fmt: skip
    return _propagate(
        events, hazard, kinship_cov, shared_cov, families, weight, gradients, corrected, tolerance
    )
