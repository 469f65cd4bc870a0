"""Who is at risk at each distinct time, and the product-limit estimates that follow.

At a tied time, events come first, then censoring, then entry.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescr.data.outcome import FollowUp
from bayescr.numerics.arrays import Floats


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Numerator / denominator, and 0 where the denominator is not positive."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def before(values: Floats, first: float) -> Floats:
    """A step function's values just before each time, along the last axis."""
    return np.concatenate([np.full((*values.shape[:-1], 1), first), values[..., :-1]], axis=-1)


def step_at(time: Floats, values: Floats, when: Floats, first: float = 0.0) -> Floats:
    """A right-continuous step function, along the last axis, at the times `when`."""
    index = np.searchsorted(time, when, side="right") - 1
    return np.where(index >= 0, values[..., index], first)


@dataclass(frozen=True)
class Counts:
    """The frequency table of one group."""

    time: Floats  # (time,) increasing
    at_risk: Floats  # (time,) entered before it, and not gone before it
    events: Floats  # (cause, time)
    censored: Floats  # (time,)

    @cached_property
    def hazard(self) -> Floats:
        """Each cause's events over those at risk, (cause, time)."""
        return ratio(self.events, self.at_risk)

    @cached_property
    def survival(self) -> Floats:
        """Kaplan-Meier's estimate of being free of every event, (time,)."""
        return np.cumprod(np.maximum(1 - ratio(self.events.sum(axis=0), self.at_risk), 0))

    @cached_property
    def increment(self) -> Floats:
        """The probability of each event at each time, (cause, time)."""
        return before(self.survival, 1.0) * self.hazard

    @cached_property
    def cif(self) -> Floats:
        """Aalen and Johansen's estimate, (cause, time)."""
        return np.minimum(np.cumsum(self.increment, axis=1), 1.0)

    @cached_property
    def observable(self) -> Floats:
        """How many would be under observation at each time if nobody had an event, (time,).

        This is n·G(t-) with censoring alone, and carries Geskus's (2011) truncation weight too
        under late entry. Its reciprocal is the probability mass that one event stands for.
        """
        return ratio(self.at_risk, before(self.survival, 1.0))

    def first_gap(self) -> float | None:
        """The first time after which nobody is at risk, though more enter later."""
        staying = self.at_risk - self.events.sum(axis=0) - self.censored
        next_at_risk, emptied = self.at_risk[1:], (self.at_risk > 0) & (staying <= 0)
        gaps = np.flatnonzero(emptied[:-1] & ((next_at_risk == 0) | (self.survival[:-1] == 0)))
        return float(self.time[gaps[0]]) if gaps.size else None


class RiskSets:
    """Rows sorted once, so that they can be counted under many sets of weights."""

    def __init__(self, follow_up: FollowUp, also: Floats | None = None) -> None:
        """The times are those of exit and entry, and any in `also`."""
        self.follow_up, rows = follow_up, len(follow_up)
        times = [t for t in (follow_up.time, follow_up.entry, also) if t is not None]
        self.time, position = np.unique(np.concatenate(times), return_inverse=True)
        self.exit = position[:rows]
        self.entry = None if follow_up.entry is None else position[rows : 2 * rows]
        self._outcome = follow_up.event * self.time.size + self.exit

    def count(self, weight: Floats | None = None, rows: slice | np.ndarray = slice(None)) -> Counts:
        """The table of some rows, on everyone's times."""
        size, kinds = self.time.size, len(self.follow_up.causes.names) + 1
        flat = np.bincount(self._outcome[rows], weight, kinds * size)
        table: Floats = flat.astype(float, copy=False).reshape(kinds, size)
        leaving = table.sum(axis=0)
        change: Floats = leaving
        if self.entry is not None:
            change = leaving - np.bincount(self.entry[rows], weight, size)
        at_risk = np.cumsum(change[::-1])[::-1]
        if weight is not None and self.entry is not None:  # rounding must not leave a remnant
            at_risk = np.where(at_risk > 1e-9, np.maximum(at_risk, leaving), leaving)
        return Counts(self.time, at_risk, table[1:], table[0])
