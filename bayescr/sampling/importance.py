"""Draws from the normal approximation, corrected by Pareto-smoothed importance sampling."""

import math
from concurrent.futures import Executor

import numpy as np

from bayescr import parallel
from bayescr.numerics.arrays import Floats
from bayescr.sampling.density import Density
from bayescr.sampling.draws import Draws
from bayescr.sampling.mode import Normal
from bayescr.sampling.quadrature import Grid, shortcut, with_grid

MAX_K = 0.7
MIN_PROPOSALS = 100  # fewer leave no tail to estimate k from
_BATCHES = 16
_ROUGH_NODES = 7


def _nearer_the_mean(density: Density, normal: Normal, grid: Grid | None) -> Normal:
    """Move the centre by the gradient's mean under the normal, which skewness makes non-zero."""
    size, rough = normal.centre.size, density
    if grid is not None and grid.nodes > _ROUGH_NODES:  # second differences cancel a rule's error
        rough = with_grid(density, Grid(grid.dimension, _ROUGH_NODES))

    def bend(sign: int) -> Floats:
        at = normal.standardise(rough)
        return sum(at(z)[1] for z in sign * np.eye(size)) - size * at(np.zeros(size))[1]

    shift = normal.standardise(density)(np.zeros(size))[1]
    shift += sum(parallel.run(bend, [1, -1], threads=density.threads)) / 2
    return normal.moved(normal.place(np.clip(np.nan_to_num(shift), -1, 1)))


def run_importance(
    density: Density,
    normal: Normal,
    shape: tuple[int, int],
    rng: np.random.Generator,
    executor: Executor | None,
    grid: Grid | None,
) -> Draws | float:
    """Resampled draws of this (chain, draw) shape; or Pareto k, if it is too high to trust them."""
    from arviz_stats.base import array_stats

    if normal.dense.size < normal.centre.size:
        return math.inf
    normal, size = _nearer_the_mean(density, normal, grid), math.prod(shape)
    z = rng.standard_normal((size, normal.centre.size))
    theta = normal.place(z)
    cheaper, added, error = (grid and shortcut(density, grid, z, theta)) or (density, 0.0, 0.0)
    batches = np.array_split(theta, _BATCHES)
    batches = parallel.run(cheaper.heights, batches, executor, density.threads)
    heights = np.concatenate(batches) + added
    log_ratio = np.nan_to_num(heights + np.vecdot(z, z) / 2, nan=-np.inf, neginf=-np.inf)
    with np.errstate(all="ignore"):
        log_weight, k = array_stats.psislw(-np.maximum(log_ratio, log_ratio.max() - 700))
    if not k <= MAX_K:
        return float(np.nan_to_num(k, nan=math.inf, posinf=math.inf))
    # Systematic resampling keeps a proposal's copies side by side, so that ArviZ sees them as
    # autocorrelation, and does not count them as independent draws.
    total = np.cumsum(np.exp(log_weight - log_weight.max()))
    kept = np.searchsorted(total, (np.arange(size) + rng.random()) / size * total[-1])
    attrs = {"method": "importance", "pareto_k": float(k), "passes": size}
    attrs["min_ess_bulk"] = size**2 / float(np.sum(np.bincount(kept) ** 2))
    attrs |= {"quadrature_error": error} if error else {}
    stats = {"lp": heights[kept].reshape(shape), "proposal": kept.reshape(shape)}
    return Draws(theta[kept].reshape(*shape, -1), stats, attrs)
