"""What a model learns from its training data before any sampling, and reading data by it."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Table
from bayescr.data.design import Design, refuse_redundant
from bayescr.data.doubts import warn_of_codes
from bayescr.data.groups import read_clusters
from bayescr.data.labels import Factor, Label, find_levels, match_levels
from bayescr.data.outcome import Causes, FollowUp
from bayescr.data.states import States
from bayescr.data.times import later, precision
from bayescr.errors import DataError, check_choice, listing
from bayescr.nonparametric.variance import independent_units
from bayescr.numerics.arrays import Bools, Floats, Ints
from bayescr.spec.abilities import Ability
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

    def moments(self) -> tuple[Ints, Floats, Ints, Floats]:
        """Each exit, then each late entry: its row, time and event, and its term's sign."""
        follow_up, late = self.follow_up, np.flatnonzero(self.follow_up.start > 0)
        return (
            np.concatenate([np.arange(len(self)), late]),
            np.concatenate([follow_up.time, follow_up.start[late]]),
            np.concatenate([follow_up.event, 0 * late]),
            np.repeat([1.0, -1.0], [len(self), late.size]),
        )

    def covariates_change(self) -> bool:
        """Whether anyone's covariates or stratum differ between her rows."""
        now, first = self.covariates, self.covariates[self.follow_up.first_rows()]
        return bool((now.x != first.x).any() or (now.stratum != first.stratum).any())

    def units(self) -> Ints:
        """Each row's independent unit, numbered from 0: its family, else person, else itself."""
        return independent_units(self.follow_up, self.family and self.family.codes)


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
    states: States | None = None
    observed: Floats | None = None  # (stratum, 2) each one's first entry and last exit

    @property
    def modelled(self) -> list[Label]:
        """The causes that have parameters."""
        return [self.causes.names[r] for r in self.model.modelled(self.causes)]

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
    def members(self) -> dict[str, list[str]]:
        """The columns of each term, such as a factor's levels; and each column by its own name."""
        members = {term: [term] for term in self.terms}
        for design in self.designs:
            members = design.terms | members
        return members

    @functools.cached_property
    def varying(self) -> Ints:
        """The positions of the terms whose effects change with time."""
        members, names = self.members, []
        for name in self.model.varying:
            check_choice("varying term", name, members)
            names += members[name]
        return np.flatnonzero([term in names for term in self.terms])

    @property
    def correlated(self) -> bool:
        """Whether the model has frailty correlations."""
        frailty = self.model.frailty
        return frailty is not None and frailty.correlated and len(self.modelled) > 1

    @property
    def frailty_dimension(self) -> int:
        """The family integral's dimension: independent frailties give a product of 1-D ones."""
        return len(self.modelled) if self.correlated else 1

    def variables(self) -> list[str]:
        """The posterior's variables."""
        optional = {"coef_change": self.model.varying, "frailty_sd": self.model.frailty}
        names = [
            "coef",
            self.model.baseline_variable,
            *(name for name, has in optional.items() if has),
        ]
        return names + ["frailty_corr"] * self.correlated

    def coords(self) -> dict[str, list[Any]]:
        """The labels of the posterior's dimensions."""
        pairs = [f"{a}, {b}" for a, b in itertools.combinations(self.modelled, 2)]
        coords: dict[str, list[Any]] = {
            "cause": _one_type(self.modelled),
            "term": self.terms,
            "stratum": _one_type(self.strata),
            "interval": list(range(self.cuts.size - 1)),
        }
        if self.varying.size:
            coords["varying_term"] = [self.terms[j] for j in self.varying]
        return coords | ({"cause_pair": pairs} if self.correlated else {})

    def covariates(self, frame: pd.DataFrame) -> Covariates:
        """The covariates of complete rows."""
        terms = self.terms
        x = np.empty((len(frame), len(terms)))
        for design in {design.formula: design for design in self.designs}.values():
            x[:, [terms.index(name) for name in design.names]] = design.matrix(frame)
        stratum: Ints = np.zeros(len(frame), np.intp)
        if self.model.strata is not None:
            stratum = match_levels(columns.column(frame, self.model.strata), self.strata)
        return Covariates(x - self.center, stratum)

    def read(self, data: Table, missing: str | None = None, what: str = "data") -> Cohort:
        """Read data that is shaped like the training data."""
        frame = columns.complete(data, self.model.columns(), missing, what)
        follow_up, family, _ = _read_outcomes(self.model, frame, self.causes, self.states)
        return Cohort(frame, follow_up.on(self.cuts), self.covariates(frame), family)

    def check_reach(self, times: Floats, extrapolate: bool, what: str = "The time") -> None:
        """Refuse times past the end of follow-up, unless the user has allowed them."""
        end = float(self.cuts[-1])
        if not times.size or not later(times.max(), end, precision(times, self.cuts[1:])):
            return
        way_out = "Pass extrapolate=True to assume that the last interval's hazards go on."
        if not self.model.extrapolates:
            way_out = f"{self.model.name} ends there; CauseSpecific takes extrapolate=True."
        elif extrapolate:
            return
        raise DataError(
            f"{what} {times.max():g} is past the end of the fit's follow-up, {end:g}. {way_out}"
        )


def _one_type(labels: list[Label]) -> list[Label]:
    """Labels that an array can hold: all numbers, or all text."""
    return list(map(str, labels)) if any(isinstance(v, str) for v in labels) else labels


def learn_designs(model: ModelSpec, causes: Causes, learn: Callable[[str], Design]) -> list[Design]:
    """Each modelled cause's design, where `learn` makes one from a formula."""
    wanted = model.modelled(causes)
    if isinstance(model.covariates, str):
        return [learn(model.covariates)] * len(wanted)
    given = {causes.find(cause): text for cause, text in model.covariates.items()}
    if sorted(given) != wanted or len(given) < len(model.covariates):
        names = listing([causes.names[r] for r in wanted], 30)
        raise DataError(
            f"covariates needs one formula for each of the causes {names}, but has "
            f'{listing(model.covariates, 30)}. Use "1" for no covariates.'
        )
    designs = {text: learn(text) for text in dict.fromkeys(given.values())}
    return [designs[given[r]] for r in wanted]


def _read_outcomes(
    model: ModelSpec, frame: pd.DataFrame, causes: Causes | None, states: States | None
) -> tuple[FollowUp, Factor | None, States | None]:
    family = read_clusters(frame, model.family)
    follow_up, states = model.read_outcomes(frame, family and family.codes, causes, states)
    if follow_up.has_split_rows():
        model.require(Ability.START_STOP, " Give it one row a person.")
    return follow_up, family, states


def read_strata(model: ModelSpec, frame: pd.DataFrame) -> Factor:
    """Each row's stratum."""
    if model.strata is None:
        return Factor(np.zeros(len(frame), np.intp), [NO_STRATA])
    return find_levels(columns.column(frame, model.strata))


def learn(model: ModelSpec, data: Table, missing: str = "raise") -> tuple[Schema, Cohort]:
    """Check the training data, and learn the schema from it."""
    frame = columns.complete(data, model.columns(), missing)
    follow_up, family, states = _read_outcomes(model, frame, None, None)
    follow_up.require_events(model.outcome)
    counted = np.isin(follow_up.event - 1, model.modelled(follow_up.causes))
    if not counted.any():
        raise DataError("There are no events of the cause that the model is for.")
    if not follow_up.time.any():
        raise DataError(f"Every time in column {model.outcome.time!r} is 0: nobody was at risk.")
    stratum, strata = read_strata(model, frame)
    schema = Schema(
        model=model,
        causes=follow_up.causes,
        designs=learn_designs(
            model, follow_up.causes, partial(Design.learn, frame=frame, stratum=stratum)
        ),
        center=np.zeros(1),
        strata=strata,
        cuts=model.cuts(follow_up, counted),
        first_entry=float(follow_up.start.min()),
        states=states,
    )
    if schema.varying.size and schema.cuts.size < 3:
        raise DataError("A time-varying effect needs a baseline with two or more intervals.")
    raw = schema.covariates(frame)
    for included in np.unique(schema.included, axis=0):
        names = list(itertools.compress(schema.terms, included))
        refuse_redundant(raw.x[:, included], names, raw.stratum, model.strata)
    for name in {name for design in schema.designs for name in design.ranges}:
        warn_of_codes(frame, name, columns.read_numbers(frame, name))
    if model.baseline.cuts:  # others are the data's own
        follow_up = follow_up.on(schema.cuts)
    if model.strata is not None:
        ends = pd.DataFrame({"in": follow_up.start, "out": follow_up.time}).groupby(raw.stratum)
        schema = replace(schema, observed=ends.agg({"in": "min", "out": "max"}).to_numpy())
    center = np.average(raw.x, axis=0, weights=follow_up.shares())
    cohort = Cohort(frame, follow_up, Covariates(raw.x - center, raw.stratum), family)
    return replace(schema, center=center), cohort
