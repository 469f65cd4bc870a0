"""R's data frames, from the objects that rdata parses.

Its own conversion fails on a workspace's other objects, and misreads several kinds of column.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data.files.formats import NAME_THE_ENCODING, chosen, library
from bayescr.data.files.labels import Labels
from bayescr.data.files.layout import UNNAMED_FIRST
from bayescr.data.files.packages import Stored, moments
from bayescr.errors import DataError, listing, warn

SIGNATURE = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_LATIN1 = 4  # a string's flag


def _pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """The names and objects in a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        yield (node.tag.referenced_object or node.tag).value if node.tag else None, node.value[0]
        node = node.value[1]


class _Object:
    """An R object, converted only as far as it is asked for."""

    def __init__(self, node: Any, encodings: list[str]) -> None:
        self._encodings, self.type, self._value = encodings, node.info.type.name, node.value
        attributes = node.attributes
        if self.type == "ALTREP":
            info, state, attributes = node.value
            self._expand((info.value[0].referenced_object or info.value[0]).value.value, state)
        self._attributes = {self.decode(tag): value for tag, value in _pairs(attributes)}

    def _expand(self, kind: bytes, state: Any) -> None:
        """Write out a vector that R saved in short."""
        if kind.startswith(b"compact"):
            count, first, step = state.value
            self.type = "INT" if b"int" in kind else "REAL"
            self._value = first + step * np.arange(count)
            return
        inner = _Object(state.value[0], self._encodings)
        self.type, self._value = inner.type, inner._value
        if kind == b"deferred_string":
            numbers = inner.vector()
            self.type, self._value = "STR", [None if pd.isna(n) else f"{n:.15g}" for n in numbers]

    def decode(self, string: Any) -> Any:
        """Text, or None for NA."""
        if string is None or isinstance(string, str):
            return string
        marked = ["cp1252", "latin-1"] if string.info.gp & _LATIN1 else self._encodings
        for encoding in marked:
            with contextlib.suppress(UnicodeDecodeError, LookupError):
                return None if string.value is None else string.value.decode(encoding)
        raise DataError(NAME_THE_ENCODING)

    def attribute(self, name: str) -> list[Any]:
        """An attribute's elements, or none."""
        found = self._attributes.get(name)
        return [] if found is None else _Object(found, self._encodings).vector().tolist()

    @property
    def is_frame(self) -> bool:
        """Whether it is a data frame, as tibbles and data.tables are."""
        return "data.frame" in self.attribute("class")

    def labels(self) -> Labels:
        """The labels that haven gives a column. R computes with their codes."""
        codes = _Object(self._attributes["labels"], self._encodings)
        names = dict(zip(codes.vector(), codes.attribute("names"), strict=False))
        return Labels(names, categories=False)

    def members(self) -> list[tuple[str, "_Object"]]:
        """The named elements of a list."""
        names = self.attribute("names") if self.type == "VEC" else []
        return list(zip(names, self.vector(), strict=True)) if names else []

    def vector(self) -> "pd.Series[Any]":
        """The elements, whatever the class says of them."""
        if self.type == "STR":
            return pd.Series([self.decode(string) for string in self._value], dtype="str")
        if self.type == "VEC":
            return pd.Series([_Object(node, self._encodings) for node in self._value], dtype=object)
        if self.type in ("INT", "LGL"):
            values = pd.Series(np.ma.getdata(self._value))
            nullable = values.astype("Int32") if self.type == "INT" else values.astype("boolean")
            return nullable.mask(np.ma.getmaskarray(self._value))
        return pd.Series(self._value if self.type in ("REAL", "CPLX") else [])


def _wall_clock(name: str, instants: "pd.Series[Any]", zones: list[Any]) -> "pd.Series[Any]":
    """Date-times as clocks showed them, so that midnight keeps its day."""
    if zones and isinstance(zones[0], str) and zones[0]:
        with contextlib.suppress(KeyError, ValueError):
            return instants.dt.tz_localize("UTC").dt.tz_convert(zones[0]).dt.tz_localize(None)
    clocks = set(instants.dropna().dt.strftime("%H:%M:%S"))
    midnights = len(clocks) <= 3 and all(re.fullmatch(r"..:(00|30|45):00", c) for c in clocks)
    if midnights and max(clocks, default="") >= "10":
        warn(
            f"Column {name!r} names no known time zone, and is read in UTC, where its times of "
            f"{listing(sorted(clocks))} may be the next day's midnight. In R, set its attribute "
            "'tzone', or save it as a Date."
        )
    return instants


def _column(name: str, column: _Object) -> "pd.Series[Any]":
    values, classes = column.vector(), column.attribute("class")
    if "factor" in classes:
        levels = pd.Series(column.attribute("levels"), dtype="str")
        kind = pd.CategoricalDtype(pd.Index(levels.dropna().unique()), "ordered" in classes)
        return pd.Series(levels.reindex(values.fillna(0).to_numpy(int) - 1).array).astype(kind)
    if "Date" in classes:
        return moments(values.astype(float) // 1 * 86400)
    if "POSIXct" in classes:
        return _wall_clock(name, moments(values), column.attribute("tzone"))
    if "POSIXlt" in classes:
        parts = pd.DataFrame({key: part.vector() for key, part in column.members()[:6]})
        parts.columns = pd.Index(["second", "minute", "hour", "day", "month", "year"])
        known = parts.astype(float).dropna().add([0, 0, 0, 0, 1, 1900])
        return pd.to_datetime(known).reindex(parts.index)
    if "integer64" in classes:
        whole = values.to_numpy().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole.copy(), whole == np.iinfo(np.int64).min))
    if column.type == "VEC":
        return values.map(lambda element: element.vector().to_numpy())
    if span := column.attribute("na_range"):  # this and the next are SPSS's, through haven
        values = values.mask(values.between(*span).fillna(False))
    return values.mask(values.isin(column.attribute("na_values")))


def _columns(name: str, table: _Object) -> Iterator[tuple[str, "pd.Series[Any]", _Object]]:
    """Each column in an object. Those of an inner frame or matrix are named as R prints them."""
    prefix, shape = name and f"{name}.", table.attribute("dim")
    if table.is_frame:
        for inner, column in table.members():
            yield from _columns(f"{prefix}{inner}", column)
    elif len(shape) == 2 and (shape[1] > 1 or not name):
        values, names = _column(name, table), table.attribute("dimnames")
        given = names[1].vector().tolist() if names else []
        for index in range(shape[1]):
            inner = given[index] if given else f"{'' if name else 'V'}{index + 1}"
            part = values.iloc[index * shape[0] : (index + 1) * shape[0]]
            yield f"{prefix}{inner}", part.reset_index(drop=True), table
    else:
        yield name, _column(name, table), table


def _frame(table: _Object) -> Stored:
    found, labels, units = {}, {}, {}
    for name, values, column in _columns("", table):
        if name in found:
            raise DataError(f"Two columns are called {name!r}. Rename one.")
        found[name], classes = values, column.attribute("class")
        if "factor" not in classes and column.attribute("labels"):
            labels[name] = column.labels()
        if "difftime" in classes and "hms" not in classes:
            units[name] = "".join(column.attribute("units"))
    if len(set(units.values())) > 1:
        warn(
            f"Time differences are read as numbers, and their units differ: "
            f"{listing(f'{name} in {unit}' for name, unit in units.items())}. Convert them to one "
            "unit before you use them together."
        )
    frame, sides = pd.DataFrame(found), table.attribute("dimnames")
    rows = sides[0].vector().tolist() if sides else table.attribute("row.names")
    # Rows' numbers, which outlive subsetting and sorting, are no names.
    named = (isinstance(row, str) and not re.fullmatch(r"([1-9]|NA)[\d.]*", row) for row in rows)
    if any(named) and UNNAMED_FIRST not in found:
        frame.insert(0, UNNAMED_FIRST, pd.Series(rows, dtype="str"))
    return frame, labels


def read(content: bytes, sheet: str | None, encoding: str | None) -> tuple[Stored, bool]:
    """The table in the unpacked bytes of an RDS or RData file, and whether it has a name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the file's extension
        try:
            parsed = library("rdata", "R").parser.parse_data(content, expand_altrep=False)
        except NotImplementedError as error:
            raise DataError(
                f"It is damaged, or holds an R object that can't be read ({error}). Save the data "
                "frame alone, with saveRDS."
            ) from None
    encodings = [name for name in ("utf-8", encoding, parsed.extra.encoding) if name]
    top = _Object(parsed.object, encodings)
    saved = {top.decode(tag): _Object(node, encodings) for tag, node in _pairs(parsed.object)}
    objects = saved or {"": top}
    frames = {name: one for name, one in objects.items() if one.is_frame}
    if sheet is not None or not frames:  # matrices, and frames in lists, come second
        for name, one in objects.items():
            frames |= {f"{name}${k}".lstrip("$"): v for k, v in one.members() if v.is_frame}
            frames |= {name: one} if len(one.attribute("dim")) == 2 else {}
    if not frames:
        raise DataError("It holds an R object that is not a data frame or a matrix.")
    if "" in frames:
        return _frame(frames[""]), False
    return _frame(frames[chosen(sheet, frames, "tables")]), True
