"""ESS and R-hat, as in Vehtari et al. (2021), Bayesian Analysis 16, 667-718.

Importing ArviZ's takes longer than a small fit does. Tests hold these to its values.
"""

from collections.abc import Iterator

import numpy as np

from bayescr.numerics.arrays import Floats, Ints

_CHUNK_VALUES = 1_000_000


def _normal_scores(halves: Floats) -> Floats:
    """Each parameter's draws, replaced by the normal quantiles of their ranks."""
    from scipy.special import ndtri

    flat = halves.reshape(len(halves), -1)
    size = flat.shape[1]
    by_twice_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    for values, out in zip(flat, scores, strict=True):
        _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
        out[:] = by_twice_rank[2 * np.cumsum(ties) - ties - 1][which]
    return scores.reshape(halves.shape)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the estimate of the posterior's that pools them."""
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    return within, halves.var(axis=2).mean(axis=1) + halves.mean(axis=2).var(axis=1, ddof=1)


def _ess(halves: Floats) -> Floats:
    """Autocorrelations are summed in pairs, for as long as those are positive and falling."""
    _, chains, length = halves.shape
    spectrum = np.fft.rfft(halves - halves.mean(axis=2, keepdims=True), 2 * length)
    lagged = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1)) / length
    within, pooled = _variances(halves)
    rho = 1 - (within[:, None] - lagged[:, : (length - 1) // 2 * 2]) / pooled[:, None]
    rho[:, 0] = 1.0
    pairs = np.minimum.accumulate(rho[:, ::2] + rho[:, 1::2], axis=1)[:, :-1]
    next_even = rho[np.arange(len(rho)), 2 * (pairs > 0).sum(axis=1)]
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1 + np.maximum(next_even, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _in_chunks(flat: Floats) -> Iterator[Ints]:
    """The parameters of (parameter, chain, draw) that have an ESS, some at a time."""
    varying = np.flatnonzero((np.ptp(flat, axis=(1, 2)) > 0) & (flat.shape[2] >= 8))
    step = max(1, _CHUNK_VALUES // (flat.shape[1] * flat.shape[2]))
    return (varying[i : i + step] for i in range(0, varying.size, step))


@np.errstate(all="ignore")  # a chain that never moved has an infinite R-hat
def ess_and_r_hat(draws: Floats) -> tuple[Floats, Floats]:
    """Bulk ESS and R-hat of (chain, draw, ...); NaN where they are not defined."""
    chains, length = draws.shape[:2]
    flat, half = np.moveaxis(draws.reshape(chains, length, -1), -1, 0), length // 2
    ess, r_hat = np.full((2, len(flat)), np.nan)
    for at in _in_chunks(flat):
        halves = np.concatenate([flat[at, :, :half], flat[at, :, -half:]], axis=1)
        bulk = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        ratios = [pooled / within for within, pooled in map(_variances, (bulk, folded))]
        ess[at], r_hat[at] = _ess(bulk), np.sqrt(np.fmax(*ratios))
    return ess.reshape(draws.shape[2:]), r_hat.reshape(draws.shape[2:])


@np.errstate(all="ignore")
def tail_ess(draws: Floats) -> Floats:
    """The smaller ESS of the 5% and the 95% quantile, for each parameter of (chain, draw, ·)."""
    flat, half = np.moveaxis(draws, -1, 0), draws.shape[1] // 2
    ess = np.full(len(flat), np.nan)
    for at in _in_chunks(flat):
        ends = np.quantile(flat[at], [0.05, 0.95], axis=(1, 2), keepdims=True)
        halves = np.concatenate([flat[at, :, :half], flat[at, :, -half:]], axis=1)
        ess[at] = np.fmin(*(_ess((halves <= end) * 1.0) for end in ends))
    return ess
