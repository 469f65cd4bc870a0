"""Each way of saving one small cohort gives the same table, or a message that names the cause."""

import bz2
import codecs
import datetime
import gzip
import lzma
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayescr as bcr
from tests import r_files
from tests.helpers import OUTCOME, log_density

CLEAN = """id,time,status,clinic,bmi
007,1.5,1,Łódź,21.25
010,1200.25,0,"Lyon, Sud",
123,3,2,Malmö,30.5
124,4.75,1,Łódź,19
"""
TABLE = pd.DataFrame(
    {
        "id": ["007", "010", "123", "124"],
        "time": [1.5, 1200.25, 3, 4.75],
        "status": [1, 0, 2, 1],
        "clinic": ["Łódź", "Lyon, Sud", "Malmö", "Łódź"],
        "bmi": [21.25, np.nan, 30.5, 19],
    }
)


def written(sep, **options):
    return TABLE.to_csv(sep=sep, **{"index": False} | options)


SAME = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "excel's unicode text": written("\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "semicolons and decimal commas": written(";", decimal=","),
    "semicolons and decimal points": written(";"),
    "quoted decimal commas": written(",", decimal=","),
    "tabs": written("\t"),
    "bars": written("|"),
    "all quoted": written(",", quoting=1),
    "excel's separator hint": "sep=;\n" + written(";"),
    "title": "Cohort of 2020\n\n" + CLEAN,
    "title from a spreadsheet": "Cohort,,,,\nExported,today,,,\n,,,,\n" + CLEAN,
    "comment": "# made by a script, version 2\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty last columns": CLEAN.replace("\n", ",,\n"),
    "padded": written(";").replace(";", " ;\u00a0 "),
    "NA": written(",", na_rep="NA"),
    "SAS's dot": written(",", na_rep="."),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "european thousands": written(";", decimal=",").replace("1200", "1.200"),
    "wide digits": CLEAN.replace("1.5,", "１．５,"),
    "exponents": CLEAN.replace("1200.25", "1.20025E+03"),
    "excel's text guard": CLEAN.replace("007", '="007"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    **{f"bzip2 -{level}": bz2.compress(CLEAN.encode(), level) for level in (1, 5, 9)},
}
REFUSED = {
    "legacy code page": (CLEAN.encode("cp1250"), r"Line 2 is not utf-8.*encoding="),
    "two decimal marks": (written(";").replace("1.5", "1,5"), "mixes decimal points and commas"),
    "marks differ by column": ("a;b\n1,5;2.5\n", "both decimal points and commas"),
    "decimals or thousands": ("a;b\n1.200;1\n", "could be a decimal mark or separate thousands"),
    "two separators": ("a,b;c\n1,2;3\n", "separator could be any of"),
    "unquoted separator": (CLEAN.replace('"', "") + "1,2,3,4,5,6\n", "Line 6 has 6 cells"),
    "footnote": (CLEAN + "Source: the registry\n", "Line 6 has 1 cells"),
    "total": (CLEAN + "Total,1209.5,4,,\n", "Line 6 looks like a summary"),
    "spaces": (written(" "), "Pass separator=' '"),
    "unclosed quote": (CLEAN.replace('Sud"', "Sud"), "Line 3 has a stray or unclosed quot"),
    "no header": (CLEAN.partition("\n")[2], "should hold the columns' names"),
    "two headers": (CLEAN + CLEAN, "Line 6 repeats the header"),
    "same name twice": (CLEAN.replace("bmi", "time"), "Two columns are called 'time'"),
    "unnamed column": (CLEAN.replace("status", ""), "Column 3 has values, but no name"),
    "empty": ("", "It is empty"),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as plain xlsx"),
    "binary": (bytes(range(128)), "not text"),
}


def read(folder, content, name="cohort.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return bcr.read_table(folder / name, **options)


@pytest.mark.parametrize("kind", SAME)
def test_text_gives_the_clean_table(kind, tmp_path):
    pd.testing.assert_frame_equal(read(tmp_path, SAME[kind]), TABLE)


@pytest.mark.parametrize("kind", REFUSED)
def test_doubtful_text_is_refused_with_the_cause(kind, tmp_path):
    with pytest.raises(bcr.DataError, match=f"'cohort.csv'.*{REFUSED[kind][1]}"):
        read(tmp_path, REFUSED[kind][0])


def test_arguments_settle_what_is_ambiguous(tmp_path):
    pd.testing.assert_frame_equal(read(tmp_path, CLEAN.encode("cp1250"), encoding="cp1250"), TABLE)
    pd.testing.assert_frame_equal(read(tmp_path, "a,b,c,d\n" + CLEAN, header=2), TABLE)
    pd.testing.assert_frame_equal(read(tmp_path, written(" ", na_rep="NA"), separator=" "), TABLE)
    assert read(tmp_path, "a;b\n1.200;1\n", decimal=",")["a"].tolist() == [1200]
    assert read(tmp_path, "a,b;c\n1,2;3\n", separator=",")["b;c"].tolist() == ["2;3"]
    assert read(tmp_path, "country,n\nNA,-9\n", missing_values=["-9"]).count().tolist() == [1, 0]
    with pytest.warns(bcr.DataWarning, match="'1.1', '1.10'"):
        read(tmp_path, "family,n\n1.1,1\n1.10,2\n")
    assert read(tmp_path, "family,n\n1.1,1\n1.10,2\n", text="family")["family"].nunique() == 2


def test_row_labels_from_r_and_long_ids_are_kept(tmp_path):
    table = read(tmp_path, '"","id"\n"1",12345678901234567\n"2",12345678901234568\n')
    assert table.to_dict("list") == {
        "row": [1, 2],
        "id": ["12345678901234567", "12345678901234568"],
    }


WRITERS = {
    "xlsx": lambda path: TABLE.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": TABLE.to_parquet,
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "rds": lambda path: r_files.save(path, TABLE),
    "rda": lambda path: r_files.save(path, cohort=TABLE),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files_give_the_clean_table_unless_cut_short(suffix, tmp_path):
    WRITERS[suffix](path := tmp_path / f"cohort.{suffix}")
    pd.testing.assert_frame_equal(bcr.read_table(path), TABLE, check_dtype=False)
    with pytest.raises(bcr.DataError, match="damaged"):
        read(tmp_path, path.read_bytes()[: path.stat().st_size // 2], path.name)


def test_value_labels_become_categories_in_the_order_of_their_codes(tmp_path):
    labels = {0: "well", 1: "ovarian", 2: "breast"}
    pyreadstat.write_sav(TABLE, tmp_path / "a.sav", variable_value_labels={"status": labels})
    TABLE.to_stata(tmp_path / "a.dta", value_labels={"status": labels}, version=118)
    for name in ("a.sav", "a.dta"):
        status = bcr.read_table(tmp_path / name)["status"]
        assert status.tolist() == TABLE["status"].map(labels).tolist()
        assert status.cat.categories.tolist() == list(labels.values())


def test_a_workbook_as_people_keep_one(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Cohort"], [], ["id", "born ", "bmi"], [7, datetime.date(1950, 2, 1), "NA"]]:
        book.active.append(row)
    book.active.append([10, datetime.date(1960, 3, 4), " 21.5"])
    book.active["A4"].number_format = book.active["A5"].number_format = "000"
    book.create_sheet("Notes")["A1"] = "Ask before sharing"
    book.save(path := tmp_path / "cohort.xlsx")
    with pytest.raises(bcr.DataError, match=r"'Sheet', 'Notes'. Choose one with sheet="):
        bcr.read_table(path)
    table = bcr.read_table(path, sheet="Sheet")
    assert table["id"].tolist() == ["007", "010"]
    assert table["born"].dt.month.tolist() == [2, 3]
    np.testing.assert_equal(table["bmi"].to_numpy(), [np.nan, 21.5])


def test_an_absent_library_is_named(tmp_path, monkeypatch):
    WRITERS["sav"](tmp_path / "cohort.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match="extra 'files': pip install pyreadstat"):
        bcr.read_table(tmp_path / "cohort.sav")


@pytest.mark.parametrize(("size", "limit"), [(301e6, "300 MB"), (2.1e9, "2 GB")])
def test_a_file_past_the_limit_is_refused_unread(size, limit, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(int(size))
    with pytest.raises(bcr.DataError, match=limit):
        bcr.read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.table])
def test_polars_and_arrow_tables_work_as_frames_do(convert, cohort, family_fit, families):
    model = bcr.CauseSpecific(OUTCOME, "x + arm", frailty="family", strata="sex")
    assert log_density(model, convert(cohort)) == log_density(model, cohort)
    people, risk = families[:40], np.linspace(0.1, 0.9, len(cohort))
    for action in [
        lambda to: bcr.gray_test(to(cohort), OUTCOME, by="arm"),
        lambda to: bcr.aalen_johansen(to(cohort), OUTCOME, by="arm").at(3),
        lambda to: bcr.score(to(cohort), OUTCOME, risk, cause=1, horizon=3, random_seed=1),
        lambda to: family_fit.predict(to(people[:1]), times=9, relatives=to(people[1:]), draws=9),
    ]:
        pd.testing.assert_frame_equal(action(convert), action(lambda frame: frame))


PIECES = st.sampled_from(
    [*',;\t|"\n\r .-=#e', "1", "20", "007", "a", "é", "NA", "true", "\0", "1e999"]
)
shared_folder = settings(
    max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@shared_folder
@given(
    st.lists(PIECES, max_size=40).map(lambda pieces: "a,b\n" + "".join(pieces)) | st.binary(),
    st.sampled_from(["csv"] * 6 + list(WRITERS)),
)
@pytest.mark.filterwarnings("ignore::bayescr.DataWarning")
def test_any_file_gives_a_table_or_a_clear_error(tmp_path, content, suffix):
    try:
        outcome = read(tmp_path, content, f"any.{suffix}")
    except bcr.DataError as error:
        outcome = str(error)
    if isinstance(outcome, str):  # for text, the cause is always known
        assert suffix != "csv" or "damaged" not in outcome
    else:
        assert outcome.columns.is_unique


@shared_folder
@given(
    st.lists(st.floats(-1e12, 1e12).map(lambda v: round(v, 2)), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_are_never_misread(tmp_path, numbers, separator, mark, encoding):
    table = pd.DataFrame({"name": "x", "value": numbers})
    text = table.to_csv(sep=separator, decimal=mark, index=False)
    assert read(tmp_path, text.encode(encoding))["value"].tolist() == numbers
