"""What a family's history says of its members' log frailties, starting from EP's normal."""

import math

import numpy as np

from bayescr.numerics import propagation as ep
from bayescr.numerics.arrays import Bools, Floats, Ints
from bayescr.numerics.incidence import Points
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.propagation import (
    CUMULANT,
    MEAN,
    PIVOT,
    VARIANCE,
    Batch,
    Kinships,
)

_NEGLIGIBLE = math.log(1e-9)  # a node's mass, against the largest
_DETERMINED = 1e-10  # the variance at which a frailty follows from those before it
_JOINT_LIMIT = 2.0  # of the joint terms' share of a log mass
_HOPELESS = 1000.0  # a fall in log mass after which a table goes flat, before rounding ruins it
_SPACING = 0.25  # of a table's points, in w
_CHUNK = 128  # nodes at a time


@inner
def _given_target(batch: Batch, target: int, cov: Floats, slope: Floats) -> None:
    """Write a family's w as mean + slopeᵀ z + a rest with `cov`, where z fixes the target's."""
    n, cause, member, joint = batch.stop[0], batch.cause, batch.member, batch.cov
    for i in range(n):
        for j in range(i + 1):
            cov[i, j] = joint[i, j]
    for own in range(n):  # Cholesky's method, on her sites alone
        if member[own] == target:
            r, variance = cause[own], cov[own, own]
            scale = 1 / math.sqrt(variance) if variance > _DETERMINED else 0.0
            for i in range(n):
                slope[r, i] = cov[max(i, own), min(i, own)] * scale
            for i in range(n):
                for j in range(i + 1):
                    cov[i, j] -= slope[r, i] * slope[r, j]


@inner
def _tabulate(
    batch: Batch, grid: Batch, i: int, reach: float, terms: Floats
) -> tuple[float, float]:
    """Fill `terms`, (point, 5), with site i's cumulants and single term, as its mean shifts.

    Returns the points' spacing, and which of them is no shift.
    """
    site, todo, own = grid.site, grid.todo, batch.site
    spacing = max(_SPACING, 2 * reach / (len(terms) - 6))
    middle = int(reach / spacing + 1.001)
    for k in range(2 * middle + 1):
        for row in range(MEAN):
            site[row, k] = own[row, i]
        site[MEAN, k], site[VARIANCE, k] = own[MEAN, i] + (k - middle) * spacing, grid.cov[i, i]
        site[PIVOT, k], todo[k] = 1.0, k
    ep.tilt(site, todo, 2 * middle + 1, grid.table)
    for k in range(2 * middle + 1):
        terms[k, 4] = ep.single_terms(site, k, k + 1)
        for order in range(4):
            terms[k, order] = site[CUMULANT + order, k]
        if k > middle and terms[k - 1, 4] < terms[middle, 4] - _HOPELESS:
            terms[k, 4] = terms[k - 1, 4]
            for order in range(4):
                terms[k, order] = 0.0
    return spacing, middle


@inner
def _add_joint_terms(cov: Floats, kappa: Floats, field: Floats, total: Floats) -> None:
    """Add `pair_terms` to `total`, (node,), with the chains that run through a third site.

    `kappa` is (site, order * node). The other sites shift a site's mean by u and its variance
    by d, which changes its single term f by f″ u² / 2 + f‴ u d / 2 beyond the pairs.
    """
    first, second, third, fourth = 0, _CHUNK, 2 * _CHUNK, 3 * _CHUNK
    n, size = len(kappa), min(total.size, _CHUNK)
    for m in range(size):
        field[third + m] = 0.0
    for i in range(n):
        for m in range(size):
            field[first + m] = field[second + m] = 0.0
        for j in range(n):
            c = 0.0 if i == j else cov[max(i, j), min(i, j)]
            for m in range(size):
                field[first + m] += c * kappa[j, first + m]
                field[second + m] += c * c * kappa[j, second + m]
            for m in range(size if j < i else 0):
                high = c * kappa[i, fourth + m] * kappa[j, fourth + m]
                field[third + m] += c**3 * (kappa[i, third + m] * kappa[j, third + m] + high)
        for m in range(size):
            u, d, bend = field[first + m], field[second + m], kappa[i, second + m]
            chains = u * (bend * u / math.sqrt(2) + math.sqrt(3) * kappa[i, third + m] * d)
            field[third + m] += (kappa[i, first + m] * u + bend * d) / 2 + chains
    # Far out the series diverges, and could outweigh the single terms that empty a node.
    for m in range(size):
        total[m] += field[third + m] / math.sqrt(1 + (field[third + m] / _JOINT_LIMIT) ** 2)


@inner
def _log_correction(
    batch: Batch, grid: Batch, slope: Floats, z: Floats, terms: Floats, total: Floats
) -> None:
    """Add log E[Π factor / site | z] to `total`, (node,).

    The sum of each site's own term is the factorised correction of Cseke and Heskes (2011). It
    leaves out that relatives are still correlated, so joint terms are added.
    """
    n, cov, (causes, nodes), radius = batch.stop[0], grid.cov, z.shape, 0.0
    spacing, middle, shift = np.empty(n), np.empty(n), np.empty(_CHUNK)
    kappa, field = np.empty((n, 4 * _CHUNK)), np.empty(3 * _CHUNK)
    for node in range(nodes):
        radius = max(radius, _length(z, node))
    for i in range(n):
        spacing[i], middle[i] = _tabulate(batch, grid, i, radius * _length(slope, i), terms[i])
    for low in range(0, nodes, _CHUNK):
        size = min(_CHUNK, nodes - low)
        for i in range(n):
            for m in range(size):
                shift[m] = middle[i]
            for r in range(causes):
                step = slope[r, i] / spacing[i]
                for m in range(size):
                    shift[m] += step * z[r, np.uint64(low + m)]
            for m in range(size):
                k = np.uint64(shift[m])
                t, after = shift[m] - k, k + np.uint64(1)
                for order in range(4):
                    before = terms[i, k, order]
                    kappa[i, order * _CHUNK + m] = before + t * (terms[i, after, order] - before)
                # Hermite's cubic, as the first cumulant is the single term's slope.
                rise = terms[i, after, 4] - terms[i, k, 4]
                bow = (1 - t) * (spacing[i] * terms[i, k, 0] - rise)
                bow -= t * (spacing[i] * terms[i, after, 0] - rise)
                total[np.uint64(low + m)] += terms[i, k, 4] + t * (rise + (1 - t) * bow)
        _add_joint_terms(cov, kappa, field, total[low : low + size])


@inner
def _length(vectors: Floats, column: int) -> float:
    total = 0.0
    for r in range(len(vectors)):
        total += vectors[r, column] ** 2
    return math.sqrt(total)


@kernel
def _points(
    events: Floats, hazard: Floats, kinship_cov: Floats, shared_cov: Floats, families: Kinships,
    targets: Ints, order: Ints, bounds: Ints, keep: Bools, z: Floats, log_mass: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The targets' w and log masses. Family f has `targets[order[bounds[f] : bounds[f + 1]]]`."""
    (draws, causes, _), nodes = hazard.shape, log_mass.size
    w, total = (
        np.zeros((draws, targets.size, causes, nodes)),
        np.empty((draws, targets.size, nodes)),
    )
    batch, grid = ep.new_batch(families.first, causes), ep.new_batch(families.first, causes)
    width = batch.cov.shape[1]
    slope, terms = np.empty((causes, width)), np.empty((width, ep.BATCH, 5))
    for d in range(draws):
        for f in range(bounds.size - 1):
            if bounds[f] == bounds[f + 1]:
                continue
            k, s = kinship_cov[d], shared_cov[d]
            count = ep.load(batch, events, hazard[d], k, s, families, keep, f, f + 1)
            ep.converge(batch, count, ep.TOLERANCE)
            for t in order[bounds[f] : bounds[f + 1]]:
                for node in range(nodes):
                    total[d, t, node] = log_mass[node] + batch.relax[0]
                if batch.relax[0] != 0:
                    continue
                _given_target(batch, targets[t], grid.cov, slope)
                _log_correction(batch, grid, slope, z, terms, total[d, t])
                for i in range(batch.stop[0]):
                    if batch.member[i] == targets[t]:
                        own, mean = w[d, t, batch.cause[i]], batch.site[MEAN, i]
                        for node in range(nodes):
                            own[node] = mean
                            for r in range(causes):
                                own[node] += slope[r, i] * z[r, node]
    return w, total


def marginal_points(
    events: Floats,  # (cause, member)
    hazard: Floats,  # (draw, cause, member)
    kinship_cov: Floats,  # (draw, cause, cause)
    shared_cov: Floats,  # (draw, cause, cause)
    families: Kinships,
    targets: Ints,  # (target,) members, in any order
    z: Floats,  # (cause, node) a rule's nodes
    log_weight: Floats,  # (node,)
) -> Points:
    """Each target's frailties, given her whole family. Where EP fails, every factor is NaN."""
    draws, causes, members = len(hazard), len(z), families.first[-1]
    events, hazard, kinship_cov, shared_cov, z = ep.checked(
        (events, (causes, members)), (hazard, (draws, causes, members)),
        (kinship_cov, (draws, causes, causes)), (shared_cov, (draws, causes, causes)),
        (z, (causes, log_weight.size)),
    )  # fmt: skip
    targets = np.array(targets, np.int64)
    if np.any((targets < 0) | (targets >= members)):
        raise ValueError("The targets don't fit these families.")
    order, keep = np.argsort(targets), np.zeros(members, bool)
    bounds, keep[targets] = np.searchsorted(targets[order], families.first), True
    w, log_mass = _points(
        events, hazard, kinship_cov, shared_cov, families, targets, order, bounds, keep,
        z, log_weight - np.sum(z**2, axis=0) / 2,
    )  # fmt: skip
    # `risk_curves` skips a node whose mass is NaN, so the factors have to carry a failure.
    failed = ~np.isfinite(log_mass.max(axis=2))
    w[failed], log_mass[failed] = np.nan, 0.0
    log_mass -= log_mass.max(axis=2, keepdims=True)
    log_mass[log_mass < _NEGLIGIBLE] = -np.inf
    return Points(np.exp(w, out=w), np.exp(log_mass, out=log_mass))
