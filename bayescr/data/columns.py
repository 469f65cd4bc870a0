"""The validator: every entry point reads its columns through these functions."""

import datetime
import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from bayescr.errors import DataError, check_choice, listing, nearest, warn
from bayescr.numerics.arrays import Bools, Floats, Ints

Label = str | int | float
Table = Any  # a pandas frame, or anything that exports Arrow, such as a Polars frame
MAX_LEVELS = 200


def as_frame(data: Table, what: str = "data") -> pd.DataFrame:
    """`data` as a pandas frame, which callers must not change."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        import pyarrow

        frame: pd.DataFrame = pyarrow.table(data).to_pandas()
        return frame
    raise DataError(f"{what} must be a pandas, Polars or Arrow table, not a {type(data).__name__}.")


def check_name(what: str, name: object, optional: bool = False) -> None:
    """Refuse a column name that is not text."""
    if not (isinstance(name, str) and name) and not (optional and name is None):
        raise DataError(f"{what} must be a column's name, not {listing([name])}.")


def column(frame: pd.DataFrame, name: str) -> "pd.Series[Any]":
    """The one column called `name`."""
    check_name("This", name)
    if name not in frame.columns:
        raise DataError(
            f"There is no column {name!r}. The nearest names are {nearest(name, frame.columns)}."
        )
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"{values.shape[1]} columns are called {name!r}. Rename all but one.")
    return values


def rows(frame: pd.DataFrame, bad: Bools) -> str:
    """The index labels of the first few bad rows, for a message."""
    count = int(np.count_nonzero(bad))
    more = f" and {count - 5:,} more" if count > 5 else ""
    return f"row{'s' * (count != 1)} {listing(frame.index[bad][:5])}{more}"


def is_missing(values: "pd.Series[Any]") -> Bools:
    """Which values are missing. Blank text is."""
    missing = values.isna().to_numpy(bool)
    if types.is_float_dtype(values):  # Arrow tells NaN from null
        return np.isnan(values.to_numpy(float, na_value=np.nan))
    if types.is_numeric_dtype(values):
        return missing
    try:
        blank = [v for v in values.unique() if isinstance(v, str) and not v.strip()]
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {values.name!r} holds lists or other compound values.") from None
    return missing | values.isin(blank).to_numpy(bool) if blank else missing


def complete(
    data: Table, names: Iterable[str | None], missing: str | None = None, what: str = "data"
) -> pd.DataFrame:
    """The rows that have a value in each named column.

    `missing` is the user's choice, "raise" or "drop", or None where there is no choice.
    """
    if missing is not None:
        check_choice("choice of missing", missing, ["raise", "drop"])
    frame = as_frame(data, what)
    gaps = {name: is_missing(column(frame, name)) for name in names if name is not None}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if gaps:
        found = "; ".join(
            f"{name!r} has {gap.sum():,} missing ({rows(frame, gap)})" for name, gap in gaps.items()
        )
        if missing != "drop":
            way_out = (
                'pass missing="drop"' if missing else 'remove them (missing="drop" is for fits)'
            )
            raise DataError(f"In the {what}, column {found}. Fill them in, or {way_out}.")
        dropped = np.any(list(gaps.values()), axis=0)
        warn(f"Dropped {dropped.sum():,} of {len(frame):,} rows: column {found}.")
        frame = frame[~dropped]
    if frame.shape[0] == 0:
        raise DataError(f"The {what} has no {'complete ' * bool(gaps)}rows.")
    return frame


def holds_dates(values: "pd.Series[Any]") -> bool:
    """Whether a column holds dates or time differences."""
    if values.dtype.kind in "mM":
        return True
    return values.size > 0 and isinstance(values.iloc[0], datetime.date | datetime.timedelta)


def read_numbers(frame: pd.DataFrame, name: str) -> Floats:
    """A column of finite numbers."""
    values = column(frame, name)
    if holds_dates(values):
        raise DataError(
            f"Column {name!r} holds dates or time differences ({rows(frame, ~is_missing(values))})"
            ", not numbers. Give durations in one unit: time_to_event makes them from dates."
        )
    if types.is_complex_dtype(values):
        raise DataError(f"Column {name!r} holds complex numbers.")
    if not types.is_numeric_dtype(values):
        values = pd.to_numeric(values.astype(object), errors="coerce")
    result = np.array(values.to_numpy(float, na_value=np.nan))
    if (bad := ~np.isfinite(result)).any():
        raise DataError(
            f"Column {name!r} must hold finite numbers, but has "
            f"{listing(frame[name][bad].iloc[:5])} in {rows(frame, bad)}. Correct or remove them."
        )
    return result


def read_flags(frame: pd.DataFrame, name: str) -> Bools:
    """A column of 0 and 1, or of false and true."""
    values = read_numbers(frame, name)
    if (bad := (values != 0) & (values != 1)).any():
        raise DataError(f"Column {name!r} must be 0 or 1, unlike in {rows(frame, bad)}.")
    return values == 1


def read_times(frame: pd.DataFrame, name: str) -> Floats:
    """A column of times since the origin."""
    if types.is_bool_dtype(column(frame, name)):
        raise DataError(f"Column {name!r} holds true and false, not times.")
    times = read_numbers(frame, name)
    if (bad := times < 0).any():
        raise DataError(
            f"Column {name!r} has negative times in {rows(frame, bad)}. Count time from an "
            "origin, such as birth or diagnosis, that comes before them."
        )
    return times


def time_points(name: str, values: Any) -> Floats:
    """An argument that is one time or a list of them."""
    try:
        given = np.atleast_1d(np.asarray(values))
        times = given.astype(float) if given.dtype.kind in "iufO" else np.empty(0)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        raise DataError(f"{name} must be finite numbers, none negative, not {listing([values])}.")
    return times


def times_by_row(frame: pd.DataFrame, name: str, value: float | str) -> Floats:
    """An argument that is one time for everyone, or the name of a column of times."""
    if isinstance(value, str):
        return read_times(complete(frame, [value]), value)
    if np.ndim(value):
        raise DataError(f"{name} must be one number or a column's name.")
    return np.full(len(frame), time_points(name, value)[0])


def plain(value: Any) -> Label:
    """A cell as a label that JSON can hold. 1.0 and True are 1."""
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, numbers.Real):
        number = float(value)
        return int(number) if math.isfinite(number) and number.is_integer() else number
    return str(value)


def key(value: Any) -> str:
    """What labels are matched by, so that 1, 1.0, True and "1" are the same."""
    return str(plain(value))


class Factor(NamedTuple):
    """A column of labels."""

    codes: Ints  # (row,) positions in `levels`
    levels: list[Label]


def factorise(values: "pd.Series[Any]") -> Factor:
    """The labels seen, in category order or else sorted."""
    codes, seen = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    if types.is_integer_dtype(seen):
        order = np.argsort(seen.to_numpy())
        return Factor(np.argsort(order)[codes], seen[order].tolist())
    labels = [plain(value) for value in seen.tolist()]
    levels = list({str(label): label for label in labels}.values())
    if not isinstance(values.dtype, pd.CategoricalDtype):
        levels.sort(key=lambda label: (isinstance(label, str), label))
    return Factor(positions(labels, levels)[codes], levels)


def positions(labels: Iterable[Any], levels: Sequence[Label]) -> Ints:
    """Each label's position in `levels`, or -1."""
    position = {key(level): index for index, level in enumerate(levels)}
    return np.array([position.get(key(label), -1) for label in labels], np.intp)


def refuse_lookalikes(name: str, labels: Iterable[Label], way_out: str) -> None:
    """Refuse labels that differ only by case, spaces or leading zeros: they are usually one."""
    spellings, labels = defaultdict(list), list(labels)
    for label in labels if any(isinstance(label, str) for label in labels) else ():
        spellings["".join(str(label).split()).casefold().lstrip("0")].append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        raise DataError(
            f"Column {name!r} has labels that differ only by case or spaces, or by leading "
            f"zeros: {listing(alike, most=8)}. Spell them alike or, if they do differ, {way_out}."
        )


def find_levels(values: "pd.Series[Any]", most: float = MAX_LEVELS) -> Factor:
    """A column of labels, with the levels that it holds."""
    factor = factorise(values)
    if len(factor.levels) > most:
        raise DataError(
            f"Column {values.name!r} has {len(factor.levels):,} levels "
            f"({listing(factor.levels, most=3)}), and the limit is {most:,}. Make it numeric if "
            "it is a measurement, merge levels, or use it as a frailty if it names clusters."
        )
    if not isinstance(values.dtype, pd.CategoricalDtype):
        refuse_lookalikes(str(values.name), factor.levels, 'convert it with .astype("category")')
    return factor


def match_levels(values: "pd.Series[Any]", levels: Sequence[Label]) -> Ints:
    """Each row's position among levels that are already known."""
    codes, seen = factorise(values)
    found = positions(seen, levels)
    if (found < 0).any():
        unseen = [label for label, at in zip(seen, found, strict=True) if at < 0]
        raise DataError(
            f"Column {values.name!r} has levels that the fit has not seen: {listing(unseen)}. "
            f"It knows {listing(levels, most=10)}. Recode those rows, or fit with such rows."
        )
    return found[codes]
