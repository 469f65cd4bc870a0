"""Each unit's log likelihood at each draw, with frailties integrated out."""

from typing import Any

import numpy as np
import xarray as xr

from bayescr import parallel
from bayescr.checks.reading import read_for
from bayescr.cohorts.parameters import take
from bayescr.cohorts.schema import Cohort, Schema
from bayescr.data.columns import Table
from bayescr.errors import DataError, check_memory, public
from bayescr.families.choose import rule_for
from bayescr.numerics.arrays import Floats, Point
from bayescr.posterior.fit import Fit, inside
from bayescr.posterior.hazard_model import model_of
from bayescr.spec.abilities import Ability
from bayescr.spec.model import ModelSpec


def require_likelihood(fit: Fit) -> None:
    """Refuse a fit whose draws are not the posterior of a true likelihood."""
    inside(fit).model.require(Ability.POINTWISE)
    if inside(fit).model.robust:
        raise DataError("robust=True rescales the posterior. Fit without it for this.")


def pointwise(schema: Schema, draws: Point, cohort: Cohort) -> Floats:
    """The log likelihood, as (draw, unit)."""
    likelihood = model_of(schema).likelihood(
        schema, cohort, cohort.units(), rule_for(schema, draws)
    )

    def at(indices: Any) -> Floats:
        return np.array([likelihood.pointwise(take(draws, index)) for index in indices])

    size = len(draws["coef"])
    return np.concatenate(parallel.run(at, np.array_split(np.arange(size), min(size, 16))))


def unit_labels(model: ModelSpec, cohort: Cohort) -> tuple[str, Any]:
    """What a unit is, and each one's label."""
    if cohort.family is not None:
        return "family", cohort.family.levels
    if cohort.follow_up.person is not None:
        first = np.unique(cohort.follow_up.person, return_index=True)[1]
        return "person", cohort.frame[model.outcome.id].iloc[first].to_numpy()
    return "row", cohort.frame.index.to_flat_index().to_numpy()


@public
def log_likelihood(
    fit: Fit, data: Table, *, cluster: str | None = None, missing: str = "raise"
) -> xr.DataTree:
    """Add the pointwise log likelihood to a copy of the draws, for ArviZ's other tools.

    ``az.psense_summary`` of the result tells how sensitive each estimate is to the priors.

    Parameters
    ----------
    fit, data, cluster, missing
        As in `loo`.

    Returns
    -------
    xarray.DataTree
        `fit.idata`, with a group `log_likelihood` whose last dimension is the unit.
    """
    cohort = read_for(fit, data, cluster, missing)
    require_likelihood(fit)
    (unit, labels), draws, tree = (
        unit_labels(inside(fit).model, cohort),
        inside(fit).draws(),
        fit.idata.copy(),
    )
    check_memory("The log likelihood", 2 * len(labels) * len(draws["coef"]), "Fit fewer draws.")
    coords: dict[str, Any] = {dim: tree["posterior"][dim].values for dim in ("chain", "draw")}
    coords[unit] = labels
    values = pointwise(inside(fit).schema, draws, cohort).reshape(
        [len(labels) for labels in coords.values()]
    )
    tree["log_likelihood"] = xr.Dataset({"outcome": (list(coords), values)}, coords)
    return tree
