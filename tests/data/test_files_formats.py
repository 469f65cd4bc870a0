"""Labels, dates, formulas and `read_table`'s arguments mean the same in every format."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.cli.arguments import make_parser
from bayescr.data.files.reader import read_tables
from tests import r_files

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path, **more: table.to_stata(path, write_index=False, version=118, **more),
    "sav": lambda table, path, **more: pyreadstat.write_sav(table, str(path), **more),
    "xpt": lambda table, path, **more: pyreadstat.write_xport(table, str(path), **more),
    "rds": lambda table, path: r_files.save(path, table),
    "rda": lambda table, path: r_files.save(path, cohort=table),
}
every_format = pytest.mark.parametrize("suffix", WRITERS)
with_labels = pytest.mark.parametrize("suffix", ["dta", "sav"])


def write(folder, suffix, columns, **more):
    WRITERS[suffix](pd.DataFrame(columns), path := folder / f"a.{suffix}", **more)
    return path


def cells(values):
    return [None if pd.isna(value) else value for value in values]


def patch(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


ROW = st.fixed_dictionaries(
    {
        "id": st.integers(0, 999).map("0{}".format),
        "n": st.integers(-(10**6), 10**6),
        "x": st.just(np.nan) | st.integers(-(10**8), 10**8).map(lambda n: n / 1000),
        "word": st.sampled_from(["", "Łódź", 'a "b"', "c, d; e", "1-2"]),
        "day": st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1)).map(pd.Timestamp),
    }
)


@every_format
@settings(
    max_examples=12, derandomize=True, deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)  # fmt: skip
@given(rows=st.lists(ROW, min_size=1, max_size=5))
def test_a_table_read_back_is_the_same(suffix, tmp_path, rows):
    table = pd.DataFrame(rows).astype({"day": "datetime64[ns]"})
    plain = table.assign(day=table["day"].dt.date)  # older pyreadstat can write no other
    back = bcr.read_table(write(tmp_path, suffix, plain if suffix in ("sav", "xpt") else table))
    back["day"] = pd.to_datetime(back["day"])
    assert list(back) == list(table)
    for name, values in table.replace("", np.nan).items():
        assert cells(back[name]) == cells(values)


def labelled(folder, suffix, values, labels, **options):
    keyword = {"dta": "value_labels", "sav": "variable_value_labels"}[suffix]
    path = write(folder, suffix, {"x": values}, **{keyword: {"x": labels}})
    return bcr.read_table(path, **options)["x"]


@with_labels
@pytest.mark.parametrize(
    ("values", "labels"),
    [([45, 62, 80], {80: "80+"}), ([0, 1, 2], {2: "2 or more"}), ([0, 1, 2], {0: "none"})],
)
def test_labelled_amounts_stay_numbers(suffix, values, labels, tmp_path):
    read = labelled(tmp_path, suffix, values, labels)
    assert read.dtype.kind in "if"
    assert read.tolist() == values


@with_labels
def test_a_labelled_code_among_amounts_is_warned_of(suffix, tmp_path):
    arguments = (tmp_path, suffix, [1, 2, 99], {99: "unknown"})
    with pytest.warns(bcr.DataWarning, match=r"'x'.*99 = unknown.*missing_values={'x': \[99\]}"):
        assert labelled(*arguments).tolist() == [1, 2, 99]
    for code in (99, "unknown"):
        assert cells(labelled(*arguments, missing_values={"x": code})) == [1, 2, None]
    assert labelled(*arguments, text="x").tolist() == ["1", "2", "unknown"]


@with_labels
def test_a_status_with_a_label_lacking_stays_categories(suffix, tmp_path):
    with pytest.warns(bcr.DataWarning, match="'x' is read as categories, but has no label for 2"):
        status = labelled(tmp_path, suffix, [0, 1, 2], {0: "alive", 1: "relapse"})
    assert status.tolist() == ["alive", "relapse", 2]


@with_labels
def test_codes_that_share_a_label_are_one_category(suffix, tmp_path):
    status = labelled(tmp_path, suffix, [2, 0, 1], {0: "well", 1: "dead", 2: "dead"})
    assert status.tolist() == ["dead", "well", "dead"]
    assert status.cat.categories.tolist() == ["well", "dead"]


def test_declared_missing_values_are_missing(tmp_path):
    path = write(
        tmp_path, "sav", {"x": [1.5, 98, 99]}, missing_ranges={"x": [{"lo": 98, "hi": 99}]},
        variable_value_labels={"x": {99: "unknown"}},
    )  # fmt: skip
    assert cells(bcr.read_table(path)["x"]) == [1.5, None, None]
    path = write(tmp_path, "dta", {"x": np.array([17, 18], "int8")})
    patch(path, b"<data>\x11\x12", b"<data>\x11\x66")  # .a
    assert cells(bcr.read_table(path)["x"]) == [17, None]


SAS_DAYS = "DATE9. MONYY7. WORDDATE18. WORDDATX YYMMDD10. YYQ6. MMYYS7. JULIAN7. EURDFDD10. YEAR4."
SHOWN = {
    **{("xpt", form): 21919 for form in SAS_DAYS.split()},
    **{("xpt", f): 21919 * 86400 for f in ("DATETIME22.3", "DTDATE9.", "E8601DZ25.", "NLDATM20.")},
    **{("sav", f): 13797561600 for f in ("ADATE10", "MOYR8", "QYR8", "WKYR10", "DATETIME23.2")},
}


@pytest.mark.parametrize(("suffix", "form"), SHOWN)
def test_every_format_of_a_date_gives_a_date(suffix, form, tmp_path):
    columns = {"x": [SHOWN[suffix, form], np.nan]}
    read = bcr.read_table(write(tmp_path, suffix, columns, variable_format={"x": form}))["x"]
    assert read.dtype.kind in "OM"
    assert cells(pd.to_datetime(read)) == [pd.Timestamp("2020-01-05"), None]


@pytest.mark.parametrize(("kind", "form"), [("td", b"%-td"), ("tc", b"%tC\0")])
def test_stata_dates_that_pandas_leaves(kind, form, tmp_path):
    days = [pd.Timestamp("2020-01-05")]
    path = write(tmp_path, "dta", {"x": days}, convert_dates={"x": kind})
    patch(path, f"%{kind}\0".encode(), form)
    assert bcr.read_table(path)["x"].tolist() == days


def test_durations_do_not_wrap_at_a_day(tmp_path):
    path = write(tmp_path, "sav", {"x": [90000.0]}, variable_format={"x": "DTIME11"})
    assert bcr.read_table(path)["x"].tolist() == [pd.Timedelta(hours=25)]


def workbook(folder, cell, saved=None):
    """With `saved`, the XML that another program would leave in place of the formula's."""
    book = openpyxl.Workbook()
    for row in [["id", "age"], [1, 45], [2, cell]]:
        book.active.append(row)
    book.save(path := folder / "a.xlsx")
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, part in parts.items():
            start, found, rest = part.partition('<c r="B3"')
            new.writestr(
                name,
                start + found + saved + rest[rest.index("</c>") :] if found and saved else part,
            )
    return path


@pytest.mark.parametrize("saved", [None, ' t="str"><f>B2</f>', "><f>B2</f><v>0</v>"])
def test_a_formula_with_no_saved_value_is_refused(saved, tmp_path):
    path = workbook(tmp_path, "=B2", saved)
    with pytest.raises(bcr.DataError, match="'age' has formulas with no saved value"):
        bcr.read_table(path)
    assert cells(bcr.read_table(path, missing_values={"age": "#FORMULA"})["age"]) == [45, None]


@pytest.mark.parametrize(
    ("saved", "value"), [("><f>B2</f><v>45</v>", 45), (' t="str"><f>""</f><v></v>', None)]
)
def test_a_formula_gives_its_saved_value(saved, value, tmp_path):
    assert cells(bcr.read_table(workbook(tmp_path, "=B2", saved))["age"]) == [45, value]


def test_error_cells_are_warned_of(tmp_path):
    with pytest.warns(bcr.DataWarning, match="'age' is read as text, because of '#DIV/0!'"):
        bcr.read_table(path := workbook(tmp_path, "#DIV/0!"))
    assert cells(bcr.read_table(path, missing_values={"age": "#DIV/0!"})["age"]) == [45, None]


@every_format
@pytest.mark.parametrize("code", [999, "999", "999.0"])
def test_a_code_matches_in_any_spelling_and_format(suffix, code, tmp_path):
    path = write(tmp_path, suffix, {"id": [998, 999], "x": [1.5, 999], "w": ["a", "999"]})
    table = bcr.read_table(path, missing_values={"x": [code], "w": code})
    assert [cells(table[name]) for name in table] == [[998, 999], [1.5, None], ["a", None]]
    for every in ([code], {"*": [code]}):
        with pytest.warns(bcr.DataWarning, match="blanks '999' in column 'id'"):
            assert bcr.read_table(path, missing_values=every).count().tolist() == [1, 1, 1]
    with pytest.raises(bcr.DataError, match="Unknown column in missing_values= 'y'"):
        bcr.read_table(path, missing_values={"y": [code]})


@pytest.mark.parametrize("stray", ["<0.5", "(19)", "19-", "mm"])
def test_a_stray_among_measurements_is_warned_of(stray, tmp_path):
    path = write(tmp_path, "csv", {"x": [stray, 1.5, 2.5], "stage": ["1", "2", "3a"]})
    with pytest.warns(bcr.DataWarning, match="'x' is read as text, because of"):
        bcr.read_table(path)


def test_codes_in_other_guises(tmp_path):
    (path := tmp_path / "a.csv").write_text("x;y\n1,5;NA\n9.999;9999,0\n")
    assert bcr.read_table(path, missing_values={"*": 9999}).count().tolist() == [1, 0]
    days = pd.to_datetime(["2020-01-05", "1900-01-01"])
    path = write(tmp_path, "dta", {"x": np.array([1, 99.9], "float32"), "day": days})
    assert bcr.read_table(path, missing_values=[99.9, "1900-01-01"]).count().tolist() == [1, 1]


@pytest.mark.parametrize("other", ["1.5", "smoker"])
def test_a_list_that_leaves_na_as_text_is_warned_of(other, tmp_path):
    path = write(tmp_path, "csv", {"x": [other, "NA", "-9"], "country": ["DE", "NA", "FR"]})
    with pytest.warns(bcr.DataWarning, match=r"'x' keeps 'NA' as text.*{'\*': \['-9'\]}"):
        assert bcr.read_table(path, missing_values=["-9"]).count().tolist() == [2, 3]


@every_format
def test_text_and_decimal_work_in_every_format(suffix, tmp_path):
    path = write(tmp_path, suffix, {"family": [7, 8], "x": ["1,5", "2"]})
    table = bcr.read_table(path, text="family", decimal=",", header=1, encoding="cp1252")
    assert table.to_dict("list") == {"family": ["7", "8"], "x": [1.5, 2]}


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt"])
def test_an_encoding_is_used_where_the_text_is_not_unicode(suffix, tmp_path):
    path = write(tmp_path, suffix, {"x": ["Łódź"]})
    assert bcr.read_table(path, encoding="cp1250")["x"][0] == "Łódź"
    write(tmp_path, suffix, {"x": ["Lodz"]})
    if suffix == "dta":
        pd.DataFrame({"x": ["Lodz"]}).to_stata(path, version=114)
    patch(path, b"Lodz", "Łódź".encode("cp1250"))
    assert bcr.read_table(path, encoding="cp1250")["x"].iloc[-1] == "Łódź"


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav", "xpt", "rds"])
@pytest.mark.parametrize("argument", [{"sheet": "Sheet1"}, {"header": 2}])
def test_an_argument_must_suit_one_of_the_files(suffix, argument, tmp_path):
    path = write(tmp_path, suffix, {"x": [1.5]})
    with pytest.raises(bcr.DataError, match=f"Omit {next(iter(argument))}="):
        bcr.read_table(path, **argument)
    pd.DataFrame({"y": [2]}).to_excel(book := tmp_path / "b.xlsx", index=False, startrow=1)
    tables = read_tables([path, book], text="y", **argument)
    assert [table.to_dict("list") for table in tables] == [{"x": [1.5]}, {"y": ["2"]}]


@pytest.mark.parametrize(
    ("words", "codes"),
    [("-9 <=0", ["-9", "<=0"]), ("x=999 x=-1 *=?", {"x": ["999", "-1"], "*": ["?"]})],
)
def test_the_command_takes_codes_by_column(words, codes):
    parsed = make_parser().parse_args(["predict", "a", "b", "--missing-values", *words.split()])
    assert parsed.missing_values == codes
