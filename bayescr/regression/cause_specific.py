"""Proportional cause-specific hazards, whose methods are `HazardModel`'s defaults."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import Schema
from bayescr.data.outcome import basic
from bayescr.likelihood.base import Likelihood
from bayescr.likelihood.proportional import Proportional
from bayescr.likelihood.selected import Selected
from bayescr.numerics.arrays import Ints
from bayescr.numerics.rules import Method, Rule
from bayescr.posterior.hazard_model import HazardModel
from bayescr.priors.recipe import Recipe
from bayescr.regression.base import Model
from bayescr.spec.abilities import Ability


class _CauseSpecific(HazardModel):
    name = "CauseSpecific"
    title = "Cause-specific hazards"
    abilities = frozenset(Ability)

    def likelihood(
        self, schema: Schema, cohort: Cohort, unit: Ints, rule: Method | None
    ) -> Likelihood:
        return (Selected if self.selected else Proportional)(schema, cohort, unit, rule)


@dataclass(frozen=True, repr=False)
class CauseSpecific(Model):
    """Proportional cause-specific hazards, with frailties that families share.

    In interval k, a person in stratum g and family f has cause r at the rate
    ``baseline[g, k, r] * exp(x @ coef[r] + W[f, r])``, where ``W[f]`` is multivariate normal.

    Parameters
    ----------
    outcome : Outcome
        The columns of times and events.
    covariates : str or dict, default "1"
        A formula's right-hand side, such as ``"sex * bs(age, df=4)"``, or one for each cause.
    frailty : str or Frailty, optional
        The column that names the family; or a `Frailty`, as for kinship.
    strata : str, optional
        A column whose levels each get their own baseline.
    baseline : Piecewise or Population, optional
        The intervals, or a registry's rates.
    priors : dict, optional
        A `Prior` for a term, for ``(cause, term)``, or for one of "coef", "baseline_level",
        "baseline_step", "log_baseline_hazard", "coef_change", "frailty_sd", "frailty_corr",
        "kinship_sd" and "kinship_corr".
    varying : str or list of str, optional
        Terms of the formula whose effects change smoothly with time.
    ascertainment : Ascertainment, optional
        How families were recruited through an affected proband.
    pedigree : Pedigree, optional
        The columns of parents. A row with no time and no event then only links relatives.
    genes : list of Gene, optional
        Genes that not everyone was tested for. Their true states are summed over.

    References
    ----------
    Gorfine, Hsu, Zucker and Parmigiani (2014), Lifetime Data Analysis 20, 234-251, section 2.

    Examples
    --------
    >>> import bayescr as bcr
    >>> families = bcr.simulate.families(200, random_seed=1)
    >>> model = bcr.CauseSpecific(bcr.Outcome("time", "status"), "carrier", frailty="family")
    >>> fit = model.fit(families, random_seed=1, progressbar=False)
    >>> fit.summary()[["cause", "term"]].values.tolist()
    [[1, 'carrier'], [2, 'carrier']]
    """

    _implementation = _CauseSpecific

    def _written(self, recipe: Recipe, cohort: Cohort, value: Any, point: dict[str, Any]) -> Any:
        from bayescr.symbolic import builder, densities, frailty

        schema, unit = recipe.schema, cohort.units()
        model = schema.model
        if (
            model.varying
            or model.selected
            or model.pedigree
            or model.population
            or model.outcome != basic(model.outcome)
        ):
            return None
        rows, causes, integral = builder.rows_of(schema, cohort, point), len(schema.modelled), None
        if "frailty_scaled" in point:
            rows = rows._replace(
                log_risk=rows.log_risk + (point["chol"] @ point["frailty_scaled"]).T[unit]
            )
        elif isinstance(recipe.rule, Rule):
            integral = partial(
                frailty.log_integral, chol=point["chol"], causes=causes, rule=recipe.rule
            )
        logs = densities.cause_specific(value, rows, causes, unit, integral)
        return logs if integral else densities.add_up(logs, unit)
