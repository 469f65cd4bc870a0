"""The fields that every regression model has."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.formula import parse
from bayescr.data.groups import names_in
from bayescr.data.labels import Label, factorise, plain
from bayescr.data.outcome import FollowUp, Outcome
from bayescr.description import Description, FrozenMap
from bayescr.errors import DataError, check_choice
from bayescr.numerics.arrays import Bools
from bayescr.spec import support
from bayescr.spec.parts import MAX_INTERVALS, Ascertainment, Frailty, Piecewise, Prior


@dataclass(frozen=True, repr=False)
class ModelSpec(Description):
    """What the layers below the public model classes know of a model."""

    outcome: Outcome
    covariates: str | Mapping[Any, str] = "1"
    _: KW_ONLY
    frailty: Frailty | str | None = None
    strata: str | None = None
    baseline: Piecewise = Piecewise()
    priors: Mapping[Any, Prior] | None = None
    varying: str | Sequence[str] | None = None
    ascertainment: Ascertainment | None = None

    _KIND: ClassVar[str] = "cause_specific"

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
        for formula in self._formulas():
            if not isinstance(formula, str):
                raise DataError(f'A formula must be text like "age + sex", not {formula!r}.')
            for name in parse(formula).columns:
                if name in (self.outcome.time, self.outcome.event):
                    raise DataError(f"Column {name!r} is the outcome, so it can't be a covariate.")
        if self.priors is not None:
            self._set("priors", FrozenMap(map(_checked_prior, self.priors.items())))
        self._set("varying", tuple(names_in(self.varying)) or None)
        for asked, ability in [
            (self.frailty, "have a frailty"),
            (self.varying, "have time-varying effects"),
            (self._selected, "correct for how families were selected"),
            (self.priors, "have priors"),
            (self.outcome.entry, "take late entry"),
        ]:
            if asked:
                support.require(self._kind, ability)
        if self._survivors and self.outcome.entry is None:
            raise DataError("condition_on_entry needs the times of entry, as Outcome(entry=...).")
        if self._survivors and self.ascertainment:
            raise DataError("ascertainment and condition_on_entry can't be combined. Choose one.")

    @property
    def _kind(self) -> str:
        """Which likelihood the model has."""
        return self._KIND

    @property
    def _survivors(self) -> bool:
        """Whether frailties are conditioned on the family's survival to entry."""
        return self._frailty is not None and self._frailty.condition_on_entry

    @property
    def _selected(self) -> bool:
        """Whether the likelihood is conditioned on how the families came to be in the data."""
        return self._survivors or self.ascertainment is not None

    @property
    def _target(self) -> Label | None:
        """The one cause that the model is for, if it singles one out."""
        return getattr(self, "cause", None)

    @property
    def _state(self) -> str | None:
        """The column of each row's state, in a multi-state model."""
        return getattr(self, "state", None)

    @property
    def _robust(self) -> bool:
        """Whether the draws get the sandwich's spread."""
        return False

    def _check_rows(self, follow_up: FollowUp) -> None:
        """Refuse outcomes that this model can't take."""
        if follow_up.has_split_rows():
            support.require(self._kind, "take start-stop rows", " Give it one row a person.")

    @property
    def _frailty(self) -> Frailty | None:
        """The frailty, typed as `__post_init__` leaves it."""
        return self.frailty if isinstance(self.frailty, Frailty) else None

    @property
    def _family(self) -> str | None:
        """The column that names the clusters, if any."""
        return self._frailty.column if self._frailty else None

    def _repeated(self, frame: pd.DataFrame) -> Bools:
        """Which rows repeat an earlier row's person. Ids need only differ within a family."""
        if self.outcome.id not in frame.columns:
            return np.zeros(len(frame), bool)
        ids = [name for name in (self._family, self.outcome.id) if name in frame.columns]
        return (
            pd.DataFrame({name: factorise(frame[name]).codes for name in ids})
            .duplicated()
            .to_numpy()
        )

    def _formulas(self) -> list[str]:
        if isinstance(self.covariates, str):
            return [self.covariates]
        return list(self.covariates.values())

    def _predictors(self) -> list[str | None]:
        """The columns that a prediction needs."""
        return [*(name for text in self._formulas() for name in parse(text).columns), self.strata]

    def _columns(self) -> list[str | None]:
        """The columns that a fit needs, and that relatives need too."""
        return [*self.outcome._columns(), *self._predictors(), self._family, self._state]


@dataclass(frozen=True, repr=False)
class FineGraySpec(ModelSpec):
    """The fields that a Fine-Gray model adds."""

    _: KW_ONLY
    cause: Label
    likelihood: str = "weighted"
    robust: bool = False
    cluster: str | None = None
    censoring_by: str | None = None

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ["weighted", "full"])
        super().__post_init__()
        self._set("cause", plain(self.cause))
        check_choice("choice of robust", self.robust, [True, False])
        self._set("robust", bool(self.robust))
        columns.check_name("cluster", self.cluster, optional=True)
        columns.check_name("censoring_by", self.censoring_by, optional=True)
        full, frailty = self.likelihood == "full", self._frailty
        for wrong, message in [
            (full and self.censoring_by, "The full likelihood has no weights for censoring_by."),
            (self.cluster and not self.robust, "cluster has no effect without robust=True."),
            (
                frailty and self.cluster not in (None, frailty.column),
                "With a frailty, the clusters are the frailty's. Leave cluster out.",
            ),
            (
                self.robust and frailty and frailty.integrate == "sample",
                'robust=True needs the frailty integrated out, not integrate="sample".',
            ),
        ]:
            if wrong:
                raise DataError(message)

    @property
    def _kind(self) -> str:
        return self.likelihood

    @property
    def _robust(self) -> bool:
        return self.robust

    @property
    def _family(self) -> str | None:
        return self.cluster or super()._family

    def _columns(self) -> list[str | None]:
        return [*super()._columns(), self.censoring_by]


@dataclass(frozen=True, repr=False)
class MultiStateSpec(ModelSpec):
    """The field that a multi-state model adds."""

    _: KW_ONLY
    state: str

    _KIND: ClassVar[str] = "multi_state"

    def __post_init__(self) -> None:
        super().__post_init__()
        columns.check_name("state", self.state)


@dataclass(frozen=True, repr=False)
class RiskDifferenceSpec(ModelSpec):
    """The fields that a regression on pseudo-values adds."""

    _: KW_ONLY
    cause: Label
    times: Sequence[float]
    cluster: str | None = None
    censoring_by: str | None = None

    _KIND: ClassVar[str] = "pseudo"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("cause", plain(self.cause))
        self._set("times", tuple(sorted(set(columns.time_points("times", self.times).tolist()))))
        columns.check_name("cluster", self.cluster, optional=True)
        columns.check_name("censoring_by", self.censoring_by, optional=True)
        if self.times[0] == 0 or len(self.times) > MAX_INTERVALS:
            raise DataError(f"times must be from 1 to {MAX_INTERVALS} times after 0.")
        if self.baseline != Piecewise():
            raise DataError("RiskDifference has a risk at each of its times, and no baseline=.")

    @property
    def _family(self) -> str | None:
        return self.cluster

    def _columns(self) -> list[str | None]:
        return [*super()._columns(), self.censoring_by]


def _checked_prior(item: tuple[Any, Any]) -> tuple[Any, Prior]:
    name, prior = item
    if not isinstance(prior, Prior):
        raise DataError(f'The prior for {name!r} must be like Prior("Normal", mu=0, sigma=1).')
    if isinstance(name, tuple) and len(name) == 2:
        return (plain(name[0]), str(name[1])), prior
    if not isinstance(name, str):
        raise DataError(f"A prior's key is a parameter, a term or (cause, term), not {name!r}.")
    return name, prior
