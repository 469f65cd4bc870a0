"""From a model and its data to its draws, with the warnings that are due."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescr import __version__
from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import Schema
from bayescr.errors import DataError, PriorWarning, SamplingWarning, listing, warn
from bayescr.numerics.arrays import Floats
from bayescr.posterior.draws import Posterior, as_dataset
from bayescr.posterior.hazard_model import recipe_of
from bayescr.priors.recipe import Recipe
from bayescr.regression import traces
from bayescr.sampling.density import Density
from bayescr.sampling.diagnostics import complaints
from bayescr.sampling.sample import Sample, Settings, sample_posterior

Drawn = tuple[xr.DataTree, dict[str, Any], list[str]]  # draws, diagnostics, and notes on priors
_FEW_CLUSTERS = 30
_PRIOR_DRIVEN = 0.3  # posterior SD over prior SD; one-sided data leave about 0.5


def _empty_groups(schema: Schema, cohort: Cohort) -> list[str]:
    """Baselines and frailties that the data can say little about."""
    seen = np.zeros((len(schema.strata), len(schema.causes.names) + 1), bool)
    rows, who, _ = cohort.likely()
    seen[who.stratum, cohort.follow_up.event[rows]] = True
    if who.until is not None:  # nobody needs a hazard that nobody is at risk of
        seen[:, 1:] |= (
            pd.DataFrame(who.until).groupby(who.stratum).max().reindex(range(len(seen))).to_numpy()
            == 0
        )
    notes = []
    for cause in [] if schema.model.population else schema.modelled:
        empty = np.array(schema.strata, object)[~seen[:, 1 + schema.causes.find(cause)]]
        if empty.size:
            where = f" where {schema.model.strata!r} is {listing(empty)}"
            notes.append(
                f"There is no event of cause {cause!r}{where * bool(schema.model.strata)}, so the "
                "prior drives that hazard. Merge causes or strata, or give a prior that you trust."
            )
    if schema.model.frailty and cohort.family and len(cohort.family.levels) in (1, len(cohort)):
        notes.append(
            f"Column {schema.model.family!r} puts everyone in one cluster, or each in their own, "
            "so the prior drives the frailty's spread. Check that it names the families."
        )
    return notes


def _weak_coefficients(recipe: Recipe, coef: Floats) -> list[str]:
    """Coefficients whose default prior is still felt, as it is under separation."""
    schema, prior_sd = recipe.schema, recipe.coefficients.prior_sd()
    wide = coef.std(axis=(0, 1)) > _PRIOR_DRIVEN * prior_sd
    far = np.abs(coef.mean(axis=(0, 1))) > 2 * prior_sd
    weak = np.argwhere((wide | far) & (prior_sd > 0))
    names = [f"{schema.terms[j]} on cause {schema.modelled[r]}" for r, j in weak]
    if not names:
        return []
    return [
        f"The prior drives the effect of {listing(names, most=8)}: the covariate separates the "
        "events, or there are too few. Merge levels, or give a prior that you trust."
    ]


def _tree(schema: Schema, sample: Sample) -> xr.DataTree:
    log_priors = [sample.density.log_priors(chain) for chain in sample.draws.theta]
    log_prior = {name: np.array([one[name] for one in log_priors]) for name in log_priors[0]}
    groups = {
        "posterior": as_dataset(schema, sample.variables),
        "sample_stats": as_dataset(schema, sample.draws.stats).assign_attrs(sample.attrs),
    }
    totals = {name: (("chain", "draw"), values) for name, values in log_prior.items()}
    groups["log_prior"] = xr.Dataset(totals, groups["sample_stats"].coords)
    groups["posterior"].attrs.update(modeling_interface="bayescr", bayescr_version=__version__)
    return xr.DataTree.from_dict(groups)


def built(recipe: Recipe, cohort: Cohort) -> Any:
    """The `pm.Model`."""
    from bayescr.symbolic.builder import build_model

    return build_model(recipe, cohort, recipe.schema.model.description._written)


def refuse_robust(schema: Schema) -> None:
    """Refuse to pass PyMC's draws off as having the sandwich's spread."""
    if schema.model.robust:
        raise DataError("PyMC's draws lack the sandwich's spread. Use fit(), or robust=False.")


def from_trace(recipe: Recipe, cohort: Cohort, trace: Any) -> Drawn:
    """What `draw_posterior` gives, for draws that PyMC made."""
    tree, variables, attrs = traces.read_trace(recipe, trace)
    notes = _empty_groups(recipe.schema, cohort) + _weak_coefficients(recipe, variables["coef"])
    return tree, attrs, notes


def draw_posterior(
    schema: Schema, cohort: Cohort, settings: Settings, random_seed: Any, whole: Cohort | None
) -> Drawn:
    """Sample a posterior."""
    if schema.model.robust and (units := cohort.units().max() + 1) < _FEW_CLUSTERS:
        if units < 2:
            raise DataError("robust=True needs more than one cluster.")
        warn(f"With {units} clusters the sandwich is noisy, and tends to be too narrow.")
    recipe = recipe_of(schema, cohort, whole)
    if settings.method == "pymc":
        refuse_robust(schema)
        trace = traces.sample_with_pymc(built(recipe, cohort), settings, random_seed)
        return from_trace(recipe, cohort, trace)
    return from_density(Density(recipe), cohort, settings, random_seed)


def from_density(density: Density, cohort: Cohort, settings: Settings, random_seed: Any) -> Drawn:
    """Sample, and say what the cohort leaves to the priors."""
    recipe, schema = density.recipe, density.recipe.schema
    sample = sample_posterior(density, settings, np.random.default_rng(random_seed))
    notes = _empty_groups(schema, cohort) + _weak_coefficients(recipe, sample.variables["coef"])
    return _tree(schema, sample), sample.attrs, notes


def totals(cohort: Cohort) -> dict[str, Any]:
    """What a fit records of its data."""
    return {
        "rows": len(cohort),
        "families": len(cohort.family.levels) if cohort.family else 0,
        "events": cohort.follow_up.counts().tolist(),
        "time_at_risk": cohort.follow_up.time_at_risk(),
        "without_outcome": len(cohort) - cohort.with_outcomes().size,
    }


def recorded(schema: Schema, record: dict[str, Any], drawn: Drawn) -> Posterior:
    """Draws, with their data's `totals`. `give_warnings` warns of the result."""
    return Posterior(schema, drawn[0], record | {"sampling": drawn[1], "notes": drawn[2]})


def fit_cohort(
    schema: Schema,
    cohort: Cohort,
    settings: Settings,
    random_seed: Any,
    whole: Cohort | None = None,
) -> Posterior:
    """Sample the posterior of checked data."""
    sample = schema.model.description._sample
    return recorded(schema, totals(cohort), sample(schema, cohort, settings, random_seed, whole))


def give_warnings(record: dict[str, Any]) -> None:
    """Warn of all that a fit's record holds against it."""
    for complaint in complaints(record["sampling"]):
        warn(complaint, SamplingWarning)
    for note in record["notes"]:
        warn(note, PriorWarning)
