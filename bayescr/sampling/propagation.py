"""Sampling where expectation propagation integrates the frailties out, and checking it."""

import numpy as np

from bayescr import parallel
from bayescr.cohorts.parameters import spread_evenly, take
from bayescr.likelihood.base import Likelihood
from bayescr.numerics.arrays import Point
from bayescr.numerics.rules import Propagation
from bayescr.sampling.density import Density
from bayescr.sampling.mode import Normal

_STEP = 0.02  # of a finite difference, in SDs
_PROBES = 8


def with_true_slope(density: Density, normal: Normal) -> Density:
    """Add the slope of EP's correction at the centre, which the kernel's gradient leaves out.

    NUTS is exact with any gradient that depends on the position alone, but slower with a poor one.
    """
    if normal.dense.size < normal.centre.size:
        return density
    ends = [normal.place(sign * _STEP * np.eye(normal.centre.size)) for sign in (1, -1)]
    up, down = parallel.run(density.heights, ends, None, density.threads)
    slope = np.linalg.solve(normal.root.T, (up - down) / (2 * _STEP)) - density(normal.centre)[1]
    return density.changed(slope=np.nan_to_num(slope))


def error_of(likelihood: Likelihood, draws: Point) -> float:
    """The SD across draws of the error in the log likelihood, as `quadrature` explains."""
    exact, some = likelihood.with_rule(Propagation(check=True)), spread_evenly(draws, _PROBES)
    points = [take(some, index) for index in range(len(some["coef"]))]
    errors = parallel.run(lambda p: (exact.pointwise(p) - likelihood.pointwise(p)).sum(), points)
    return float(np.std(errors, ddof=min(1, len(errors) - 1)))
