"""Draws from a model's prior."""

from typing import Any

import numpy as np
import xarray as xr

from bayescr.errors import check_memory
from bayescr.graph.density import Density
from bayescr.graph.recipe import Recipe
from bayescr.posterior.fit import Fit, as_dataset


def sample_prior(recipe: Recipe, draws: int, random_seed: Any) -> Fit:
    """A fit whose draws are the prior's."""
    from bayescr.graph.distributions import draw

    check_memory(f"{draws:,} draws", 3 * draws * Density(recipe).start.size, "Ask for fewer.")
    rng = np.random.default_rng(random_seed)
    free = {v.name: draw(v, draws, rng) for v in recipe.variables}
    variables = recipe.report(recipe.forward(free, np))
    posterior = as_dataset(recipe.schema, {name: value[None] for name, value in variables.items()})
    return Fit(recipe.schema, xr.DataTree.from_dict({"posterior": posterior}), {"prior": True})
