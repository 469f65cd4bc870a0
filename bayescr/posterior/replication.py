"""Outcomes drawn from a fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Table
from bayescr.data.outcome import FollowUp
from bayescr.errors import DataError, check_memory
from bayescr.likelihood.parameters import take
from bayescr.likelihood.schema import Cohort, Schema, read_family
from bayescr.nonparametric.censoring import draw_censoring
from bayescr.numerics.arrays import Point
from bayescr.numerics.incidence import draw_events
from bayescr.posterior.hazards import hazards_of


def read_template(
    schema: Schema, data: Table, censor: float | str | None, extrapolate: bool
) -> Cohort:
    """The people to simulate, censored at `censor` if that is given or they have no outcome."""
    model, frame = schema.model, columns.as_frame(data)
    outcome = model.outcome
    if censor is None and {outcome.time, outcome.event} & set(frame.columns):
        cohort = schema.read(frame)
    else:
        if censor is None and np.isinf(schema.cuts[-1]):
            raise DataError("Say when follow-up ends with censor=, a time or a column of times.")
        frame = columns.complete(frame, [*model._predictors(), model._family, outcome.entry])
        end = columns.times_by_row(frame, "censor", schema.cuts[-1] if censor is None else censor)
        entry = None if outcome.entry is None else columns.read_times(frame, outcome.entry)
        if entry is not None and (bad := entry >= end).any():
            raise DataError(f"Entry is not before censor in {columns.rows(frame, bad)}.")
        follow_up = FollowUp(end, np.zeros(len(frame), np.intp), entry, None, schema.causes)
        cohort = Cohort(frame, follow_up, schema.covariates(frame), read_family(model, frame))
    schema.check_reach(cohort.follow_up.time, extrapolate)
    return cohort


def replicates(
    schema: Schema, draws: Point, cohort: Cohort, rng: np.random.Generator
) -> Iterator[FollowUp]:
    """One replicate for each draw, with new frailties, the same entry and like censoring."""
    real = cohort.follow_up
    for index in range(len(draws["coef"])):
        hazards = hazards_of(schema, take(draws, [index]), cohort.covariates)
        if cohort.family is not None and "chol" in draws:
            shape = (len(schema.modelled), len(cohort.family.levels))
            frailty = draws["chol"][index] @ rng.standard_normal(shape)
            hazards.log_risk[0] += frailty[:, cohort.family.codes]
        time, cause = draw_events(hazards, np.array(real.start), rng.random((2, len(cohort))))
        end = draw_censoring(real, rng)
        yield replace(real, time=np.minimum(time, end), event=np.where(time <= end, cause + 1, 0))


def simulate(
    schema: Schema, draws: Point, cohort: Cohort, rng: np.random.Generator
) -> pd.DataFrame:
    """The frame that `Fit.simulate` returns."""
    outcome, size = schema.model.outcome, len(draws["coef"])
    check_memory(f"{size:,} replicates", size * cohort.frame.size, "Ask for fewer draws at a time.")
    if "draw" in cohort.frame.columns and size > 1:
        raise DataError("The data has a column 'draw', which would be overwritten. Rename it.")
    labels = pd.Index([outcome.censored, *schema.causes.values])
    frames = []
    for index, follow_up in enumerate(replicates(schema, draws, cohort, rng)):
        frame = cohort.frame.copy(deep=False)
        frame[outcome.time], frame[outcome.event] = follow_up.time, labels[follow_up.event].array
        frames.append(frame if "draw" in frame.columns else frame.assign(draw=index))
    return pd.concat(frames)
