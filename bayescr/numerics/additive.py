"""Additive hazards, kept positive by a smooth hinge."""

from typing import Any

import numpy as np

from bayescr.numerics.arrays import Floats, Ints
from bayescr.numerics.jit import inner, kernel

# The hinge's width, as a share of the baseline. It adds HINGE² of the baseline to a hazard that
# is as large as the baseline, and matters only where the sum is near zero or below it.
HINGE = 0.03


@inner
def hinged(base: Any, excess: Any) -> tuple[Any, Any, Any]:
    """About max(base + excess, 0), with its slopes in the log of `base` and in `excess`."""
    total, width = base + excess, HINGE * base
    root = np.sqrt(total * total + 4 * width * width)
    hazard = np.maximum(total, 0.0) + 2 * width * width / (root + np.abs(total))
    return hazard, (hazard * base + 2 * width * width) / root, hazard / root


@kernel
def additive_exposure(
    base: Floats,  # (cause, stratum, interval)
    excess: Floats,  # (cause, pattern) xβ
    stratum: Ints,  # (pattern,)
    time: Floats,  # (pattern, interval) at risk
) -> tuple[Floats, Floats, Floats]:
    """Each pattern's cumulative hazard, and their sum's slopes in log `base` and in `excess`."""
    totals, by_base, by_excess = np.zeros(len(time)), np.zeros(base.shape), np.empty(excess.shape)
    for r in range(len(base)):
        for row in range(len(time)):
            own, by_own, at_risk = base[r, stratum[row]], by_base[r, stratum[row]], time[row]
            total, slope, added = 0.0, 0.0, excess[r, row]
            for k in range(at_risk.size):
                hazard, in_base, in_excess = hinged(own[k], added)
                total += at_risk[k] * hazard
                slope += at_risk[k] * in_excess
                by_own[k] += at_risk[k] * in_base
            totals[row] += total
            by_excess[r, row] = slope
    return totals, by_base, by_excess
