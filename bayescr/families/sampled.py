"""Frailties that the sampler draws, as standard normals. A fit keeps none of them."""

import numpy as np

from bayescr.cohorts.exposure import Expose
from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import Schema
from bayescr.families.base import Family, Integral
from bayescr.families.mixture import Mixture
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.rules import Rule


class Sampled(Family):
    """Given its frailties, a family is one that has none, with its hazards multiplied."""

    closed_form = False

    def __init__(
        self, schema: Schema, cohort: Cohort, group: Ints, expose: Expose, rule: Rule | None
    ) -> None:
        self._inner = (Mixture if schema.model.mixed else Family)(
            schema, cohort, group, expose, None
        )
        self.seen, self.exposure, self.rule = self._inner.seen, self._inner.exposure, None

    @property
    def work(self) -> float:
        return self._inner.work

    def integrate(
        self, at_events: Floats, hazard: Floats, point: Point, weight: Floats | None
    ) -> Integral:
        chol, scaled, events = point["chol"], point["frailty_scaled"], self.exposure.counts
        frailty = (chol @ scaled).take(owner := self._inner.owner, axis=1)
        factor = np.exp(frailty)
        found = self._inner.integrate(
            at_events + (events * frailty).sum(axis=0), hazard * factor, {}, weight
        )
        multiplier = found.multiplier * factor
        by = np.array(
            [np.bincount(owner, one) for one in found.share * events - multiplier * hazard]
        )
        gradient = {"chol": by @ scaled.T, "frailty_scaled": chol.T @ by}
        return Integral(found.values, found.share, multiplier, gradient)
