"""Family history: joining counselees to their relatives, and summing up what those say."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Table
from bayescr.errors import DataError, listing, warn
from bayescr.likelihood.exposure import exposure_of
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.arrays import Floats, Ints, Point


@dataclass(frozen=True)
class Relatives:
    """Relatives' rows, with each counselee's place among them; -1 where she has none."""

    cohort: Cohort
    family_of_row: Ints  # (relative,)
    person_of_row: Ints  # (relative,)
    family: Ints  # (counselee,)
    person: Ints  # (counselee,) her own id, whose rows are left out

    @classmethod
    def of_each_other(cls, cohort: Cohort) -> "Relatives":
        """Each row as a counselee, with the rest of her family as her relatives."""
        assert cohort.family is not None
        family, person = cohort.family.codes, np.arange(len(cohort))
        return cls(cohort, family, person, family, person)

    def of(self, counselees: Ints | slice) -> "Relatives":
        """Only these counselees, and only their families."""
        family = self.family[counselees]
        rows = np.flatnonzero(np.isin(self.family_of_row, family))
        return Relatives(
            self.cohort[rows],
            self.family_of_row[rows],
            self.person_of_row[rows],
            family,
            self.person[counselees],
        )

    def history(self, schema: Schema, draws: Point) -> tuple[Floats, Floats]:
        """D as (cause, counselee), and H as (draw, cause, counselee), of her relatives."""
        events, hazard = self._totals(schema, draws, self.family_of_row, self.family)
        if (self.person >= 0).any():
            own_events, own_hazard = self._totals(schema, draws, self.person_of_row, self.person)
            events, hazard = events - own_events, np.maximum(hazard - own_hazard, 0)
        return events, hazard

    def _totals(
        self, schema: Schema, draws: Point, of_row: Ints, wanted: Ints
    ) -> tuple[Floats, Floats]:
        groups, position = np.unique(wanted, return_inverse=True)
        rows = np.flatnonzero(np.isin(of_row, groups))
        unit = np.searchsorted(groups, of_row[rows])
        exposure = exposure_of(schema, self.cohort[rows], unit, groups.size)
        hazard = exposure.hazards(draws)
        return exposure.counts[:, position], hazard[:, :, position]


def _own_rows(schema: Schema, frame: pd.DataFrame, cohort: Cohort, family: Ints) -> Ints:
    """Each counselee's number among the people in `cohort`, or -1."""
    name = schema.model.outcome.id
    if name is None:
        return np.full(len(frame), -1)
    if name not in frame.columns:
        raise DataError(
            f"The counselees need the id column {name!r} too, so that nobody is counted as her "
            "own relative."
        )
    assert cohort.family is not None
    assert cohort.follow_up.person is not None
    theirs = columns.factorise(cohort.frame[name])
    hers = columns.factorise(columns.column(columns.complete(frame, [name]), name))
    ids = columns.positions(hers.levels, theirs.levels)[hers.codes]
    size = len(theirs.levels)
    known, first = np.unique(cohort.family.codes * size + theirs.codes, return_index=True)
    found = pd.Index(known).get_indexer(pd.Index(family * size + ids))
    return np.where((ids >= 0) & (found >= 0), cohort.follow_up.person[first[found]], -1)


def match_relatives(
    schema: Schema, frame: pd.DataFrame, relatives: Table | None, extrapolate: bool
) -> Relatives | None:
    """Read the relatives, and join them to the counselees on the frailty's column."""
    if relatives is None:
        return None
    if schema.model._frailty is None:
        raise DataError(
            "This model has no frailty, so relatives can't change a risk. Fit CauseSpecific "
            'with frailty="family".'
        )
    name = schema.model._frailty.column
    hers = columns.factorise(columns.column(columns.complete(frame, [name]), name))
    if not len(columns.as_frame(relatives, "relatives")):
        warn("relatives has no rows, so every risk is the population's.")
        return None
    cohort = schema.read(relatives, what="relatives")
    assert cohort.family is not None
    found = columns.positions(hers.levels, cohort.family.levels)
    strangers = [label for label, at in zip(hers.levels, found, strict=True) if at < 0]
    declared = any(isinstance(f[name].dtype, pd.CategoricalDtype) for f in (frame, cohort.frame))
    if strangers and not declared:
        labels = [*strangers, *cohort.family.levels]
        columns.refuse_lookalikes(name, labels, 'convert it with .astype("category")')
    if len(strangers) == len(hers.levels):
        warn(
            f"No counselee matches any relative on column {name!r}, so every risk is the "
            f"population's. The counselees have {listing(hers.levels, 3)}, and the relatives "
            f"have {listing(cohort.family.levels, 3)}."
        )
        return None
    family = found[hers.codes]
    used = np.isin(cohort.family.codes, family)
    schema.check_reach(cohort.follow_up.time[used], extrapolate, "A relative's time of")
    person = cohort.follow_up.person
    return Relatives(
        cohort,
        cohort.family.codes,
        np.arange(len(cohort)) if person is None else person,
        family,
        _own_rows(schema, frame, cohort, family),
    )
