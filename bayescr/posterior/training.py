"""Telling a fit's training data from other data."""

from typing import Any

import numpy as np

from bayescr.errors import DataError
from bayescr.likelihood.schema import Cohort


def require_training_data(record: dict[str, Any], cohort: Cohort, action: str) -> None:
    """Refuse other data. A fit holds no rows, so this goes by their totals."""
    follow_up = cohort.follow_up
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
            f"this differs ({len(cohort):,} rows). score and predictive_check take new data."
        )
