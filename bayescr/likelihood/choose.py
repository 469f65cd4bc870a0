"""Each kind of model's likelihood."""

from bayescr.likelihood.base import Likelihood
from bayescr.likelihood.exposure import Exposure, exposure_of
from bayescr.likelihood.full import FullFineGray
from bayescr.likelihood.proportional import Proportional
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.likelihood.weighted import weighted_exposure
from bayescr.numerics.arrays import Ints
from bayescr.numerics.rules import Rule


def exposure_for(schema: Schema, cohort: Cohort, unit: Ints) -> Exposure:
    """The time at risk, as this model counts it."""
    if schema.model._kind == "weighted":
        return weighted_exposure(schema, cohort, unit)
    return exposure_of(schema, cohort, unit)


def likelihood_of(schema: Schema, cohort: Cohort, unit: Ints, rule: Rule | None) -> Likelihood:
    """The likelihood of a cohort, where `unit` numbers each row's unit from 0."""
    if schema.model._kind == "full":
        return FullFineGray(schema, cohort, unit)
    return Proportional(exposure_for(schema, cohort, unit), rule)
