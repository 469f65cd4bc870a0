"""Merging the terms of a log likelihood that are alike, where that shortens a pass."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescr.numerics.arrays import Floats, Ints
from bayescr.numerics.spans import Spans, make_spans

_PAYS = 0.9  # the share of terms that may be left
_LARGEST_FAMILY = 12  # larger ones are hardly ever alike


def patterns(arrays: Iterable[Any], size: int) -> Ints:
    """Number from 0, by first appearance, the positions at which every array is the same."""
    pattern: Any = np.zeros(size, np.intp)
    for values in arrays:
        codes, seen = pd.factorize(values)
        pattern, distinct = pd.factorize(pattern * len(seen) + codes)
        if len(distinct) == size:
            break
    return np.asarray(pattern)


def firsts(pattern: Ints) -> Ints:
    """Where each of those patterns first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(pattern), prepend=-1))


def _alike_spans(spans: Spans, causes: int) -> tuple[Spans, Floats, Floats] | None:
    """Without frailty the total is linear in exposure, so spans need only share x and cells."""
    pattern = patterns([*spans.x, *spans.cell], spans.unit.size)
    if (size := int(pattern.max()) + 1) > _PAYS * pattern.size:
        return None
    first, weight = firsts(pattern), np.bincount(pattern, spans.weight)
    into = np.array([np.bincount(pattern, spans.weight * end) / weight for end in spans.into])
    fewer = make_spans(
        x=spans.x[:, first], weight=weight, cell=spans.cell[:, first], into=into,
        unit=np.arange(size), units=size, width=spans.width,
    )  # fmt: skip
    return fewer, np.zeros((causes, size)), np.ones(size)


def _alike_families(spans: Spans, counts: Floats) -> tuple[Spans, Floats, Floats] | None:
    """Families with the same events and the same spans have the same integral."""
    own = patterns([*spans.into, *spans.x, *spans.cell, spans.weight], spans.unit.size)
    units, place = counts.shape[1], np.arange(own.size) - spans.first[spans.unit]
    members, small = np.full((_LARGEST_FAMILY + 1, units), -1), place < _LARGEST_FAMILY
    members[place[small], spans.unit[small]] = own[np.lexsort((own, spans.unit))][small]
    members[-1, spans.unit[~small]] = spans.unit[~small]
    pattern = patterns([*members, *counts], units)
    if (size := int(pattern.max()) + 1) > _PAYS * units:
        return None
    first = firsts(pattern)
    kept = np.flatnonzero(first[pattern[spans.unit]] == spans.unit)
    fewer = make_spans(
        x=spans.x[:, kept], weight=spans.weight[kept], cell=spans.cell[:, kept],
        into=spans.into[:, kept], unit=pattern[spans.unit[kept]], units=size, width=spans.width,
    )  # fmt: skip
    return fewer, counts.take(first, axis=1), np.bincount(pattern).astype(float)


def merged(spans: Spans, counts: Floats, frailty: bool) -> tuple[Spans, Floats, Floats]:
    """Spans, counts and units' weights that give the same total."""
    fewer = _alike_families(spans, counts) if frailty else _alike_spans(spans, len(counts))
    return fewer or (spans, counts, np.ones(counts.shape[1]))
