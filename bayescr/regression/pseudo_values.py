"""Least squares on pseudo-values, under the Bayesian bootstrap."""

from typing import Any

import numpy as np
import xarray as xr

from bayescr import parallel
from bayescr.data.groups import read_groups
from bayescr.errors import DataError, check_memory
from bayescr.likelihood.parameters import centring_shift
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.nonparametric.horizon import Horizon
from bayescr.nonparametric.variance import bootstrap_weights
from bayescr.numerics.arrays import Floats
from bayescr.posterior.fit import as_dataset
from bayescr.sampling.sample import Settings
from bayescr.spec.model import RiskDifferenceSpec


def _pseudo_values(schema: Schema, cohort: Cohort) -> Floats:
    """As (row, time), each computed within its censoring group."""
    assert isinstance(schema.model, RiskDifferenceSpec)
    check_memory("The pseudo-values", 3 * len(cohort) * schema.cuts.size, "Use fewer times.")
    values = np.empty((len(cohort), schema.cuts.size - 1))
    for rows in read_groups(cohort.frame, schema.model.censoring_by).members():
        for j, time in enumerate(schema.cuts[1:]):
            values[rows, j] = Horizon(cohort.follow_up[rows], schema.target, time).pseudo_values
    return values


def bootstrap(
    schema: Schema, cohort: Cohort, settings: Settings, random_seed: Any
) -> tuple[xr.DataTree, dict[str, Any]]:
    """The draws, and what there is to say of them."""
    if (settings.method, settings.tune, settings.target_accept) != ("nuts", None, None):
        raise DataError(
            "RiskDifference is bootstrapped: it takes no method, tune or target_accept."
        )
    y, who, unit = _pseudo_values(schema, cohort), cohort.covariates, cohort.units()
    if unit.max() < 1:
        raise DataError("The bootstrap needs more than one cluster.")
    scale, strata = who.x.std(axis=0), len(schema.strata)
    design = np.hstack([np.eye(strata)[who.stratum], who.x / scale])
    rng, shape = np.random.default_rng(random_seed), (settings.chains, settings.draws)
    coef = np.empty((*shape, 1, scale.size))
    risk = np.empty((*shape, strata, y.shape[1], 1))
    with parallel.one_blas_thread():
        for at in np.ndindex(shape):
            weighted = design.T * bootstrap_weights(unit, rng)
            gram, moments = weighted @ design, weighted @ y
            # The times share their slopes, so those are the slopes of the mean over times.
            slopes = np.linalg.lstsq(gram, moments.mean(axis=1))[0][strata:]
            left = moments[:strata] - (gram[:strata, strata:] @ slopes)[:, None]
            totals = np.maximum(gram.diagonal()[:strata, None], 1e-300)
            coef[at], risk[at] = slopes / scale, (left / totals)[..., None]
    variables = {"coef": coef, "baseline_risk": risk - centring_shift(schema, {"coef": coef})}
    return xr.DataTree.from_dict({"posterior": as_dataset(schema, variables)}), {
        "method": "bootstrap"
    }
