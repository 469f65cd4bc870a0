"""From a model and its data to its draws, with the warnings that are due."""

from typing import Any

import numpy as np
import xarray as xr

from bayescr import __version__
from bayescr.cohorts.schema import Cohort, Schema
from bayescr.errors import DataError, PriorWarning, SamplingWarning, check_memory, listing, warn
from bayescr.numerics.arrays import Floats
from bayescr.posterior.draws import Posterior, as_dataset
from bayescr.posterior.fit import Fit
from bayescr.posterior.hazard_model import model_of
from bayescr.priors.recipe import Recipe, make_recipe
from bayescr.sampling.density import Density
from bayescr.sampling.diagnostics import complaints
from bayescr.sampling.sample import Sample, Settings, sample_posterior
from bayescr.spec.abilities import Ability

_FEW_CLUSTERS = 30
_PRIOR_DRIVEN = 0.3  # posterior SD over prior SD; one-sided data leave about 0.5


def _empty_groups(schema: Schema, cohort: Cohort) -> list[str]:
    """Baselines and frailties that the data can say little about."""
    seen = np.zeros((len(schema.strata), len(schema.causes.names) + 1), bool)
    seen[cohort.covariates.stratum, cohort.follow_up.event] = True
    notes = []
    for cause in schema.modelled:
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


def recipe_of(schema: Schema, cohort: Cohort, whole: Cohort | None = None) -> Recipe:
    """A model's priors and its likelihood."""
    schema.model.require(Ability.PRIORS, " So it has no PyMC model or prior draws.")
    return make_recipe(schema, cohort, model_of(schema).likelihood, whole)


def draw_posterior(
    schema: Schema, cohort: Cohort, settings: Settings, random_seed: Any, whole: Cohort | None
) -> tuple[xr.DataTree, dict[str, Any], list[str]]:
    """The draws, their diagnostics, and notes of what the prior drives."""
    if schema.model.robust and (units := cohort.units().max() + 1) < _FEW_CLUSTERS:
        if units < 2:
            raise DataError("robust=True needs more than one cluster.")
        warn(f"With {units} clusters the sandwich is noisy, and tends to be too narrow.")
    recipe = recipe_of(schema, cohort, whole)
    sample = sample_posterior(recipe, settings, np.random.default_rng(random_seed))
    notes = _empty_groups(schema, cohort) + _weak_coefficients(recipe, sample.variables["coef"])
    return _tree(schema, sample), sample.attrs, notes


def fit_cohort(
    schema: Schema,
    cohort: Cohort,
    settings: Settings,
    random_seed: Any,
    whole: Cohort | None = None,
) -> Posterior:
    """Sample the posterior of checked data. `give_warnings` warns of the result."""
    tree, attrs, notes = schema.model.description._sample(
        schema, cohort, settings, random_seed, whole
    )
    record = {
        "rows": len(cohort),
        "families": len(cohort.family.levels) if cohort.family else 0,
        "events": cohort.follow_up.counts().tolist(),
        "time_at_risk": cohort.follow_up.time_at_risk(),
        "sampling": attrs,
        "notes": notes,
    }
    return Posterior(schema, tree, record)


def sample_prior(recipe: Recipe, draws: int, random_seed: Any) -> Fit:
    """A fit whose draws are the prior's."""
    from bayescr.priors.from_pymc import draw

    check_memory(f"{draws:,} draws", 3 * draws * Density(recipe).start.size, "Ask for fewer.")
    rng = np.random.default_rng(random_seed)
    free = {v.name: draw(v, draws, rng) for v in recipe.variables}
    variables = recipe.report(recipe.forward(free, np))
    posterior = as_dataset(recipe.schema, {name: value[None] for name, value in variables.items()})
    return Fit(
        Posterior(recipe.schema, xr.DataTree.from_dict({"posterior": posterior}), {"prior": True})
    )


def give_warnings(record: dict[str, Any]) -> None:
    """Warn of all that a fit's record holds against it."""
    for complaint in complaints(record["sampling"]):
        warn(complaint, SamplingWarning)
    for note in record["notes"]:
        warn(note, PriorWarning)
