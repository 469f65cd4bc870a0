"""Each kind of model's likelihood."""

from collections.abc import Callable

from bayescr.likelihood.accelerated import Accelerated
from bayescr.likelihood.additive import Additive
from bayescr.likelihood.base import Likelihood
from bayescr.likelihood.exposure import Exposure, exposure_of
from bayescr.likelihood.full import FullFineGray
from bayescr.likelihood.proportional import Proportional
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.likelihood.selected import Selected
from bayescr.likelihood.weighted import weighted_exposure
from bayescr.numerics.arrays import Ints
from bayescr.numerics.rules import Rule

_OWN: dict[str, Callable[[Schema, Cohort, Ints], Likelihood]] = {
    "full": FullFineGray,
    "additive": Additive,
    "aft": Accelerated,
}


def exposure_for(schema: Schema, cohort: Cohort, unit: Ints) -> Exposure:
    """The time at risk, as this model counts it."""
    if schema.model._kind == "weighted":
        return weighted_exposure(schema, cohort, unit)
    return exposure_of(schema, cohort, unit)


def likelihood_of(schema: Schema, cohort: Cohort, unit: Ints, rule: Rule | None) -> Likelihood:
    """The likelihood of a cohort, where `unit` numbers each row's unit from 0."""
    if schema.model._kind in _OWN:
        return _OWN[schema.model._kind](schema, cohort, unit)
    if schema.model._selected:
        return Selected(schema, cohort, unit, rule)
    return Proportional(exposure_for(schema, cohort, unit), rule)
