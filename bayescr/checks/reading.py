"""Reading the data that a fit is checked against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescr.data import columns
from bayescr.data.columns import Table
from bayescr.data.groups import read_clusters
from bayescr.errors import DataError
from bayescr.likelihood.schema import Cohort
from bayescr.posterior.fit import Fit
from bayescr.spec.model import ModelSpec


def with_clusters(model: ModelSpec, cohort: Cohort, cluster: str | None) -> Cohort:
    """The cohort with `cluster` as its families, which can't undo a model's own."""
    if cluster is None or cluster == model._family:
        return cohort
    if model._family is not None:
        raise DataError(
            f"This model's unit is {model._family!r}, so it can't be checked by {cluster!r}."
        )
    return replace(cohort, family=read_clusters(cohort.frame, cluster))


def read_for(
    fit: Fit,
    data: Table,
    cluster: str | None,
    missing: str,
    also: Sequence[str] = (),
    later: bool = False,
) -> Cohort:
    """Rows like a fit's training data, within its follow-up unless `later` ones will do."""
    if not isinstance(fit, Fit):
        raise DataError(f"This takes a fit, from model.fit(data), not a {type(fit).__name__}.")
    frame = columns.complete(data, [*fit.model._columns(), cluster, *also], missing)
    cohort = fit._schema.read(frame)
    if cohort.follow_up.time.max() > fit.cuts[-1] and not later and fit.model._kind != "pseudo":
        raise DataError(
            f"The data goes on to {cohort.follow_up.time.max():g}, past the end of the fit's "
            f"follow-up, {fit.cuts[-1]:g}. Censor it there first."
        )
    return with_clusters(fit.model, cohort, cluster)


def require_training_data(fit: Fit, cohort: Cohort, action: str) -> None:
    """Refuse other data. A fit holds no rows, so this goes by their totals."""
    record, follow_up = fit._record, cohort.follow_up
    if "sampling" not in record:
        raise DataError(f"{action} needs a posterior, from model.fit(data).")
    x = cohort.covariates.x
    if not (
        (record["rows"], record["events"]) == (len(cohort), follow_up.counts().tolist())
        and np.isclose(record["time_at_risk"], follow_up.time_at_risk(), rtol=1e-6, atol=0)
        and np.all(np.abs(np.average(x, 0, follow_up.shares())) <= 1e-5 * x.std(axis=0))
    ):
        raise DataError(
            f"{action} needs the data that the model was fitted to ({record['rows']:,} rows), and "
            f"this differs ({len(cohort):,} rows). Use score or predictive_check on new data."
        )
