"""Choosing the quadrature rule for a data set, and checking it afterwards.

An error that is the same at every draw leaves the posterior as it is. So a rule is judged by
the SD of its error in the total log likelihood across draws, which bounds how far it moves any
posterior mean, in posterior SDs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bayescr import parallel
from bayescr.numerics.arrays import Floats
from bayescr.numerics.rules import gauss_hermite
from bayescr.sampling.density import COVARIANCE, Density

TARGET_ERROR = 0.02
TOLERABLE_ERROR = 0.1
_LADDER = (5, 7, 9, 11, 13, 17, 21, 27, 35, 45, 61, 81, 121)
_RADII = (3.8, 4.2, 4.6, 5.0, 5.5, 6.0, 7.0, 8.0)
_COARSE = (4, 6, 8, 12, 18, 28)
_SPARE = 30  # proposals beyond those that the correction needs, to measure what it leaves
_MAX_CHOSEN = 50_000  # nodes a family


class Grid(NamedTuple):
    """A Gauss-Hermite rule, by the arguments that make it."""

    dimension: int
    nodes: int
    radius: float = math.inf

    def finer(self) -> "Grid":
        """A rule whose error is far smaller."""
        return Grid(self.dimension, self.nodes + max(4, 2 * (self.nodes // 4)))


def with_grid(density: Density, grid: Grid) -> Density:
    """The same density under another rule."""
    return density.with_rule(gauss_hermite(*grid))


def _values(density: Density, grid: Grid, thetas: Floats) -> Floats:
    density = with_grid(density, grid)
    return np.concatenate(
        parallel.run(density.heights, np.array_split(thetas, 2), None, density.threads)
    )


def error_of(density: Density, grid: Grid, thetas: Floats) -> float:
    """The SD of a rule's error across draws."""
    error = _values(density, grid, thetas) - _values(density, grid.finer(), thetas)
    return float(np.std(error, ddof=1))


def choose_grid(density: Density, dimension: int, thetas: Floats, at_least: int = 0) -> Grid:
    """The fewest nodes that meet the target at these draws, less the negligible corners."""
    values = functools.cache(lambda grid: _values(density, grid, thetas))
    ladder = [n for n in _LADDER if n**dimension <= _MAX_CHOSEN] or [_LADDER[0]]
    for nodes in [n for n in ladder if n >= at_least] or ladder[-1:]:
        grid = Grid(dimension, nodes)
        reference = values(grid.finer())
        if np.std(values(grid) - reference, ddof=1) < TARGET_ERROR:
            break
    size = gauss_hermite(*grid).log_weight.size
    for pruned in (grid._replace(radius=radius) for radius in _RADII):
        if gauss_hermite(*pruned).log_weight.size == size:
            break
        if np.std(values(pruned) - reference, ddof=1) < TARGET_ERROR:
            return pruned
    return grid


def shortcut(
    density: Density, grid: Grid, z: Floats, thetas: Floats
) -> tuple[Density, Floats, float] | None:
    """A coarser rule, what to add to its value at each proposal, and the error that is left.

    Within a few posterior SDs, however many families there are, a coarse rule's error is very
    nearly linear in the parameters and quadratic in those of the frailties' covariance. So it is
    measured at the first proposals, and subtracted.
    """
    spread = thetas[:, density.where(*COVARIANCE)]
    spread = (spread - spread.mean(axis=0)) / spread.std(axis=0)
    left, right = np.triu_indices(spread.shape[1])
    design = np.column_stack([np.ones(len(z)), z, spread[:, left] * spread[:, right]])
    first = design.shape[1] + _SPARE
    if len(z) < 4 * first:
        return None
    reference, solver = _values(density, grid, thetas[:first]), np.linalg.pinv(design[:first])
    leverage = np.vecdot(design[:first], solver.T)
    for nodes in (n for n in _COARSE if n <= grid.nodes - 2):
        coarse = Grid(grid.dimension, nodes, 1.7 * math.sqrt(nodes))  # less its far corners
        error = reference - _values(density, coarse, thetas[:first])
        added = design @ (solver @ np.nan_to_num(error))
        missed = np.sqrt(np.mean(((error - added[:first]) / (1 - leverage)) ** 2))  # left one out
        if missed < TARGET_ERROR:
            return with_grid(density, coarse), added, float(missed)
    return None
