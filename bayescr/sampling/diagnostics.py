"""Whether a fit's draws can be trusted, in numbers and in plain words."""

from typing import Any

import numpy as np

from bayescr.numerics.arrays import Floats, Point
from bayescr.sampling.quadrature import TOLERABLE_ERROR

MAX_R_HAT = 1.01
MIN_ESS = 400


def ess_and_r_hat(draws: Floats) -> tuple[Floats, Floats]:
    """Bulk ESS and R-hat of (chain, draw, ...); NaN where they are not defined."""
    from arviz_stats.base import array_stats

    flat = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    ess, r_hat = np.full((2, len(flat)), np.nan)
    varies = np.ptp(flat, axis=(1, 2)) > 0
    if varies.any() and draws.shape[1] >= 8:
        ess[varies] = array_stats.ess(flat[varies], method="bulk")
        halves = flat[varies]
        if len(draws) == 1:  # one chain is compared with itself
            halves = halves[..., : draws.shape[1] // 2 * 2].reshape(len(halves), 2, -1)
        r_hat[varies] = array_stats.rhat(halves)
    return ess.reshape(draws.shape[2:]), r_hat.reshape(draws.shape[2:])


def convergence(variables: Point, stats: dict[str, Any]) -> dict[str, Any]:
    """The worst ESS and R-hat of the posterior's variables, and the divergences."""
    joined = np.concatenate([v.reshape(*v.shape[:2], -1) for v in variables.values()], axis=-1)
    ess, r_hat = ess_and_r_hat(joined)
    return {
        "divergences": int(np.sum(stats.get("diverging", 0))),
        "min_ess_bulk": float(np.fmin.reduce(ess)),
        "max_r_hat": float(np.fmax.reduce(r_hat)),
    }


def complaints(attrs: dict[str, Any]) -> list[str]:
    """What is wrong with the draws, and what to try."""
    found = []
    if attrs.get("divergences"):
        found.append(
            f"{attrs['divergences']} transitions diverged, so the draws may miss part of the "
            "posterior. Try target_accept=0.99, tighter priors, or fewer intervals."
        )
    if attrs.get("max_r_hat", 1) > MAX_R_HAT:
        found.append(
            f"The chains disagree: R-hat is up to {attrs['max_r_hat']:.3f}, above {MAX_R_HAT}. "
            "Try more draws, or tune=2000."
        )
    if not attrs.get("min_ess_bulk", MIN_ESS) >= MIN_ESS:
        found.append(
            f"The effective sample size (ESS) is as low as {attrs['min_ess_bulk']:.0f}, under "
            f"{MIN_ESS}, so intervals are imprecise. Try more draws."
        )
    if not attrs.get("quadrature_error", 0) <= TOLERABLE_ERROR:
        found.append(
            f"The quadrature is inaccurate with {attrs['quadrature_nodes']} nodes a cause: it may "
            f"move estimates by {attrs['quadrature_error']:.2f} SD. Try more nodes in "
            'Frailty(nodes=...), or integrate="sample".'
        )
    return found
