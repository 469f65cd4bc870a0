"""What the models of one cause's cumulative incidence share."""

from typing import Any

from bayescr.cohorts.rows import Cohort
from bayescr.cohorts.schema import Schema
from bayescr.data.columns import check_name
from bayescr.data.groups import read_groups
from bayescr.data.outcome import Causes
from bayescr.numerics.arrays import Ints
from bayescr.posterior.hazard_model import HazardModel


class OneCause(HazardModel):
    """Its description has `cause`, `cluster` and `censoring_by`. Its title names the cause."""

    def __init__(self, description: Any) -> None:
        super().__init__(description)
        self.family = description.cluster or self.family

    def check(self) -> None:
        check_name("cluster", self.description.cluster, optional=True)
        check_name("censoring_by", self.description.censoring_by, optional=True)
        super().check()

    def columns(self) -> list[str | None]:
        return [*super().columns(), self.description.censoring_by]

    def target(self, schema: Schema) -> int:
        """The position among the causes of the one that the model is for."""
        return schema.causes.find(self.description.cause)

    def modelled(self, causes: Causes) -> list[int]:
        return [causes.find(self.description.cause)]

    def censoring_groups(self, cohort: Cohort) -> list[Ints]:
        """The rows that share a distribution of censoring."""
        return read_groups(cohort.frame, self.description.censoring_by).members()

    def heading(self, schema: Schema) -> str:
        cause = schema.causes.names[self.target(schema)]
        return self.title.format(cause=cause, spread=", sandwich spread" * self.robust)
