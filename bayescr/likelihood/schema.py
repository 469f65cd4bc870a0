"""What a model learns from its training data before any sampling, and reading data by it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Factor, Label, Table
from bayescr.data.design import Design, refuse_redundant
from bayescr.data.outcome import Causes, FollowUp, read_follow_up
from bayescr.errors import DataError, listing
from bayescr.numerics.arrays import Bools, Floats, Ints
from bayescr.spec.model import ModelSpec

NO_STRATA = "all"


@dataclass(frozen=True)
class Covariates:
    """What a model needs to know of someone, to give their hazards."""

    x: Floats  # (row, term) less the training means
    stratum: Ints  # (row,)

    def __len__(self) -> int:
        return self.stratum.size

    def __getitem__(self, which: Any) -> "Covariates":
        return Covariates(self.x[which], self.stratum[which])


@dataclass(frozen=True)
class Cohort:
    """Checked rows with their outcomes."""

    frame: pd.DataFrame
    follow_up: FollowUp
    covariates: Covariates
    family: Factor | None

    def __len__(self) -> int:
        return len(self.follow_up)

    def __getitem__(self, which: Ints) -> "Cohort":
        family = None
        if self.family is not None:
            kept, codes = np.unique(self.family.codes[which], return_inverse=True)
            family = Factor(codes, [self.family.levels[index] for index in kept])
        return Cohort(self.frame.iloc[which], self.follow_up[which], self.covariates[which], family)

    def units(self) -> Ints:
        """Each row's independent unit, numbered from 0: its family, else person, else itself."""
        if self.family is not None:
            return self.family.codes
        if self.follow_up.person is not None:
            return np.unique(self.follow_up.person, return_inverse=True)[1]
        return np.arange(len(self))


@dataclass(frozen=True)
class Schema:
    """Everything but the draws that a fit needs in order to predict. It holds no rows."""

    model: ModelSpec
    causes: Causes
    designs: list[Design]  # one for each modelled cause
    center: Floats  # (term,) the training means
    strata: list[Label]
    cuts: Floats  # (interval + 1,)
    first_entry: float

    @property
    def modelled(self) -> list[Label]:
        """The causes that have parameters."""
        return self.causes.names

    @property
    def terms(self) -> list[str]:
        """Every formula's columns, in order of first appearance."""
        return list(dict.fromkeys(name for design in self.designs for name in design.names))

    @property
    def included(self) -> Bools:
        """Which terms each cause's formula has, as (cause, term)."""
        terms, own = self.terms, [set(design.names) for design in self.designs]
        return np.array([[term in names for term in terms] for names in own], bool)

    @property
    def correlated(self) -> bool:
        """Whether the model has frailty correlations."""
        frailty = self.model._frailty
        return frailty is not None and frailty.correlated and len(self.modelled) > 1

    @property
    def frailty_dimension(self) -> int:
        """The family integral's dimension: independent frailties give a product of 1-D ones."""
        return len(self.modelled) if self.correlated else 1

    def variables(self) -> list[str]:
        """The posterior's variables."""
        frailty = ["frailty_sd"] * (self.model.frailty is not None)
        return ["coef", "log_baseline_hazard", *frailty, *["frailty_corr"] * self.correlated]

    def coords(self) -> dict[str, list[Any]]:
        """The labels of the posterior's dimensions."""
        pairs = [f"{a}, {b}" for a, b in itertools.combinations(self.modelled, 2)]
        coords: dict[str, list[Any]] = {
            "cause": _one_type(self.modelled),
            "term": self.terms,
            "stratum": _one_type(self.strata),
            "interval": list(range(self.cuts.size - 1)),
        }
        return coords | ({"cause_pair": pairs} if self.correlated else {})

    def covariates(self, frame: pd.DataFrame) -> Covariates:
        """The covariates of complete rows."""
        terms = self.terms
        x = np.empty((len(frame), len(terms)))
        for design in {design.formula: design for design in self.designs}.values():
            x[:, [terms.index(name) for name in design.names]] = design.matrix(frame)
        stratum: Ints = np.zeros(len(frame), np.intp)
        if self.model.strata is not None:
            stratum = columns.match_levels(columns.column(frame, self.model.strata), self.strata)
        return Covariates(x - self.center, stratum)

    def read(self, data: Table, missing: str | None = None, what: str = "data") -> Cohort:
        """Read data that is shaped like the training data."""
        frame = columns.complete(data, self.model._columns(), missing, what)
        family = read_family(self.model, frame)
        follow_up = read_follow_up(frame, self.model.outcome, self.causes, family and family.codes)
        return Cohort(frame, follow_up, self.covariates(frame), family)

    def check_reach(self, times: Floats, extrapolate: bool, what: str = "The time") -> None:
        """Refuse times past the end of follow-up, unless the user has allowed them."""
        end = float(self.cuts[-1])
        if not extrapolate and times.size and times.max() > end * (1 + 1e-12):
            raise DataError(
                f"{what} {times.max():g} is past the end of the fit's follow-up, {end:g}. Pass "
                "extrapolate=True to assume that the last interval's hazards go on."
            )


def _one_type(labels: list[Label]) -> list[Label]:
    """Labels that an array can hold: all numbers, or all text."""
    return list(map(str, labels)) if any(isinstance(v, str) for v in labels) else labels


def read_family(model: ModelSpec, frame: pd.DataFrame) -> Factor | None:
    """Each row's family, if the model has any."""
    if model._family is None:
        return None
    return columns.find_levels(columns.column(frame, model._family), most=math.inf)


def learn_designs(model: ModelSpec, causes: Causes, learn: Callable[[str], Design]) -> list[Design]:
    """Each cause's design, where `learn` makes one from a formula."""
    formulas = [model.covariates] * len(causes.names)
    if not isinstance(model.covariates, str):
        given = {causes.find(cause): text for cause, text in model.covariates.items()}
        if not len(given) == len(model.covariates) == len(causes.names):
            raise DataError(
                f"covariates needs one formula for each of the causes {listing(causes.names, 30)}"
                f', but has {listing(model.covariates, 30)}. Use "1" for no covariates.'
            )
        formulas = [given[index] for index in range(len(given))]
    designs = {text: learn(str(text)) for text in dict.fromkeys(formulas)}
    return [designs[text] for text in formulas]


def learn(model: ModelSpec, data: Table, missing: str = "raise") -> tuple[Schema, Cohort]:
    """Check the training data, and learn the schema from it."""
    frame = columns.complete(data, model._columns(), missing)
    family = read_family(model, frame)
    follow_up = read_follow_up(frame, model.outcome, family=family and family.codes)
    if not follow_up.event.any():
        raise DataError(
            f"There are no events: column {model.outcome.event!r} always equals "
            f"censored={model.outcome.censored!r}. A model needs at least one."
        )
    if not follow_up.time.any():
        raise DataError(f"Every time in column {model.outcome.time!r} is 0: nobody was at risk.")
    strata: list[Label] = [NO_STRATA]
    if model.strata is not None:
        strata = columns.find_levels(columns.column(frame, model.strata)).levels
    schema = Schema(
        model=model,
        causes=follow_up.causes,
        designs=learn_designs(model, follow_up.causes, partial(Design.learn, frame=frame)),
        center=np.zeros(1),
        strata=strata,
        cuts=model.baseline._edges(follow_up.time[follow_up.event > 0], follow_up.time.max()),
        first_entry=float(follow_up.start.min()),
    )
    raw = schema.covariates(frame)
    for included in np.unique(schema.included, axis=0):
        names = list(itertools.compress(schema.terms, included))
        refuse_redundant(raw.x[:, included], names, raw.stratum, model.strata)
    center = raw.x.mean(axis=0)
    cohort = Cohort(frame, follow_up, Covariates(raw.x - center, raw.stratum), family)
    return replace(schema, center=center), cohort
