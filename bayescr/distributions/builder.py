"""The `pm.Model` of a recipe. models/ states the same models without the speed-ups."""

import pymc as pm
import pytensor.tensor as pt

from bayescr.cohorts.parameters import DIMS
from bayescr.distributions.op import LogLikelihood
from bayescr.priors.from_pymc import distribution
from bayescr.priors.recipe import Recipe
from bayescr.sampling.density import Density


def build_model(recipe: Recipe) -> pm.Model:
    """The free variables, the posterior's variables that follow from them, and a potential."""
    density = Density(recipe)  # this also checks the priors
    example = density.values(density.start)
    taken = list(recipe.likelihood(example)[1])
    with pm.Model(coords=recipe.coords(), model=None) as model:
        free = {}
        for v in recipe.variables:
            free[v.name] = pt.zeros(v.start.shape)
            if v.start.size:
                kind = distribution(v.distribution)
                free[v.name] = kind(v.name, **v.parameters, dims=v.dims, shape=v.start.shape)
        values = recipe.forward(free, pt)
        for name, value in recipe.report(values).items():
            if name not in free:
                pm.Deterministic(name, value, dims=DIMS[name])
        op = LogLikelihood(recipe.likelihood, {name: example[name].shape for name in taken})
        joined = pt.concatenate([values[name].ravel() for name in taken])
        pm.Potential("likelihood", op.make_node(joined).outputs[0])
    return model
