"""The sampling variance of the Aalen-Johansen estimate, and weights for resampling."""

import numpy as np

from bayescr.data.outcome import FollowUp
from bayescr.nonparametric.risk_sets import Counts, RiskSets, before, ratio, step_at
from bayescr.numerics.arrays import Floats, Ints


def greenwood(counts: Counts, when: Floats) -> Floats:
    """The variance for independent people, as (cause, when), by the delta method."""
    n, total, cif = counts.at_risk, counts.events.sum(axis=0), counts.cif
    spread, tilt = ratio(total, n * (n - total)), ratio(counts.increment, n)
    own = tilt * before(counts.survival, 1.0) * (1 - counts.hazard)

    def summed(terms: Floats) -> Floats:
        return step_at(counts.time, np.cumsum(terms, axis=-1), when)

    # Σ_j (F - F_j)² spread_j - 2 (F - F_j) tilt_j + own_j, expanded in powers of F.
    now = step_at(counts.time, cif, when)
    linear, constant = summed(cif * spread + tilt), summed(cif * (cif * spread + 2 * tilt) + own)
    return np.maximum(now * now * summed(spread) - 2 * now * linear + constant, 0)


def clustered(sets: RiskSets, counts: Counts, cluster: Ints, when: Floats) -> Floats:
    """The variance for independent clusters, as (cause, when), by the infinitesimal jackknife."""
    event, n, total = sets.follow_up.event, counts.at_risk, counts.events.sum(axis=0)
    direct = ratio(before(counts.survival, 1.0), n)
    variance = np.empty((len(counts.cif), when.size))
    for r, j in np.ndindex(*variance.shape):
        so_far, cif = counts.time <= when[j], counts.cif[r]
        # An event adds to its own cause, and any event leaves fewer for what comes later.
        later = ratio(step_at(counts.time, cif, when[j]) - cif, n - total) * so_far
        expected = np.cumsum(direct * so_far * counts.hazard[r] - later * ratio(total, n))
        influence = (direct * so_far)[sets.exit] * (event == r + 1) - later[sets.exit] * (event > 0)
        influence -= expected[sets.exit] - (0 if sets.entry is None else expected[sets.entry])
        variance[r, j] = np.sum(np.bincount(cluster, influence) ** 2)
    return variance


def independent_units(follow_up: FollowUp, cluster: Ints | None) -> Ints:
    """Each row's independent unit, numbered from 0: its cluster, else its person, else itself."""
    if cluster is not None:
        return cluster
    if follow_up.person is not None:
        return np.unique(follow_up.person, return_inverse=True)[1]
    return np.arange(len(follow_up))


def bootstrap_weights(unit: Ints, rng: np.random.Generator) -> Floats:
    """One draw of the Bayesian bootstrap (Rubin 1981): a unit's rows share one weight."""
    return rng.exponential(size=int(unit.max()) + 1)[unit]
