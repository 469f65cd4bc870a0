"""The one rule for when two times are equal: when they differ by no more than rounding.

Times are tied once, as they are read, so that later code can compare them exactly.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayescr.numerics.arrays import Bools, Floats

_DOUBLE = 1e-11  # relative; wide enough for a difference of calendar years
_SINGLE = 3e-7
_SAMPLE = 1000


@np.errstate(over="ignore", invalid="ignore")
def precision(*sources: Any) -> float:
    """The relative error of the roughest of these. Stata's floats stay rough in any type."""
    for times in map(np.ravel, sources):
        some = times[:: -(-times.size // _SAMPLE) or 1]
        if (some.astype(np.float32) == some).all() and (some * 64 % 1 > 0).any():
            return _SINGLE
    return _DOUBLE


def same(first: Any, second: Any, error: float = 0.0) -> Bools:
    """Which times are equal. Infinite and missing ones never are."""
    error = error or precision(first, second)
    with np.errstate(invalid="ignore"):
        return np.abs(first - second) <= error * np.minimum(np.abs(first), np.abs(second))


def later(first: Any, second: Any, error: float = 0.0) -> Bools:
    """Which of the first times come after the second."""
    return (first > second) & ~same(first, second, error)


def snap(times: Any, anchors: Floats, error: float = 0.0) -> Floats:
    """The times, with an anchor's exact value where they equal one."""
    error, anchors = error or precision(times, anchors), np.sort(anchors)
    nearest = anchors[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, times)]
    return np.where(same(times, nearest, error), nearest, times)


def tie(*columns: Floats, error: float = 0.0, scale: float = 0.0) -> list[Floats]:
    """The columns, in which each run of equal times has the exact value of its first.

    A short time is often the difference of longer ones, and has their error: that of the median
    time, or of `scale`. Zero stays apart, since people add tiny amounts to it on purpose.
    """
    ordered = np.concatenate(columns)
    ordered.sort()
    error, gap = error or precision(*columns), np.diff(ordered)
    scale = max(scale, ordered[ordered.size // 2])
    at = np.flatnonzero((gap > 0) & (gap <= error * max(scale, ordered[-1])))
    at = at[(gap[at] <= error * np.maximum(ordered[at + 1], scale)) & (ordered[at] > 0)]
    if not at.size:
        return list(columns)
    lower, moved = ordered[at], ordered[at + 1]
    starts = np.append(True, lower[1:] != moved[:-1])
    target, tied = lower[starts][np.cumsum(starts) - 1], [times.copy() for times in columns]
    for times in tied:
        rows = np.flatnonzero(
            np.isin(times, moved) if at.size < 50 else pd.Index(times).isin(moved)
        )
        times[rows] = target[np.searchsorted(moved, times[rows])]
    return tied
