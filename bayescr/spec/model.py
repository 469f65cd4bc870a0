"""The fields that every regression model has."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescr.data import columns
from bayescr.data.formula import parse
from bayescr.data.outcome import FollowUp, Outcome
from bayescr.description import Description, FrozenMap
from bayescr.errors import DataError, check_choice
from bayescr.spec.parts import Frailty, Piecewise, Prior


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

    def __post_init__(self) -> None:
        if isinstance(self.frailty, str):
            self._set("frailty", Frailty(self.frailty))
        for name, kind, example in [
            ("outcome", Outcome, 'Outcome("time", "status")'),
            ("covariates", str | Mapping, '"age + sex"'),
            ("frailty", Frailty | None, '"family"'),
            ("baseline", Piecewise, "Piecewise(10)"),
            ("priors", Mapping | None, '{"age": Prior("Normal", mu=0, sigma=0.1)}'),
        ]:
            if not isinstance(value := getattr(self, name), kind):
                raise DataError(f"{name} must be like {example}, not a {type(value).__name__}.")
        columns.check_name("strata", self.strata, optional=True)
        if isinstance(self.covariates, Mapping):
            formulas = {columns.plain(cause): text for cause, text in self.covariates.items()}
            self._set("covariates", FrozenMap(formulas))
        for formula in self._formulas():
            if not isinstance(formula, str):
                raise DataError(f'A formula must be text like "age + sex", not {formula!r}.')
            for name in parse(formula).columns:
                if name in (self.outcome.time, self.outcome.event):
                    raise DataError(f"Column {name!r} is the outcome, so it can't be a covariate.")
        if self.priors is not None:
            self._set("priors", FrozenMap(map(_checked_prior, self.priors.items())))

    @property
    def _kind(self) -> str:
        """Which likelihood the model has."""
        return "cause_specific"

    @property
    def _robust(self) -> bool:
        """Whether the draws get the sandwich's spread."""
        return False

    def _check_rows(self, follow_up: FollowUp) -> None:
        """Refuse outcomes that this model can't take."""

    @property
    def _frailty(self) -> Frailty | None:
        """The frailty, typed as `__post_init__` leaves it."""
        return self.frailty if isinstance(self.frailty, Frailty) else None

    @property
    def _family(self) -> str | None:
        """The column that names the clusters, if any."""
        return self._frailty.column if self._frailty else None

    def _formulas(self) -> list[str]:
        if isinstance(self.covariates, str):
            return [self.covariates]
        return list(self.covariates.values())

    def _predictors(self) -> list[str | None]:
        """The columns that a prediction needs."""
        return [*(name for text in self._formulas() for name in parse(text).columns), self.strata]

    def _columns(self) -> list[str | None]:
        """The columns that a fit needs."""
        return [*self.outcome._columns(), *self._predictors(), self._family]


@dataclass(frozen=True, repr=False)
class FineGraySpec(ModelSpec):
    """The fields that a Fine-Gray model adds."""

    _: KW_ONLY
    cause: columns.Label
    likelihood: str = "weighted"
    robust: bool = False
    cluster: str | None = None
    censoring_by: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("cause", columns.plain(self.cause))
        check_choice("likelihood", self.likelihood, ["weighted", "full"])
        check_choice("choice of robust", self.robust, [True, False])
        self._set("robust", bool(self.robust))
        columns.check_name("cluster", self.cluster, optional=True)
        columns.check_name("censoring_by", self.censoring_by, optional=True)
        full, frailty = self.likelihood == "full", self._frailty
        for wrong, message in [
            (full and frailty, 'A frailty needs likelihood="weighted", or CauseSpecific.'),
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

    def _check_rows(self, follow_up: FollowUp) -> None:
        if follow_up.has_split_rows():
            raise DataError(
                "FineGray takes one row a person: a covariate that changes with time is not "
                "known after a competing event. CauseSpecific takes start-stop rows."
            )


def _checked_prior(item: tuple[Any, Any]) -> tuple[Any, Prior]:
    name, prior = item
    if not isinstance(prior, Prior):
        raise DataError(f'The prior for {name!r} must be like Prior("Normal", mu=0, sigma=1).')
    if isinstance(name, tuple) and len(name) == 2:
        return (columns.plain(name[0]), str(name[1])), prior
    if not isinstance(name, str):
        raise DataError(f"A prior's key is a parameter, a term or (cause, term), not {name!r}.")
    return name, prior
