"""The log densities of the distributions. Together with the priors, these define the models."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescr.data.outcome import Causes, FollowUp
from bayescr.nonparametric.censoring import Observation
from bayescr.numerics.arrays import Floats
from bayescr.symbolic.op import Call, Remembered


class Rows(NamedTuple):
    """Each row's hazards and the span over which it is observed, as tensors."""

    log_baseline: Any  # (stratum, interval, cause)
    log_risk: Any  # (row, cause)
    cuts: Any  # (interval + 1,)
    stratum: Any  # (row,)
    entry: Any  # (row,) or None

    def _at(self, table: Any, time: Any) -> tuple[Any, Any]:
        """A (stratum, interval, cause) table at each row's time, and how far into the interval."""
        interval = (time[:, None] > self.cuts[1:-1]).sum(axis=1)  # closed on the right
        cells = table.reshape((-1, table.shape[2]))
        return cells[self.stratum * table.shape[1] + interval], time - self.cuts[interval]

    def log_hazard(self, time: Any) -> Any:
        """As (row, cause)."""
        return self._at(self.log_baseline, time)[0] + self.log_risk

    def cumulative(self, time: Any) -> Any:
        """The hazards' integrals from the origin, as (row, cause)."""
        rate = pt.exp(self.log_baseline)
        whole = rate * pt.concatenate([pt.diff(self.cuts[:-1]), [0.0]])[:, None]
        own, into = self._at(rate, time)
        before = self._at(whole.cumsum(axis=1) - whole, time)[0]
        return (before + own * into[:, None]) * pt.exp(self.log_risk)


def add_up(values: Any, unit: Any) -> Any:
    """The sums over each unit's rows."""
    return pt.zeros((unit.max() + 1, *tuple(values.shape)[1:]))[unit].inc(values)


def proportional(
    rows: Rows,
    time: Any,
    had: Any,
    hazard: Any,
    family: Any,
    integral: Callable[[Any, Any], Any] | None,
) -> Any:
    """The log hazards at the events, plus each family's log I or else each row's -H."""
    at_events = (had * rows.log_hazard(time)).sum(axis=1)
    if integral is None:
        return at_events - hazard.sum(axis=1)
    return add_up(at_events, family) + integral(add_up(had, family), add_up(hazard, family))


def cause_specific(
    value: Any, rows: Rows, causes: int, family: Any, integral: Callable[[Any, Any], Any] | None
) -> Any:
    """Section 2 of Gorfine et al. (2014)."""
    time, had = value[:, 0], pt.eq(value[:, 1, None], np.arange(causes) + 1)
    hazard = rows.cumulative(time)
    if rows.entry is not None:
        hazard -= rows.cumulative(rows.entry)
    return proportional(rows, time, had, hazard, family, integral)


class _WeightedExposure(Call):
    """From the cuts, entries and outcomes to each row's weighted time in each interval."""

    def __init__(self, edges: int, cause: int) -> None:
        self._edges, self._cause, self._exposure = edges, cause, Remembered(self._compute)

    def _compute(self, joined: Floats) -> Floats:
        cuts, (entry, time, event) = joined[: self._edges], joined[self._edges :].reshape(3, -1)
        kind = np.where(event == self._cause, 1, 2 * (event > 0))
        late = entry if entry.any() else None
        seen = Observation(FollowUp(time, kind, late, None, Causes([1, 2], [1, 2])))
        own = np.diff(np.clip(cuts, entry[:, None], time[:, None]))
        after = np.diff(seen.integral(np.clip(cuts, time[:, None], time.max())))
        return (own + (kind == 2)[:, None] * after / seen.chance(time)[:, None]).ravel()

    def evaluate(self, joined: Floats) -> tuple[Floats, Floats]:
        return self._exposure(joined).copy(), np.empty(0)


def weighted_fine_gray(
    value: Any,
    rows: Rows,
    edges: int,
    cause: int,
    family: Any,
    integral: Callable[[Any, Any], Any] | None,
) -> Any:
    """After a competing event at T, a person stays at risk with the weight G(t-) / G(T-)."""
    entry = 0 * value[:, 0] if rows.entry is None else rows.entry
    flat = _WeightedExposure(edges, cause).on(rows.cuts, entry, value.T)[0]
    exposure = pytensor.gradient.disconnected_grad(flat).reshape((-1, edges - 1, 1))
    hazard = (exposure * pt.exp(rows.log_baseline)[rows.stratum]).sum(axis=1) * pt.exp(
        rows.log_risk
    )
    return proportional(
        rows, value[:, 0], pt.eq(value[:, 1, None], cause), hazard, family, integral
    )


def full_fine_gray(value: Any, rows: Rows, causes: int, cause: int) -> Any:
    """The cause has F(t) = 1 - e^{-a(t)}, and the others share the e^{-a(τ)} that it leaves."""
    time, event = value[:, 0], value[:, 1]
    own = np.arange(causes) == cause - 1
    a_end = rows.cumulative(pt.full_like(time, rows.cuts[-1]))[:, cause - 1]

    def at(time: Any) -> tuple[Any, Any, Any]:
        hazard = rows.cumulative(time)
        a, b = hazard[:, cause - 1], (hazard * ~own).sum(axis=1)
        return a, b, pt.log(pt.exp(a - a_end - b) - pt.expm1(a - a_end) + 1e-300) - a

    a, b, log_survival = at(time)
    at_events = (pt.eq(event[:, None], np.arange(causes) + 1) * rows.log_hazard(time)).sum(axis=1)
    rest = pt.switch(pt.eq(event, 0), log_survival, pt.switch(pt.eq(event, cause), -a, -a_end - b))
    return at_events + rest - (0 if rows.entry is None else at(rows.entry)[2])
