"""Checking the training data, and learning levels, knots and cuts from it."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayescr.cohorts.genes import likely_states, read_tests, with_states
from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import NO_STRATA, Schema, read_outcomes
from bayescr.data import columns
from bayescr.data.columns import Table
from bayescr.data.design import Design, refuse_redundant
from bayescr.data.doubts import warn_of_codes
from bayescr.data.labels import Factor, find_levels
from bayescr.data.outcome import Causes
from bayescr.errors import DataError, listing
from bayescr.spec.model import ModelSpec


def learn_designs(model: ModelSpec, causes: Causes, learn: Callable[[str], Design]) -> list[Design]:
    """Each modelled cause's design, where `learn` makes one from a formula."""
    wanted = model.modelled(causes)
    if isinstance(model.covariates, str):
        return [learn(model.covariates)] * len(wanted)
    given = {causes.find(cause): text for cause, text in model.covariates.items()}
    if sorted(given) != wanted or len(given) < len(model.covariates):
        names = listing([causes.names[r] for r in wanted], 30)
        raise DataError(
            f"covariates needs one formula for each of the causes {names}, but has "
            f'{listing(model.covariates, 30)}. Use "1" for no covariates.'
        )
    designs = {text: learn(text) for text in dict.fromkeys(given.values())}
    return [designs[given[r]] for r in wanted]


def read_strata(model: ModelSpec, frame: pd.DataFrame) -> Factor:
    """Each row's stratum."""
    if model.strata is None:
        return Factor(np.zeros(len(frame), np.intp), [NO_STRATA])
    return find_levels(columns.column(frame, model.strata))


def with_likely_states(model: ModelSpec, frame: pd.DataFrame) -> pd.DataFrame:
    """Rows to learn a formula from, in which an untested person comes in several states."""
    if not model.genes:
        return frame
    rows, state = likely_states(read_tests(frame, model.genes))
    return with_states(frame.iloc[rows], model.genes, state)


def learn(model: ModelSpec, data: Table, missing: str = "raise") -> tuple[Schema, Cohort]:
    """Check the training data, and learn the schema from it."""
    frame = model.complete(data, missing)
    follow_up, family, states = read_outcomes(model, frame, None, None)
    seen, known = follow_up, frame
    if follow_up.known is not None:
        seen, known = follow_up[follow_up.known], frame[follow_up.known]
    seen.require_events(model.outcome)
    counted = np.isin(seen.event - 1, model.modelled(seen.causes))
    if not counted.any():
        raise DataError("There are no events of the cause that the model is for.")
    if not seen.time.any():
        raise DataError(f"Every time in column {model.outcome.time!r} is 0: nobody was at risk.")
    stratum, strata = read_strata(model, known := with_likely_states(model, known))
    designs = learn_designs(model, seen.causes, partial(Design.learn, frame=known, stratum=stratum))
    cuts, first_entry = model.cuts(seen, counted), float(seen.start.min())
    schema = Schema(model, seen.causes, designs, np.zeros(1), strata, cuts, first_entry, states)
    if schema.varying.size and cuts.size < 3:
        raise DataError("A time-varying effect needs a baseline with two or more intervals.")
    # Other cuts than the user's are the data's own times.
    cohort = schema.cohort(frame, follow_up.on(cuts) if model.baseline.cuts else follow_up, family)
    rows, raw, weight = cohort.likely()
    for included in np.unique(schema.included, axis=0):
        names = list(itertools.compress(schema.terms, included))
        refuse_redundant(raw.x[:, included], names, raw.stratum, model.strata)
    for name in {name for design in designs for name in design.ranges}:
        warn_of_codes(known, name, columns.read_numbers(known, name))
    if model.strata is not None:
        ends = pd.DataFrame({"in": follow_up.start[rows], "out": follow_up.time[rows]})
        ends = ends.groupby(raw.stratum).agg({"in": "min", "out": "max"})
        schema = replace(schema, observed=ends.to_numpy())
    center, who = np.average(raw.x, axis=0, weights=weight), cohort.covariates
    by_state = None if who.tests is None else who.x_by_state - center
    who = replace(who, x=who.x - center, x_by_state=by_state)
    return replace(schema, center=center), replace(cohort, covariates=who)
