"""The interface to a family's dependence, with unrelated people as its default.

A family takes its members' events and cumulative hazards. For fitting, LOO and ascertainment it
gives back each family's log likelihood with its gradient; for prediction, weighted points for a
counselee's unknowns.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescr.cohorts.exposure import Expose
from bayescr.cohorts.relatives import Relatives
from bayescr.cohorts.schema import Cohort, Schema
from bayescr.errors import DataError
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.incidence import Points, certain
from bayescr.numerics.rules import Rule


class Integral(NamedTuple):
    """Each family's log likelihood, and the slopes of their weighted sum."""

    values: Floats  # (family,)
    share: Floats  # (unit,) in the log hazards at the events
    multiplier: Floats  # (cause, unit) in minus the cumulative hazards
    gradient: Point  # in the family's own parameters


class Counselees(NamedTuple):
    """What is known of some people who are event-free, under some draws."""

    hazard: Floats  # (draw, cause, row) each one's own, over her event-free time
    relatives: Relatives | None
    causes: list[int]  # those to take account of, as if there were no others
    method: str


class Family:
    """Independent people. `group` numbers each row's family from 0."""

    parameters: ClassVar[tuple[str, ...]] = ()
    closed_form: ClassVar[bool] = True  # whether `numerics.exposure.exposure_pass` computes it

    def __init__(
        self, schema: Schema, cohort: Cohort, group: Ints, expose: Expose, rule: Rule | None
    ) -> None:
        self.exposure, self.rule = expose(schema, cohort, group), rule

    @property
    def work(self) -> float:
        """The rough cost of `integrate`, in spans times causes."""
        nodes = 0 if self.rule is None else self.rule.log_weight.size
        return self.exposure.counts.shape[1] * nodes / 2

    def integrate(
        self, at_events: Floats, hazard: Floats, point: Point, weight: Floats | None
    ) -> Integral:
        """From the exposure's units to the families. Without `weight`, only `values` is of use."""
        weight = np.ones(at_events.size) if weight is None else weight
        multiplier = np.tile(weight, (len(hazard), 1))
        return Integral(at_events - hazard.sum(axis=0), weight, multiplier, {})

    @classmethod
    def given_history(
        cls, schema: Schema, draws: Point, people: Counselees
    ) -> Iterator[tuple[Any, Points]]:
        """The counselees' unknowns, in batches: which draws, and their points."""
        size, _, rows = people.hazard.shape
        yield slice(None), certain(size, rows, len(people.causes))

    @classmethod
    def draw(cls, schema: Schema, draw: Point, cohort: Cohort, rng: np.random.Generator) -> Floats:
        """New log frailties, as (cause, row)."""
        return np.zeros((len(schema.modelled), len(cohort)))

    def estimates(self, draws: Point, prob: float) -> Floats:
        """Each frailty's mean, SD, interval, mode and events, as (unit, cause, 6)."""
        raise DataError('This model has no frailty. Fit one with frailty="family".')
