"""From cells of text to columns of numbers, truth values or labels."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data.files.layout import tidy
from bayescr.errors import DataError, listing, warn
from bayescr.numerics.arrays import Bools

_OTHER = {".": ",", ",": "."}
_GAPS = " '’\u00a0\u202f"  # they too separate thousands
# Leading zeros, or more digits than a float holds, make an id and not a number.
_IDENTIFIER = r"[-+]?0\d+|\d{16,}"


@functools.cache
def _pattern(mark: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_GAPS}]\d{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _bare(cell: str) -> Any:
    """Text without Excel's guard, and a number without East Asian keyboards' wide digits."""
    cell = tidy(re.sub(r'^="(.*)"$', r"\1", cell) if cell.startswith("=") else cell)
    is_wide = not cell.isascii() and re.fullmatch("[-+.０-９．，－]+", cell)
    return unicodedata.normalize("NFKC", cell) if is_wide else cell


def number_in(cell: Any, usual: str | None) -> float | None:
    """The number that a cell holds or spells. The `usual` mark settles what 1.200 is."""
    if not isinstance(cell, str):
        return (
            float(cell) if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else None
        )
    readings = {
        mark: float(re.sub(f"[{other}{_GAPS}]", "", cell).replace(mark, ".").replace("−", "-"))
        for mark, other in _OTHER.items()
        if re.fullmatch(_pattern(mark), cell) and not re.fullmatch(_IDENTIFIER, cell)
    }
    if len(set(readings.values())) == 1:
        return readings.popitem()[1]
    return readings.get(usual or "")


class Column:
    """A column's distinct cells, with what each decimal mark would make of them."""

    def __init__(
        self, name: str, cells: list[Any], missing: Callable[["pd.Series[Any]"], Bools], text: bool
    ) -> None:
        self.name = name
        self._codes, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
        tidied = [_bare(cell) if isinstance(cell, str) else tidy(cell) for cell in distinct]
        self._cells = pd.Series(tidied, dtype=object)
        self._cells.iloc[self._codes[missing(self._cells.iloc[self._codes])]] = np.nan
        present = self._cells.dropna()
        self._is_text = present.map(lambda cell: isinstance(cell, str)).astype(bool)
        self._text, self._native = present[self._is_text].astype("str"), present[~self._is_text]
        self._plain = text or bool(self._text.str.fullmatch(_IDENTIFIER).any())
        self.marks: set[str] = set()  # those under which every cell is a number
        if not self._plain and all(isinstance(cell, int | float) for cell in self._native):
            fits = {mark: self._text.str.fullmatch(_pattern(mark)) for mark in _OTHER}
            self.marks = {mark for mark, fit in fits.items() if fit.all()}
            if not self.marks and (fits["."] | fits[","]).all():
                examples = [self._text[~fit].iloc[0] for fit in fits.values()]
                raise DataError(
                    f"Column {name!r} mixes decimal points and commas: {listing(examples)}. Use "
                    f"one, or pass text=[{name!r}] if these are labels."
                )
        self.marked = self._text[self._text.str.contains(r"[.,]")] if self.marks else self._text[:0]

    def _numbers(self, mark: str) -> "pd.Series[Any]":
        digits = self._text.str.replace(f"[{_OTHER[mark]}{_GAPS}]", "", regex=True)
        numbers = digits.str.replace(mark, ".").str.replace("−", "-").map(float).astype(float)
        spellings = digits[numbers % 1 > 0].drop_duplicates()
        if (twice := numbers[spellings.index].duplicated(keep=False)).any():
            warn(
                f"Column {self.name!r} has {listing(spellings[twice].sort_values(), 2)}, which are "
                f"read as one number. If they are different ids, pass text=[{self.name!r}]."
            )
        values = pd.concat([numbers, self._native.astype(float)]).reindex(self._cells.index)
        whole = (values % 1 == 0).all() and (values.abs() < 2**53).all()
        return values.astype("int64") if whole else values

    def values(self, mark: str) -> "pd.Series[Any]":
        """The column, given the file's decimal mark."""
        dates = [isinstance(cell, datetime.date) for cell in self._native]
        words = self._cells.map(as_text, na_action="ignore").astype("str")
        if self._plain:
            values: Any = words
        elif mark in self.marks:
            values = self._numbers(mark)
        elif words.dropna().str.lower().isin(["true", "false"]).all():
            values = (words.str.lower() == "true").astype("boolean").mask(words.isna())
        else:
            values = pd.to_datetime(self._cells) if all(dates) and self._text.empty else words
        return values.iloc[self._codes].reset_index(drop=True)


def as_text(cell: Any) -> str:
    """A cell as it would be typed: 1.0 is 1."""
    return (
        str(int(cell)) if isinstance(cell, float | np.floating) and cell.is_integer() else str(cell)
    )


def decimal_mark(found: list[Column], usual: str | None) -> str:
    """The mark that the file's numbers show, or else the one that is `usual` in such a file."""
    shown = {next(iter(column.marks)): column for column in found if len(column.marks) == 1}
    if len(shown) > 1:
        examples = [f"{c.marked.iloc[0]!r} in {c.name!r}" for c in shown.values()]
        raise DataError(
            f"It has both decimal points and commas: {' and '.join(examples)}. Pass decimal= for "
            "the one that is meant; columns with the other then stay text."
        )
    if shown:
        return next(iter(shown))
    for column in found:
        for example in column.marked:
            if usual is None or usual not in example:
                raise DataError(
                    f"In column {column.name!r}, the mark in {example!r} could be a decimal "
                    "mark or separate thousands. Name the decimal mark with decimal=."
                )
    return usual or "."
