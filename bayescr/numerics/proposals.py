"""Importance sampling of a family's frailties, from EP's normal."""

import numpy as np

from bayescr.numerics import propagation as ep
from bayescr.numerics.arrays import Floats
from bayescr.numerics.jit import kernel
from bayescr.numerics.propagation import MEAN, NU, TAU, Kinships

_TEMPER = 0.7  # of the sites' precision, to sample from: the posterior's left tail is heavier


@kernel
def sites(
    events: Floats, hazard: Floats, kinship_cov: Floats, shared_cov: Floats, families: Kinships
) -> tuple[Floats, Floats]:
    """Each site's τ and ν - τ μ, as (member, cause); NaN where EP fails."""
    causes, members = events.shape
    batch, keep = ep.new_batch(families.first, causes), np.zeros(members, np.bool_)
    tau, pull = np.zeros((members, causes)), np.zeros((members, causes))
    low, high = np.int64(0), families.first.size - 1
    while low < high:
        count = ep.load(batch, events, hazard, kinship_cov, shared_cov, families, keep, low, high)
        ep.converge(batch, count, ep.TOLERANCE)
        for f in range(count):
            for i in range(batch.start[f], batch.stop[f]):
                at = batch.member[i], batch.cause[i]
                tau[at] = batch.site[TAU, i] + batch.relax[f]
                pull[at] = batch.site[NU, i] - tau[at] * batch.site[MEAN, i]
        low += count
    return tau, pull


def propose(tau: Floats, pull: Floats, prior: Floats, z: Floats) -> tuple[Floats, Floats]:
    """From standard normals, (site, point), to frailties and log(prior / proposal) there.

    The points move smoothly with the parameters, and the first sites take the first coordinates.
    """
    precision, mean, eye = _TEMPER * np.maximum(tau, 0), prior @ pull, np.eye(tau.size)
    scaled = np.sqrt(precision)[:, None] * prior
    root = np.linalg.cholesky(eye + scaled * np.sqrt(precision))
    known = np.linalg.solve(root, scaled)
    step = np.linalg.cholesky(prior - known.T @ known + 1e-10 * eye) @ z
    constant = pull @ mean / 2 + np.log(root.diagonal()).sum()
    return mean[:, None] + step, precision @ (step * step) / 2 - pull @ step - constant
