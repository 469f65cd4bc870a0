"""R's files give the values that R shows."""

import bz2
import gzip
import lzma
import struct

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.r_files import cons, frame, save, short, string, vector

NAN = np.nan
DAYS = [pd.Timestamp("2020-01-05"), None, pd.Timestamp("2020-07-05")]
MIDNIGHTS = [1578178800, NAN, 1593900000]  # those days in Berlin
POSIX = ["POSIXct", "POSIXt"]
CLOCK = {"sec": 0, "min": 0, "hour": 0, "mday": 5, "mon": 0, "year": 120}
COLUMNS = {
    "factor": (
        vector("integer", [2, None, 1], levels=["z", "a"], class_="factor"),
        ["a", None, "z"],
    ),
    "logical": (vector("logical", [1, None, 0]), [True, None, False]),
    "strings": (vector("character", ["NA", None, string("ö", "latin-1")]), ["NA", None, "ö"]),
    "integer dates": (vector("integer", [18266, None, 18448], class_=["IDate", "Date"]), DAYS),
    "double dates": (vector("double", [18266.5, np.inf, 18448], class_="Date"), DAYS),
    "local midnights": (vector("double", MIDNIGHTS, class_=POSIX, tzone="Europe/Berlin"), DAYS),
    "POSIXlt": (
        vector(
            "list",
            [vector("integer", [part, None]) for part in CLOCK.values()],
            names=list(CLOCK),
            class_=["POSIXlt", "POSIXt"],
        ),
        DAYS[:2],
    ),
    "difftime": (vector("double", [1.5, NAN], class_="difftime", units="days"), [1.5, None]),
    "integer64": (
        vector(
            "double",
            [struct.pack(">q", n) for n in (45, -(2**63), 2**53 + 1, -1)],
            class_="integer64",
        ),
        [45, None, 2**53 + 1, -1],
    ),
    "haven": (
        vector(
            "double",
            [0, 9, 97],
            labels=vector("double", [0, 9], names=["well", "unknown"]),
            na_values=vector("double", [9]),
            na_range=vector("double", [90, 99]),
            class_=["haven_labelled_spss", "haven_labelled"],
        ),
        [0, None, None],
    ),
    "3:1": (short("compact_intseq", vector("double", [3, 3, -1])), [3, 2, 1]),
    "as.character": (
        short("deferred_string", cons(vector("integer", [7, None]), vector("integer", [0]))),
        ["7", None],
    ),
    "sorted dates": (
        short(
            "wrap_real",
            cons(vector("double", [18266]), vector("integer", [1, 1])),
            **{"class": "Date"},
        ),
        DAYS[:1],
    ),
    "scale": (vector("double", [-1, 1], dim=vector("integer", [2, 1])), [-1, 1]),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_each_kind_of_column(kind, tmp_path):
    tibble = frame({"x": COLUMNS[kind][0]}, classes=["tbl_df", "tbl"])
    values = bcr.read_table(save(tmp_path / "a.rds", tibble))["x"]
    assert [None if pd.isna(value) else value for value in values] == COLUMNS[kind][1]


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lzma.compress, lambda b: bz2.compress(b, 1)]
)
def test_a_workspace_is_known_by_its_content(pack, tmp_path):
    path = save(tmp_path / "a.dat", pack=pack, note="a word", cohort=frame({"x": ["a"]}))
    assert bcr.read_table(path).to_dict("list") == {"x": ["a"]}


def test_several_tables_are_like_sheets(tmp_path):
    matrix = vector("double", [1, 2, 3, 4], dim=vector("integer", [2, 2]))
    tables = {"a": frame({"x": ["a"]}), "b": frame({"x": ["b"]}), "m": matrix}
    path = save(tmp_path / "a.RData", **tables)
    with pytest.raises(bcr.DataError, match=r"'a', 'b'\. Choose one with sheet="):
        bcr.read_table(path)
    with pytest.raises(bcr.DataError, match="Unknown sheet 'c'"):
        bcr.read_table(path, sheet="c")
    assert bcr.read_table(path, sheet="m").to_dict("list") == {"V1": [1, 2], "V2": [3, 4]}
    listed = save(tmp_path / "a.rds", vector("list", list(tables.values()), names=list(tables)))
    for file in (path, listed):
        assert bcr.read_table(file, sheet="b")["x"].tolist() == ["b"]
    with pytest.raises(bcr.DataError, match="not a data frame"):
        bcr.read_table(save(path, note="a word"))


@pytest.mark.parametrize(("rows", "kept"), [(["ann", "bo"], True), (["7", "2"], False)])
def test_row_names_are_kept_unless_they_only_count(rows, kept, tmp_path):
    table = bcr.read_table(save(tmp_path / "a.rds", frame({"x": ["a", "b"]}, rows)))
    assert table.to_dict("list") == {"x": ["a", "b"]} | ({"row": rows} if kept else {})


def test_unmarked_text_needs_its_encoding(tmp_path):
    path = save(tmp_path / "a.rds", frame({"x": [string("Łódź", "cp1250", marked=False)]}))
    with pytest.raises(bcr.DataError, match="Name its encoding"):
        bcr.read_table(path)
    assert bcr.read_table(path, encoding="cp1250")["x"].tolist() == ["Łódź"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"x": vector("double", MIDNIGHTS, class_=POSIX, tzone="")},
            "'x' names no known time zone",
        ),
        (
            {u: vector("double", [1], class_="difftime", units=u) for u in ("days", "hours")},
            "units differ",
        ),
        (
            {"x": vector("double", [1, 9], labels=vector("double", [9], names="Unknown"))},
            "9 = Unknown",
        ),
    ],
)
def test_what_may_mislead_is_warned_of(columns, message, tmp_path):
    with pytest.warns(bcr.DataWarning, match=message):
        bcr.read_table(save(tmp_path / "a.rds", frame(columns)))
