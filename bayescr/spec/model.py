"""A model as the user describes it, and as the layers below the public classes see it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.doubts import warn_if_coarse
from bayescr.data.formula import parse
from bayescr.data.groups import names_in
from bayescr.data.labels import Label, factorise, plain
from bayescr.data.outcome import (
    Causes,
    FollowUp,
    Outcome,
    declared_causes,
    outcome_columns,
    read_follow_up,
)
from bayescr.data.states import States
from bayescr.description import Description, FrozenMap
from bayescr.errors import DataError
from bayescr.numerics.arrays import Bools, Floats, Ints
from bayescr.spec.abilities import QUANTITIES, Ability
from bayescr.spec.parts import Ascertainment, Frailty, Piecewise, Prior, edges_of


@dataclass(frozen=True, repr=False)
class ModelDescription(Description):
    """The arguments that every model takes, so that each can refuse them in the same words."""

    outcome: Outcome
    covariates: str | Mapping[Any, str] = "1"
    _: KW_ONLY
    frailty: Frailty | str | None = None
    strata: str | None = None
    baseline: Piecewise = Piecewise()
    priors: Mapping[Any, Prior] | None = None
    varying: str | Sequence[str] | None = None
    ascertainment: Ascertainment | None = None

    _implementation: ClassVar[Any]  # makes the `ModelSpec` of a description

    def __post_init__(self) -> None:
        if isinstance(self.frailty, str):
            self._set("frailty", Frailty(self.frailty))
        for name, kind, example in [
            ("outcome", Outcome, 'Outcome("time", "status")'),
            ("covariates", str | Mapping, '"age + sex"'),
            ("frailty", Frailty | None, '"family"'),
            ("baseline", Piecewise, "Piecewise(10)"),
            ("varying", str | list | tuple | None, '["age"]'),
            ("ascertainment", Ascertainment | None, 'Ascertainment("proband", "age")'),
            ("priors", Mapping | None, '{"age": Prior("Normal", mu=0, sigma=0.1)}'),
        ]:
            if not isinstance(value := getattr(self, name), kind):
                raise DataError(f"{name} must be like {example}, not a {type(value).__name__}.")
        columns.check_name("strata", self.strata, optional=True)
        if isinstance(self.covariates, Mapping):
            formulas = {plain(cause): text for cause, text in self.covariates.items()}
            self._set("covariates", FrozenMap(formulas))
        if self.priors is not None:
            self._set("priors", FrozenMap(map(_checked_prior, self.priors.items())))
        self._set("varying", tuple(names_in(self.varying)) or None)
        spec_of(self).check()


def _checked_prior(item: tuple[Any, Any]) -> tuple[Any, Prior]:
    name, prior = item
    if not isinstance(prior, Prior):
        raise DataError(f'The prior for {name!r} must be like Prior("Normal", mu=0, sigma=1).')
    if isinstance(name, tuple) and len(name) == 2:
        return (plain(name[0]), str(name[1])), prior
    if not isinstance(name, str):
        raise DataError(f"A prior's key is a parameter, a term or (cause, term), not {name!r}.")
    return name, prior


class ModelSpec:
    """What a kind of model says of itself before it has parameters.

    The defaults are those of cause-specific hazards. `posterior.hazard_model.HazardModel` adds
    the likelihood, the curves and the simulator.
    """

    kinds: ClassVar[list[type["ModelSpec"]]] = []  # every subclass that has a name

    name: ClassVar[str]  # as a user would write it
    abilities: ClassVar[frozenset[Ability]]
    excuses: ClassVar[Mapping[Ability, str]] = FrozenMap()  # why it lacks some
    quantities: ClassVar[tuple[str, ...]] = QUANTITIES  # the first is what figures show
    extrapolates: ClassVar[bool] = True  # whether it can go on past the end of follow-up
    needs_end: ClassVar[bool] = False  # whether it is defined only if follow-up has an end
    # Whether the baseline is a function of time, and not a value at each of `cuts[1:]`.
    continuous: ClassVar[bool] = True
    # Whether covariates only shift the baseline, which can then be given at covariates of zero.
    # Otherwise it is given at their training means.
    shifts_baseline: ClassVar[bool] = True
    baseline_variable: ClassVar[str] = "log_baseline_hazard"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.kinds.append(cls)

    def __init__(self, description: Any) -> None:
        self.description = description
        self.outcome: Outcome = description.outcome
        self.covariates: str | Mapping[Label, str] = description.covariates
        self.strata: str | None = description.strata
        self.baseline: Piecewise = description.baseline
        self.priors: Mapping[Any, Prior] = description.priors or {}
        self.varying: Sequence[str] = description.varying or ()
        self.frailty: Frailty | None = description.frailty
        self.ascertainment: Ascertainment | None = description.ascertainment
        self.family = self.frailty.column if self.frailty else None  # the column of clusters
        self.survivors = bool(self.frailty and self.frailty.condition_on_entry)
        self.selected = self.survivors or self.ascertainment is not None
        self.robust = False  # whether the draws get the sandwich's spread

    def require(self, ability: Ability, advice: str = "") -> None:
        """Refuse what this kind of model can't do, naming those that can."""
        if ability not in self.abilities:
            able = ", ".join(kind.name for kind in self.kinds if ability in kind.abilities)
            why = self.excuses.get(ability, "")
            raise DataError(f"{self.name} can't {ability}.{why} These can: {able}.{advice}")

    def check(self) -> None:
        """Refuse a description that asks for what can't be."""
        for name in {self.outcome.time, self.outcome.event} & set(self.formula_columns()):
            raise DataError(f"Column {name!r} is the outcome, so it can't be a covariate.")
        for asked, ability in [
            (self.frailty, Ability.FRAILTY),
            (self.varying, Ability.VARYING),
            (self.selected, Ability.SELECTION),
            (self.priors, Ability.PRIORS),
            (self.outcome.entry, Ability.LATE_ENTRY),
        ]:
            if asked:
                self.require(ability)
        if self.survivors and self.outcome.entry is None:
            raise DataError("condition_on_entry needs the times of entry, as Outcome(entry=...).")
        if self.survivors and self.ascertainment:
            raise DataError("ascertainment and condition_on_entry can't be combined. Choose one.")

    def formula_columns(self) -> list[str]:
        """The columns that the formulas read."""
        texts = [self.covariates] if isinstance(self.covariates, str) else self.covariates.values()
        for text in texts:
            if not isinstance(text, str):
                raise DataError(f'A formula must be text like "age + sex", not {text!r}.')
        return [name for text in texts for name in parse(text).columns]

    def predictors(self) -> list[str | None]:
        """The columns that a prediction needs."""
        return [*self.formula_columns(), self.strata]

    def columns(self) -> list[str | None]:
        """The columns that a fit needs, and that relatives need too."""
        return [*outcome_columns(self.outcome), *self.predictors(), self.family]

    def repeated(self, frame: pd.DataFrame) -> Bools:
        """Which rows repeat an earlier row's person. Ids need only differ within a family."""
        if self.outcome.id not in frame.columns:
            return np.zeros(len(frame), bool)
        ids = [name for name in (self.family, self.outcome.id) if name in frame.columns]
        codes = {name: factorise(frame[name]).codes for name in ids}
        return pd.DataFrame(codes).duplicated().to_numpy()

    def read_outcomes(
        self, frame: pd.DataFrame, family: Ints | None, causes: Causes | None, states: States | None
    ) -> tuple[FollowUp, States | None]:
        """The outcomes of complete rows. Causes and states that are not given are learnt."""
        return read_follow_up(frame, self.outcome, causes, family), None

    def causes_in(self, frame: pd.DataFrame | None) -> tuple[Causes, States | None]:
        """The causes and states of a model with known parameters, which may have no data."""
        if (declared := declared_causes(self.outcome)) is not None:
            return declared, None
        if frame is None or self.outcome.event not in frame.columns:
            raise DataError("Declare the causes, as in Outcome(..., causes=[1, 2]), or pass data.")
        frame = columns.complete(frame, outcome_columns(self.outcome))
        return read_follow_up(frame, self.outcome).causes, None

    def modelled(self, causes: Causes) -> list[int]:
        """The positions of the causes that have parameters."""
        return list(range(len(causes.names)))

    def cuts(self, follow_up: FollowUp, counted: Bools) -> Floats:
        """Every edge of the baseline, where `counted` marks the events of those causes."""
        warn_if_coarse(self.outcome.time, follow_up.time, follow_up.entry, counted)
        return edges_of(self.baseline, follow_up.time[counted], follow_up.time.max())

    def coefficient_scale(self, log_rate: Floats) -> Floats:
        """The size of an effect on each cause, for the default prior, given its crude rate."""
        return np.ones(log_rate.size)


def spec_of(description: ModelDescription) -> ModelSpec:
    """The implementation of a public model."""
    return type(description)._implementation(description)
