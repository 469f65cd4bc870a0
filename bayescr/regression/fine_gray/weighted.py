"""Fine and Gray's weighted likelihood: the proportional one, with longer spans at risk.

Someone with a competing event at T stays at risk with weight G(t-)/G(T-). Her exposure is then
the integral of G, so she gets a second span on a curve whose clock runs at the speed G. That
keeps a pass linear in the rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.cohorts.exposure import Exposure, plain_exposure, split_curves
from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import Schema
from bayescr.data import columns
from bayescr.description import FrozenMap
from bayescr.errors import check_memory
from bayescr.nonparametric.censoring import Observation
from bayescr.numerics.arrays import Ints
from bayescr.numerics.spans import interval_of, make_spans
from bayescr.regression.one_cause import OneCause
from bayescr.spec.abilities import Ability

_PSEUDO = " It is a pseudo-likelihood."


class Weighted(OneCause):
    """The subdistribution hazard takes the place of a cause-specific one."""

    name = 'FineGray(likelihood="weighted")'
    title = "Fine-Gray for {cause} (weighted likelihood{spread})"
    effect, hazard_name, pools_exposure = (
        "subdistribution hazard ratio",
        "Subdistribution hazard",
        True,
    )
    abilities = frozenset(
        {
            Ability.LATE_ENTRY,
            Ability.FRAILTY,
            Ability.VARYING,
            Ability.PRIORS,
            Ability.PROPORTIONALITY,
        }
    )
    excuses = FrozenMap({Ability.SIMULATE: _PSEUDO, Ability.POINTWISE: _PSEUDO})
    quantities: ClassVar[tuple[str, ...]] = (
        "cif",
        "subdensity",
        "subdistribution_hazard",
        "time_lost",
    )

    def __init__(self, description: Any) -> None:
        super().__init__(description)
        self.robust = description.robust

    def effects(self, schema: Schema) -> list[str]:
        name = schema.causes.names[self.target(schema)]
        spared = f"hazard ratio in those spared {name}"
        return [self.effect if cause == name else spared for cause in schema.modelled]

    def _competing(self, schema: Schema, cohort: Cohort) -> Iterator[tuple[Ints, Observation]]:
        """Each censoring group's rows with a competing event, and its chance of being observed."""
        follow_up = cohort.follow_up
        for rows in self.censoring_groups(cohort):
            competing = ~np.isin(follow_up.event[rows], [0, self.target(schema) + 1])
            yield rows[competing], Observation(follow_up[rows])

    def exposure(self, schema: Schema, cohort: Cohort, unit: Ints) -> Exposure:
        """The subdistribution's spans at risk. This is where the weights are applied."""
        follow_up, who, cuts = cohort.follow_up, cohort.covariates, schema.cuts
        number = 1 + self.modelled(schema.causes).index(target := self.target(schema))
        alone = replace(follow_up, event=number * (follow_up.event == target + 1))
        plain = plain_exposure(schema, replace(cohort, follow_up=alone), unit)
        spans, strata, intervals = plain.spans, len(schema.strata), cuts.size - 1
        cell, into = spans.cell, spans.into
        if len(cell) == 1:  # they start at the origin, and now have to say so
            cell, into = np.vstack([cell, cell - cell % intervals]), np.vstack([into, 0 * into])
        pieces, widths = [(spans.x, spans.weight, cell, into, spans.unit)], [spans.width]
        for rows, observation in self._competing(schema, cohort):
            time = follow_up.time[rows]
            ends = np.stack([np.full(rows.size, follow_up.time.max()), time])
            interval, at_edge = interval_of(cuts, ends), observation.integral(cuts[:-1])
            curve = len(widths) * strata + who.stratum[rows]
            into = observation.integral(ends) - at_edge[interval]
            weight = 1 / observation.chance(time)
            pieces.append((who.x[rows].T, weight, curve * intervals + interval, into, unit[rows]))
            widths.append(np.tile(np.diff(at_edge, append=at_edge[-1]), (strata, 1)))
        x, weight, cell, into, unit = (
            np.concatenate(a, axis=-1) for a in zip(*pieces, strict=True)
        )
        spans = make_spans(
            x=x, weight=weight, cell=cell, into=into, unit=unit,
            units=plain.counts.shape[1], width=np.concatenate(widths),
        )  # fmt: skip
        stratum = np.tile(np.arange(strata), len(widths))
        return split_curves(schema, plain._replace(spans=spans, stratum=stratum))

    def weights(self, schema: Schema, cohort: Cohort, times: ArrayLike | None) -> pd.DataFrame:
        """Each row's weight in the subdistribution's risk set at each time."""
        follow_up = cohort.follow_up
        when = np.unique(follow_up.time[follow_up.event == self.target(schema) + 1])
        asked = when if times is None else columns.time_points("times", times)
        when = follow_up.meet(asked)
        check_memory("The table of weights", 3 * len(cohort) * when.size, "Pass fewer times.")
        entered = (follow_up.start[:, None] < when) | (follow_up.entry is None)
        weights = (entered & (when <= follow_up.time[:, None])).astype(float)
        for rows, observation in self._competing(schema, cohort):
            time = follow_up.time[rows, None]
            weights[rows] += (when > time) * observation.chance(when) / observation.chance(time)
        return pd.DataFrame(weights, cohort.frame.index, pd.Index(asked, name="time"))
