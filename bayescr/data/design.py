"""From a formula and a frame to a design matrix, the same way at fit and at prediction."""

import copy
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescr.data import columns
from bayescr.data.columns import Label
from bayescr.data.expression import Expression, Labels
from bayescr.data.formula import MAX_TERMS, Formula, parse
from bayescr.errors import DataError, check_choice, check_memory, listing, warn
from bayescr.numerics.arrays import Floats

_FEW_VALUES = 5  # a column with no more is a code, such as a genotype


@dataclass
class Design:
    """A formula with all that it learnt from the training data."""

    formula: str
    categorical: dict[str, list[Label]] = field(default_factory=dict)  # each text column's levels
    levels: dict[str, list[Label]] = field(default_factory=dict)  # each factor's, reference first
    state: dict[str, dict[str, Any]] = field(default_factory=dict)  # each factor's knots or moments
    terms: dict[str, list[str]] = field(default_factory=dict)  # each term's columns
    # Each numeric column's lowest and highest value, and how far past them is not yet doubtful.
    ranges: dict[str, list[float]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The matrix's columns, in formula order."""
        return [name for names in self.terms.values() for name in names]

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> "Design":
        """Learn levels, knots and column names from complete rows."""
        design = cls(formula)
        for name in parse(formula).columns:
            values = columns.column(frame, name)
            if _is_categorical(values):
                design.categorical[name] = columns.find_levels(values).levels
                _warn_if_numbers(values, design.categorical[name])
            else:
                numbers = columns.read_numbers(frame, name)
                margin = np.ptp(numbers) / 2 * (pd.unique(numbers).size > _FEW_VALUES)
                design.ranges[name] = [float(v) for v in (numbers.min(), numbers.max(), margin)]
        design.terms = design._build(frame)[1]
        return design

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """The design matrix of complete rows, as (row, column)."""
        matrix, terms = copy.deepcopy(self)._build(frame)
        if terms != self.terms:
            raise DataError(f"The formula {self.formula!r} no longer gives the fit's columns.")
        return matrix

    def _build(self, frame: pd.DataFrame) -> tuple[Floats, dict[str, list[str]]]:
        formula = parse(self.formula)
        if not formula.terms:
            return np.empty((len(frame), 0)), {}
        values: dict[str, Any] = {}
        for name in formula.columns:
            if name in self.categorical:
                values[name] = Labels(columns.column(frame, name))
                columns.match_levels(values[name].values, self.categorical[name])
            else:
                values[name] = columns.read_numbers(frame, name)
                low, high, margin = self.ranges.get(name, (-np.inf, np.inf, 0))
                if (far := (values[name] < low - margin) | (values[name] > high + margin)).any():
                    warn(
                        f"Column {name!r} has {listing(values[name][far][:3])} in "
                        f"{columns.rows(frame, far)}, but ran from {low:g} to {high:g} in the fit. "
                        "Its effect is extrapolated: check for codes that mean unknown."
                    )
        factors = [self._factor(factor, values, frame) for factor in formula.factors]
        widths = [
            len(f.categories) if isinstance(f, pd.Categorical) else math.prod(f.shape[1:])
            for f in factors
        ]
        size = sum(math.prod(widths[index] for index in term) for term in formula.terms)
        if size > 2 * MAX_TERMS:
            raise DataError(
                f"The formula {self.formula!r} gives about {size:,} columns, and the limit is "
                f"{MAX_TERMS}. Merge levels, or use fewer interactions."
            )
        check_memory("The design matrix", size * len(frame), "Use fewer terms or rows.")
        return self._code(formula, factors, len(frame))

    def _factor(self, factor: Expression, values: dict[str, Any], frame: pd.DataFrame) -> Any:
        """One factor's value: a pandas Categorical of level numbers, or an array."""
        value = factor.evaluate(values, self.state.setdefault(factor.text, {}))
        if isinstance(value, Labels):
            labels = value.values.rename(factor.text)
            if factor.text not in self.levels:
                self.levels[factor.text] = _ordered_levels(value._replace(values=labels))
            levels = self.levels[factor.text]
            return pd.Categorical(columns.match_levels(labels, levels), range(len(levels)))
        if value.ndim not in (1, 2) or len(value) != len(frame):
            raise DataError(f"The term {factor.text!r} does not give one value for each row.")
        if (bad := ~np.isfinite(value).reshape(len(frame), -1).all(axis=1)).any():
            raise DataError(
                f"The term {factor.text!r} is not a finite number in {columns.rows(frame, bad)}. "
                "Look for the logarithm of zero, a division by zero, or a constant column."
            )
        return value

    def _code(
        self, formula: Formula, factors: list[Any], rows: int
    ) -> tuple[Floats, dict[str, list[str]]]:
        """Have formulaic code the factors and their products. It sees only names that we made."""
        import formulaic

        single = {f"f{i}": value for i, value in enumerate(factors) if value.ndim == 1}
        bases = {
            f"f{i}": dict(enumerate(value.T, start=1))
            for i, value in enumerate(factors)
            if value.ndim == 2
        }
        products = [":".join(f"f{index}" for index in term) for term in formula.terms]
        # Main effects go first, since the coding of a product depends on what came before it.
        coded: Any = formulaic.Formula(["1", *products], _ordering="degree").get_model_matrix(
            pd.DataFrame(single, index=range(rows)), context=bases, output="numpy"
        )
        found = {str(term): at for term, at in coded.model_spec.term_indices.items()}

        def real_name(match: re.Match[str]) -> str:
            text = formula.factors[int(match[1])].text
            if match[3] is None:
                return text
            level = self.levels[text][int(match[3])] if text in self.levels else match[3]
            return f"{text}[{match[2] or ''}{level}]"

        def rename(name: str) -> str:
            return re.sub(r"f(\d+)(?:\[(T\.)?(\d+)\])?", real_name, name)

        names = coded.model_spec.column_names
        terms = {rename(term): [rename(names[i]) for i in found[term]] for term in products}
        order = [index for term in products for index in found[term]]
        return np.asarray(coded, dtype=float)[:, order], terms


def _is_categorical(values: "pd.Series[Any]") -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(values) or columns.holds_dates(values):
        return False
    numeric = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return types.infer_dtype(values) not in numeric


def _warn_if_numbers(values: "pd.Series[Any]", levels: list[Label]) -> None:
    """One stray word turns a column of measurements into text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return
    words = [level for level in levels if not re.fullmatch(r"[-+\d.,\s]*\d\s*", str(level))]
    if len(levels) - len(words) > max(len(words), 4):
        warn(
            f"Column {values.name!r} is text, so each of its {len(levels)} values gets its own "
            f"coefficient, but {f'all except {listing(words)}' if words else 'they'} look like "
            'numbers. Convert it with pd.to_numeric, or with .astype("category") if it is a factor.'
        )


def _ordered_levels(labels: Labels) -> list[Label]:
    """A factor's levels, with the reference first."""
    levels = labels.levels or columns.find_levels(labels.values).levels
    if len(set(levels)) < max(len(levels), 2):
        raise DataError(
            f"The covariate {labels.values.name!r} is constant or repeats a level: its levels "
            f"are {listing(levels)}. Remove it from the formula."
        )
    if labels.reference is not None:
        check_choice("reference level", str(labels.reference), map(str, levels))
        return sorted(levels, key=lambda level: str(level) != str(labels.reference))
    return levels


def refuse_redundant(x: Floats, names: list[str], stratum: Any, strata: str | None) -> None:
    """Refuse columns that the baseline or the other columns already account for."""
    if not names:
        return
    constant = np.ptp(x, axis=0) <= 1e-12 * np.abs(x).max(axis=0)
    if constant.any():
        raise DataError(
            f"These covariates are constant: {listing(np.array(names)[constant])}. The baseline "
            "hazard takes their place, so remove them from the formula."
        )
    scaled = (x - x.mean(axis=0)) / x.std(axis=0) / math.sqrt(len(x))
    means = pd.DataFrame(scaled).groupby(stratum).mean().reindex(stratum).to_numpy()
    triangle = np.linalg.qr(scaled - means, mode="r")
    _, singular, directions = np.linalg.svd(triangle)
    null = directions[np.count_nonzero(singular > 1e-8) :]
    if null.size:
        involved = np.array(names)[np.abs(null).max(axis=0) > 1e-4]
        within = f", given the strata {strata!r}" if strata else ""
        raise DataError(
            f"These covariates are collinear{within}: {listing(involved, most=12)}. Their effects "
            "can't be told apart, so remove one or merge levels."
        )
