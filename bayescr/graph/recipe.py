"""A model on its training data: the parts that make its parameters, and its likelihood."""

from dataclasses import dataclass
from typing import Any

from bayescr.errors import DataError
from bayescr.graph import parts, priors
from bayescr.graph.parts import Part, Values
from bayescr.graph.variables import Variable
from bayescr.likelihood.base import Likelihood
from bayescr.likelihood.choose import likelihood_of
from bayescr.likelihood.proportional import Proportional
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.rules import MAX_GRID_DIMENSION, Rule, gauss_hermite

# Nodes a cause until a fit has chosen them, by the number of correlated causes.
_DEFAULT_NODES = {1: 61, 2: 31, 3: 15}
_MAX_GRID = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """What both the `pm.Model` and the direct log density are made from."""

    schema: Schema
    coefficients: parts.Coefficients
    parts: list[Part]  # in the order in which they are computed
    likelihood: Likelihood
    integrated: bool  # whether frailties are integrated out by quadrature

    @property
    def variables(self) -> list[Variable]:
        """The free variables, in the order of the flat vector."""
        return [variable for part in self.parts for variable in part.variables]

    def coords(self) -> dict[str, list[Any]]:
        """The labels of every dimension."""
        return self.schema.coords() | {k: v for part in self.parts for k, v in part.coords.items()}

    def forward(self, free: Values, xp: Any) -> Values:
        """The free variables, with the parameters that follow from them."""
        values = dict(free)
        for part in self.parts:
            part.forward(values, xp)
        return values

    def report(self, values: Values) -> Values:
        """The variables that a fit keeps."""
        return {name: value for part in self.parts for name, value in part.report(values).items()}


def _first_rule(schema: Schema) -> Rule | None:
    """The quadrature rule to begin with, or None if frailties are absent or sampled."""
    frailty, dimension = schema.model._frailty, schema.frailty_dimension
    if frailty is None or frailty.integrate == "sample":
        return None
    if frailty.integrate == "auto" and dimension > MAX_GRID_DIMENSION:
        return None
    nodes = frailty.nodes or _DEFAULT_NODES.get(dimension, 7)
    if nodes**dimension > _MAX_GRID:
        raise DataError(
            f"Quadrature over {dimension} correlated causes takes {nodes**dimension:,} nodes a "
            f'family, and the limit is {_MAX_GRID:,}. Use integrate="sample" or correlated=False.'
        )
    return gauss_hermite(dimension, nodes)


def make_recipe(schema: Schema, cohort: Cohort, whole: Cohort | None = None) -> Recipe:
    """The recipe of a model on its training data, or on a part of the `whole` of it."""
    rule, given = _first_rule(schema), priors.parameter_priors(schema)
    if schema.model._selected and schema.model.frailty and rule is None:
        raise DataError(
            "Correcting for how families were selected needs the frailties integrated out. Use "
            'Frailty(integrate="quadrature"), or correlated=False with many causes.'
        )
    likelihood = likelihood_of(schema, cohort, cohort.units(), rule)
    if isinstance(likelihood, Proportional) and (rule or schema.model.frailty is None):
        likelihood.merge(frailty=rule is not None)
    log_rate = likelihood.exposure.log_crude_rate()
    x, weight = (whole or cohort).covariates.x, (whole or cohort).follow_up.shares()
    coefficients = parts.Coefficients(schema, x, weight, log_rate)
    independent = parts.IndependentBaseline.name in given
    baseline = parts.IndependentBaseline if independent else parts.WalkingBaseline
    made: list[parts.Part] = [coefficients, baseline(schema, log_rate, given)]
    if schema.varying.size:
        made.insert(1, parts.ChangingEffects(schema, x, weight, given))
    if schema.model.frailty is not None:
        made.append(parts.Covariance(len(schema.modelled), given))
        if rule is None:
            assert cohort.family is not None
            made.append(parts.SampledFrailties(cohort.family.levels, len(schema.modelled)))
    return Recipe(schema, coefficients, made, likelihood, rule is not None)
