"""Risks beside what happened: the input of `score` and `calibration`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescr import parallel
from bayescr.data import columns
from bayescr.data.columns import Label, Table
from bayescr.data.groups import read_clusters
from bayescr.data.outcome import FollowUp, Outcome, outcome_columns, read_follow_up
from bayescr.errors import DataError, check_count, listing
from bayescr.nonparametric.variance import bootstrap_weights, independent_units
from bayescr.numerics.arrays import Floats, Ints
from bayescr.posterior.fit import Fit

_RISK_DRAWS = 200


@dataclass(frozen=True)
class Validation:
    """Checked rows, on a clock that starts at each person's `given`."""

    frame: pd.DataFrame
    follow_up: FollowUp
    unit: Ints  # (row,) what is resampled
    risk: Floats  # (row,)
    truth: Floats | None  # (row,)
    cause: int
    horizon: float

    def __getitem__(self, rows: Ints) -> "Validation":
        return replace(
            self,
            frame=self.frame.iloc[rows],
            follow_up=self.follow_up[rows],
            unit=np.unique(self.unit[rows], return_inverse=True)[1],
            risk=self.risk[rows],
            truth=None if self.truth is None else self.truth[rows],
        )

    def resample(self, statistic: Callable[[Floats], Any], draws: int, seed: Any) -> Floats:
        """A statistic of the rows' weights, under each draw of the Bayesian bootstrap."""
        streams = np.random.default_rng(seed).spawn(check_count("draws", draws, least=20))
        with parallel.one_blas_thread():
            values = parallel.run(lambda rng: statistic(bootstrap_weights(self.unit, rng)), streams)
        return np.array(values)


def read_risks(frame: pd.DataFrame, name: str, risk: Any) -> Floats:
    """One probability for each row: a column's name, or the numbers themselves."""
    if not isinstance(risk, str):
        if np.ndim(risk) != 1 or len(risk) != len(frame):
            raise DataError(
                f"{name} must have one number for each of the {len(frame):,} rows, but has shape "
                f"{np.shape(risk)}. From predict, take the 'mean' of one time and one cause."
            )
        reordered = isinstance(risk, pd.Series) and not risk.index.equals(frame.index)
        if reordered and risk.index.isin(frame.index).all() and risk.index.is_unique:
            raise DataError(
                f"{name} has the data's index in another order. Pass {name}.loc[data.index] to "
                f"match by label, or {name}.to_numpy() to match by position."
            )
        frame, risk = pd.DataFrame({name: np.asarray(risk)}, frame.index), name
    values = columns.read_numbers(frame, risk)
    if (bad := (values < 0) | (values > 1)).any():
        raise DataError(
            f"{name} must lie from 0 to 1, but is {listing(values[bad][:5])} in "
            f"{columns.rows(frame, bad)}."
        )
    return values


def _from_given(frame: pd.DataFrame, follow_up: FollowUp, given: float | str) -> FollowUp:
    known = columns.times_by_row(frame, "given", given)
    if (bad := (follow_up.time <= known) & (known > 0)).any():
        raise DataError(
            f"Follow-up ends by given in {columns.rows(frame, bad)}. Keep only those who are "
            "event-free and followed after it."
        )
    entry = None if follow_up.entry is None else np.maximum(follow_up.entry - known, 0)
    return replace(follow_up, time=follow_up.time - known, entry=entry)


def read_validation(
    data: Table,
    outcome: Outcome,
    risk: Any,
    *,
    cause: Label,
    horizon: float,
    given: float | str | None,
    relatives: Table | None,
    cluster: str | None,
    missing: str,
    extrapolate: bool,
    truth: Any = None,
    also: Sequence[str] = (),
) -> Validation:
    """Check the arguments that `score` and `calibration` share."""
    whole = columns.as_frame(data)
    named = [value for value in (given, risk, truth) if isinstance(value, str)]
    if isinstance(risk, Fit):
        named += risk.model._predictors()
        if cluster is None and risk.model._family in whole.columns:
            cluster = risk.model._family
        if relatives is data and risk.model.outcome.id is None:
            raise DataError(
                "The relatives are the data itself, so each person's own outcome would predict "
                "her risk. Give the model's Outcome an id=, or use cross_validate."
            )
    elif relatives is not None:
        raise DataError("relatives can be used only when risk is a fit.")
    needed = [*outcome_columns(outcome), cluster, *named, *also]
    frame = columns.complete(whole, needed, missing)
    kept = ~np.any([columns.is_missing(whole[name]) for name in needed if name], axis=0)
    design = risk.model.ascertainment if isinstance(risk, Fit) else None
    if design and design.proband in frame.columns and frame[design.proband].any():
        raise DataError(
            "Probands are cases by selection, so their risks can't be scored. Leave their rows out "
            "of the data, and keep them among the relatives."
        )
    clusters = read_clusters(frame, cluster)
    family = None if clusters is None else clusters.codes
    follow_up = read_follow_up(frame, outcome, family=family)
    if follow_up.has_split_rows():
        raise DataError(
            "A risk is scored on one row a person. Merge each person's start-stop rows into one, "
            "with the covariates that were known when the risk was given."
        )
    r, when = follow_up.causes.find(cause), columns.time_points("horizon", horizon)
    if when.size > 1:
        raise DataError("Score one horizon at a time.")
    follow_up = follow_up if given is None else _from_given(frame, follow_up, given)

    def numbers(name: str, value: Any) -> Floats:
        if isinstance(value, str):
            return read_risks(frame, name, value)
        return read_risks(whole, name, value)[kept]

    if isinstance(risk, Fit):
        names = risk._schema.causes.names
        name = (
            follow_up.causes.names[r]
            if follow_up.causes.names[r] in names
            else follow_up.causes.values[r]
        )
        ask: dict[str, Any] = {"horizons": when, "given": given, "relatives": relatives}
        table = risk.predict(frame, **ask, cause=name, draws=_RISK_DRAWS, extrapolate=extrapolate)
        risks = np.clip(table["mean"].to_numpy(), 0, 1)
    else:
        risks = numbers("risk", risk)
    truth = None if truth is None else numbers("truth", truth)
    unit = independent_units(follow_up, family)
    return Validation(frame, follow_up, unit, risks, truth, r, float(when[0]))
