"""The likelihood of families that were selected: each is divided by its chance of that.

The chance is made of the likelihoods of made-up people, so the usual kernel computes it:

- that all survive to entry is I(0, H), the likelihood of the family censored at entry;
- that the proband has an event by age a is 1 - I(0, H(a)), from her censored at a;
- that she has cause c by then is ∫ λ_c(t) I(e_c, H(t)) dt, from her with that event at each node.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from bayescr.cohorts.merging import firsts, patterns
from bayescr.cohorts.schema import Cohort, Schema
from bayescr.data import columns
from bayescr.data.outcome import FollowUp
from bayescr.data.times import later
from bayescr.errors import DataError, listing, name_rows, warn
from bayescr.likelihood.base import Likelihood
from bayescr.likelihood.proportional import Proportional
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.rules import Rule

_PANELS = 8  # at least, each with three Gauss-Legendre nodes


def read_probands(schema: Schema, cohort: Cohort, unit: Ints) -> tuple[Ints, Floats]:
    """Each unit's proband's row, and her age at recruitment."""
    design, frame, follow_up = schema.model.ascertainment, cohort.frame, cohort.follow_up
    assert design is not None
    if follow_up.has_split_rows():
        raise DataError("ascertainment can't be combined with start-stop rows. Use one row each.")
    flag = columns.read_flags(columns.complete(frame, [design.proband]), design.proband)
    # Without a frailty the rows are independent, and only the probands' are conditioned.
    if schema.model.frailty is not None and cohort.family is not None:
        if (bad := np.bincount(unit, flag) != 1).any():
            names = listing(np.array(cohort.family.levels, object)[bad])
            raise DataError(f"Each family needs one proband in {design.proband!r}, unlike {names}.")
    elif not flag.any():
        raise DataError(f"Column {design.proband!r} marks no proband.")
    rows = np.flatnonzero(flag)
    age = columns.times_by_row(frame.iloc[rows], "age", design.age)
    event, time = follow_up.event[rows], follow_up.time[rows]
    had = event > 0 if design.cause is None else event == 1 + schema.causes.find(design.cause)
    if (bad := ~had | later(time, age) | (age == 0)).any():
        raise DataError(
            f"The proband has not had the event by {design.age!r} in "
            f"{name_rows(frame.iloc[rows], bad)}. Correct them, or the ascertainment's cause=."
        )
    if design.cause is None and len(schema.modelled) > 1 and rows.size > 20 and not np.ptp(event):
        name = schema.causes.names[event[0] - 1]
        warn(f"Every proband had {name!r}. If that is why, pass Ascertainment(cause={name!r}).")
    return rows, age


def _nodes(cuts: Floats, start: Floats, age: Floats) -> tuple[Ints, Floats, Floats]:
    """For integrals from each start to each age: the nodes' owners, times and weights."""
    edges = np.append(cuts[:-1], max(age.max(), *cuts[np.isfinite(cuts)]))
    steps = -(-_PANELS // (edges.size - 1))
    edges = np.interp(np.arange((edges.size - 1) * steps + 1) / steps, np.arange(edges.size), edges)
    edges = np.union1d(edges, edges[1] / np.array([4, 16]))  # the frail go first, and fast
    low, high = np.maximum(edges[:-1], start[:, None]), np.minimum(edges[1:], age[:, None])
    owner, panel = np.nonzero(high > low)
    low, half = low[owner, panel, None], (high - low)[owner, panel, None] / 2
    z, weight = np.polynomial.legendre.leggauss(3)
    return owner.repeat(z.size), (low + half * (1 + z)).ravel(), (half * weight).ravel()


class Selected(Likelihood):
    """The proportional likelihood, less each unit's log chance of having been selected."""

    _unit: Ints  # (chance,) whose it is
    _owner: Ints  # (summand,) the chance that it adds to
    _term: Ints  # (summand,) the made-up person whose likelihood it is

    def __init__(self, schema: Schema, cohort: Cohort, unit: Ints, rule: Rule | None) -> None:
        self._seen = Proportional(schema, cohort, unit, rule)
        super().__init__(self._seen.exposure, unit)
        design, start = schema.model.ascertainment, cohort.follow_up.start
        self._complement, event = design is not None and design.cause is None, 0
        if design is None:
            rows = np.unique(cohort.follow_up.first_rows())
            time, entry, made_up = start[rows], None, unit[rows]
            self._unit = self._owner = self._term = np.arange(self.ones.size)
            self._weight = np.ones(self.ones.size)
        else:
            rows, time = read_probands(schema, cohort, unit)
            self._unit, self._owner, self._weight = unit[rows], np.arange(rows.size), 1 + 0 * time
            if design.cause is not None:
                self._owner, time, self._weight = _nodes(schema.cuts, start[rows], time)
                rows, event = rows[self._owner], 1 + schema.causes.find(design.cause)
            who = cohort.covariates[rows]
            self._term = patterns([time, start[rows], who.stratum, *who.x.T], rows.size)
            first = firsts(self._term)
            rows, time, made_up = rows[first], time[first], self._term[first]
            entry = start[rows]
        follow_up = FollowUp(time, np.full(rows.size, event), entry, None, schema.causes)
        people = replace(cohort, follow_up=follow_up, covariates=cohort.covariates[rows])
        self._made_up = Proportional(schema, people, made_up, rule)

    @property
    def work(self) -> float:
        return self._seen.work + self._made_up.work

    def with_rule(self, rule: Rule) -> Self:
        other = copy.copy(self)
        other._seen, other._made_up = self._seen.with_rule(rule), self._made_up.with_rule(rule)
        return other

    def evaluate(self, point: Point, weight: Floats | None) -> tuple[Floats, Point]:
        (values, gradient), logs = (
            self._seen.evaluate(point, weight),
            self._made_up.pointwise(point),
        )
        if self._complement:
            chance = -np.expm1(np.minimum(logs[self._term], -1e-300))
            logs, slopes = np.log(chance), 1 - 1 / chance
        elif self._owner is self._term:  # in logs: a large family's chance would underflow
            slopes = self._weight
        else:
            terms = self._weight * np.exp(logs[self._term])
            chance = np.bincount(self._owner, terms).astype(float)
            logs, slopes = np.log(chance), terms / chance[self._owner]
        if weight is not None:
            slopes = np.bincount(self._term, slopes * weight[self._unit[self._owner]]).astype(float)
            less = self._made_up.evaluate(point, slopes)[1]
            gradient = {name: by - less[name] for name, by in gradient.items()}
        return values - np.bincount(self._unit, logs, values.size), gradient
