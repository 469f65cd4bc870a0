"""Dates as registries write them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.labels import key
from bayescr.errors import DataError, listing, name_rows
from bayescr.numerics.arrays import Floats

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# The day counts as it is written, whatever the time of day and the zone.
_CLOCK = (
    r"(?:(?:,?\s+|[t:])\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]\.?m\.?)?"
    r"(?:\s?[a-z]{1,4})?(?:\s?[-+]\d\d?(?::?\d\d)?)?)?"
)
_NUMERIC = r"(?P<a>\d\d?)[-./](?P<b>\d\d?)[-./](?P<year>\d{4})"
_UNAMBIGUOUS = [
    r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)[-./ ]*(?P<month>[a-z]{3,9})[-./, ]*(?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
]


def _match(pattern: str, cell: Any) -> re.Match[str] | None:
    return re.fullmatch(pattern + _CLOCK, key(cell).strip().lower())


def day_comes_first(frame: pd.DataFrame, names: list[str], stated: bool | None) -> bool:
    """Whether 01/02/2020 is in February: as stated, or as the other dates show."""
    if stated is not None:
        return stated
    cells = [cell for name in names for cell in columns.column(frame, name).dropna().unique()]
    found = [match for cell in cells if (match := _match(_NUMERIC, cell))]
    shown = {side: m[0] for m in found for side in "ab" if int(m[side]) > 12}
    doubtful = [m[0] for m in found if int(m["a"]) != int(m["b"])]
    if len(shown) > 1:
        raise DataError(
            f"The dates mix day-first and month-first orders: {listing(shown.values())}. Write "
            "them all as YYYY-MM-DD."
        )
    if doubtful and not shown:
        raise DataError(
            f"The order of day and month is ambiguous in {listing(doubtful, 3)}. Pass "
            "day_first=True or day_first=False."
        )
    return "a" in shown


def _day(cell: Any, day_first: bool) -> float:
    """Days since 1970, or NaN if the cell is not a whole date."""
    ordered = _NUMERIC.replace("<a>", "<day>" if day_first else "<month>")
    ordered = ordered.replace("<b>", "<month>" if day_first else "<day>")
    for pattern in (*_UNAMBIGUOUS, ordered):
        if match := _match(pattern, cell):
            try:
                month = match["month"]
                number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
                date = f"{match['year']}-{number:02}-{int(match['day']):02}"
                return float(np.datetime64(date, "D").astype(int))
            except ValueError:
                break
    return np.nan


def read_days(frame: pd.DataFrame, name: str, day_first: bool) -> Floats:
    """A column of dates as whole days since 1970, with NaN where it is missing."""
    values = columns.column(frame, name)
    if values.dtype.kind == "M":
        values = values.dt.strftime("%Y-%m-%d")
    codes, distinct = pd.factorize(values)
    days = np.array([*(_day(cell, day_first) for cell in distinct), np.nan])[codes]
    if (bad := np.isnan(days) & ~columns.is_missing(values)).any():
        raise DataError(
            f"Column {name!r} has {listing(values[bad].iloc[:3])} in {name_rows(frame, bad)}. "
            "A date needs a day, a month and a year of four digits, as in 2020-01-31."
        )
    return days
