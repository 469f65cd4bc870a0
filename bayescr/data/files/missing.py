"""The codes that stand for a missing value."""

import contextlib
import datetime
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data.files.cells import as_text, number_in
from bayescr.data.files.layout import tidy
from bayescr.errors import DataError, listing, warn
from bayescr.numerics.arrays import Bools

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".")
EVERY = "*"

_ID = re.compile(
    r"(?i:(^|[\W_])(id|fam(ily)?|pedigree)([\W_]|$)|(fam|ind|pat|subj)\w*id$)|[a-z]I[dD]$"
)
_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|#+)|Err:5\d\d")


def _listed(codes: Any) -> list[str]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    if odd := [c for c in listed if not isinstance(c, str | numbers.Real | datetime.date | None)]:
        raise DataError(
            f"missing_values must list text, numbers or dates, not {listing(odd)}. To give them by "
            "column, write missing_values={'thickness': [999]}."
        )
    return [_spelt(code) for code in listed]


def _spelt(cell: Any) -> str:
    text: str = tidy(as_text(cell))
    return text.removesuffix(" 00:00:00") if isinstance(cell, datetime.date) else text


def _strays(seen: list[str]) -> list[str]:
    """The few cells that are no numbers among measurements, such as "<0.5" or a unit."""
    if sum(bool(re.fullmatch(r"[-+]?\d*[.,]\d+", cell)) for cell in seen) < max(1, len(seen) / 4):
        return []
    words = [cell for cell in seen if number_in(cell, ".") is None]
    return words if len(words) < len(seen) / 2 else []


class Codes:
    """What `missing_values` says. A list replaces the defaults, and a mapping adds to them."""

    def __init__(self, given: Any, decimal: str | None) -> None:
        self._decimal, given = decimal, None if given is MISSING else given
        self._replaces = given is not None and not isinstance(given, Mapping)
        by_column = {EVERY: given} if self._replaces else given or {}
        self.columns = {name: _listed(codes) for name, codes in by_column.items()}
        self._every = self.columns.pop(EVERY, [])

    def among(self, name: str, values: "pd.Series[Any]", defaults: bool = False) -> Bools:
        """Which values are codes. The defaults are for files with no missing value of their own."""
        own = self.columns.get(name, [])
        found = self._matches(values, own)
        if (shared := self._matches(values, self._every) & ~found).any():
            self._question_ids(name, values, shared)
        if defaults:
            found |= values.isin(["", *(() if self._replaces else MISSING)]).to_numpy()
        return found | shared

    def _matches(self, values: "pd.Series[Any]", codes: list[str]) -> Bools:
        if codes:
            amounts = {number_in(code, ".") for code in codes} - {None}
            if values.dtype == np.float32:  # Stata's usual type, in which 99.9 is inexact
                amounts = {float(np.float32(amount)) for amount in amounts}
            with contextlib.suppress(TypeError, NotImplementedError):  # a column of lists
                positions, distinct = pd.factorize(values)
                is_code = [
                    _spelt(cell) in codes or (amounts and number_in(cell, self._decimal) in amounts)
                    for cell in distinct.tolist()
                ]
                return np.array([*map(bool, is_code), False])[positions]
        return np.zeros(len(values), bool)

    def _question_ids(self, name: str, values: "pd.Series[Any]", found: Bools) -> None:
        """Warn if a code for every column blanks what looks like someone's number."""
        lost = {number_in(cell, self._decimal) for cell in values[found].unique().tolist()}
        kept = values[~found & ~values.isin(["", *MISSING])].dropna()
        rest = np.array([number_in(cell, self._decimal) for cell in kept.unique().tolist()], float)
        if not (lost := lost - {None}) or not rest.size:
            return
        inside = any(rest.min() <= code <= rest.max() + 1 for code in lost)
        distinct = len(rest) == len(kept) and found.sum() == len(lost)
        counts = distinct and len(rest) >= 10 and np.all(rest % 1 == 0)
        if (distinct or inside) if _ID.search(name) else (counts and inside):
            warn(
                f"missing_values blanks {listing(sorted(map(as_text, lost)))} in column {name!r}, "
                "where it looks like an id or a true value. Give codes by column, as in "
                "missing_values={'thickness': [999]}."
            )

    def question_leftovers(self, name: str, values: "pd.Series[Any]") -> None:
        """Warn of text that stayed in a column of cells, though it is hardly a value."""
        seen = values.dropna().unique().tolist() if values.dtype == "str" else []
        left = [cell for cell in seen if cell in MISSING]
        odd = [cell for cell in seen if _ERROR.fullmatch(cell)] or _strays(seen)
        if odd and not left:
            warn(
                f"Column {name!r} is read as text, because of {listing(odd)}. Correct these, or "
                f"pass missing_values={{{name!r}: {odd[:5]}}}; if it is text, pass text=[{name!r}]."
            )
        countries = all(re.fullmatch("[A-Z]{2}", cell) for cell in seen)  # NA is Namibia
        if left and not countries:
            warn(
                f"Column {name!r} keeps {listing(left)} as text, because a list of missing_values "
                f"replaces the defaults. To add to them, pass missing_values={{'{EVERY}': "
                f"{self._every[:5]}}}; if it is a value, pass text=[{name!r}]."
            )
