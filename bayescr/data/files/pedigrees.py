"""From the files of counselling and linkage programs to one kind of table."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.files.reader import _unpacked, read_table
from bayescr.data.files.text import Row, decode
from bayescr.data.labels import key
from bayescr.data.pedigree import read_sex
from bayescr.errors import DataError, check_keywords, listing, name_rows, warn

# What each column is called, in lower case and without punctuation.
_LINKS = {
    "family": "fam(ily)?(id)?|fid|ped(igree)?(id)?",
    "id": "i?id|(ind|indiv|individual|person)(id)?",
    "father": "(father|fath|dad|pat)(id)?",
    "mother": "(mother|moth|mom|mat)(id)?",
    "sex": "sex|gender",
    "twin": "(mz)?twins?(id)?",
}
_CANCERS = {
    "breast": "bc1?|1stbrca",
    "contralateral": "bc2|cbc|2ndbrca",
    "ovarian": "oc|ovca|ovary",
    "prostate": "pros?|proca",
    "pancreatic": "panc?|panca|pancreas",
}
_OTHERS = {"proband": "target|isproband", "dead": "isdead|dead|death", "born": "yob"}
_BAYESMENDEL_TESTS = r"BRCA[12]|MLH1|MSH[26]|PMS2|P16|CDKN2A|ER|PR|HER2|CK14|CK5.?6|MSI"
_HEADER = r"FamID Name Target IndivID FathID MothID Sex MZtwin Dead Age Yob (\S+ ){5}Ashkn"
_FLAGS = {"0": 0, "1": 1}
_RESULTS = {"0": np.nan, "N": 0, "P": 1, "HET": 1, "HOM": 1}
_TESTS = {"0:0": np.nan} | {f"{t}:{r}": value for t in "ST" for r, value in _RESULTS.items()}


def _usual(name: str, names: Mapping[str, str]) -> str | None:
    bare = re.sub(r"[\W_]", "", name).casefold()
    return next((ours for ours, theirs in names.items() if re.fullmatch(theirs, bare)), None)


def _renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    ours = pd.Index([_usual(name, names) or name for name in frame.columns])
    if (twice := ours.duplicated(keep=False)).any():
        raise DataError(f"Columns {listing(frame.columns[twice])} mean the same. Rename one.")
    return frame.set_axis(ours, axis=1)


def _recoded(values: "pd.Series[Any]", codes: Mapping[str, Any]) -> "pd.Series[Any]":
    text = values.astype(object).map(lambda value: key(value).upper(), na_action="ignore")
    if (bad := values.notna() & ~text.isin(list(codes))).any():
        raise DataError(
            f"Column {values.name!r} has {listing(values[bad].unique())} in "
            f"{name_rows(values, bad)}, but this format allows {listing(codes, 12)}. Correct it."
        )
    return text.map(codes)


def _ages(frame: pd.DataFrame, name: str, *unknown: int) -> "pd.Series[float]":
    """Take out a column of numbers, in which these codes are missing."""
    known = frame[name].notna() & ~frame[name].astype(str).str.upper().eq("AU")
    ages = pd.Series(np.nan, frame.index)
    ages[known] = columns.read_numbers(frame[known], name)
    del frame[name]
    return ages.mask(ages.isin(unknown))


def _put(frame: pd.DataFrame, name: str, had: "pd.Series[Any]", age: "pd.Series[Any]") -> None:
    """Add whether something happened, and at what age."""
    if clash := {name, f"{name}_age"} & set(frame.columns):
        raise DataError(f"Its column {clash.pop()!r} would be lost. Rename it.")
    frame[name], frame[f"{name}_age"] = had.astype(float), age.mask(had == 0)


def _table(rows: list[Row], names: list[str]) -> pd.DataFrame:
    """Text, labelled by line, in which ids that are all plain numbers are numbers."""
    if not rows:
        raise DataError("It has no people.")
    for line, cells in rows:
        if len(cells) != len(names):
            raise DataError(
                f"Line {line} has {len(cells)} fields, not {len(names)}. Part fields by tabs or "
                "spaces, and write 0 for one that is unknown."
            )
    frame = pd.DataFrame([cells for _, cells in rows], [line for line, _ in rows], names)
    frame = _renamed(frame.map(key), _LINKS | _OTHERS)
    for group in (["family"], ["id", "father", "mother"]):
        if all(
            name in frame and frame[name].str.fullmatch(r"0|[1-9]\d{0,17}").all() for name in group
        ):
            frame[group] = frame[group].astype("Int64")
    return frame


def _boadicea(lines: list[tuple[int, str]]) -> pd.DataFrame:
    """The lines of a CanRisk or BOADICEA file."""
    if not re.fullmatch(r"(##\s*CanRisk\s*[1-4]|BOADICEA.* 4)(\.0)?", lines[0][1], re.IGNORECASE):
        raise DataError(f"It starts {lines[0][1][:60]!r}. Save it as CanRisk 1 to 4 or BOADICEA 4.")
    names: list[str] = []
    rows: list[Row] = []
    factors: dict[int, dict[str, str]] = {}  # by the first row that follows them
    for number, line in lines[1:]:
        if re.match(r"(##)?FamID\s", line, re.IGNORECASE):
            if names not in ([], header := line.lstrip("#").upper().split()):
                raise DataError(f"Line {number} has other columns than before. Split the file.")
            names = header
        elif factor := re.fullmatch(r"##\s*([^=]+?)\s*=\s*(.*)", line):
            factors.setdefault(len(rows), {})[factor[1].lower()] = factor[2]
        elif not line.startswith("##"):
            tabbed = [cell.strip() for cell in line.split("\t")]  # a name may hold a space
            rows.append(
                (number, tabbed if len(tabbed) == len(names) and all(tabbed) else line.split())
            )
    if not re.match(_HEADER, " ".join(names), re.IGNORECASE):
        raise DataError("It needs the format's header, from FamID on, parted by tabs or spaces.")
    frame = _renamed(_table(rows, names), {"age": "age", "name": "name", "ashkenazi": "ashkn"})
    frame["name"] = frame["name"].mask(frame["name"] == "NA")
    frame["sex"] = _recoded(frame["sex"], {"F": "F", "M": "M"})
    for name in ("proband", "ashkenazi"):
        frame[name] = _recoded(frame[name], _FLAGS)
    rest = frame.columns[11:].drop("ashkenazi")
    frame["age"], frame["born"] = _ages(frame, "age", 0), _ages(frame, "born", 0)
    _put(frame, "dead", _recoded(frame.pop("dead"), _FLAGS), frame["age"])
    for name in rest:
        if cancer := _usual(name, _CANCERS):
            undated, age = frame[name].str.upper() == "AU", _ages(frame, name, 0)
            _put(frame, cancer, undated | age.notna(), age)
        elif re.fullmatch(r"((ER|PR|HER2|CK14|CK56):?)+", name):
            parts = frame.pop(name).str.split(":", n=name.count(":"))
            for at, marker in enumerate(name.split(":")):
                frame[marker] = _recoded(parts.str[at].rename(name), _RESULTS).astype(float)
        elif name[-1] == "R" and (kind := f"{name[:-1]}T") in frame:
            test = frame.pop(kind) + ":" + frame.pop(name)
            frame[name[:-1]] = _recoded(test.rename(name), _TESTS).astype(float)
        elif lines[0][1].startswith("#"):
            frame[name] = _recoded(test := frame.pop(name), _TESTS).astype(float)
            if (copies := test.str[2:].str.upper().map({"N": 0, "HET": 1, "HOM": 2})).max() > 0:
                frame[f"{name}_copies"] = copies
    family = frame["family"].to_numpy()
    hers: dict[int, dict[str, str]] = {}
    for start in factors.keys() - {len(rows)}:
        target = (family == family[start]) & (frame["proband"] == 1)
        hers |= dict.fromkeys(frame.index[target], factors[start])
    for name in (table := pd.DataFrame(list(hers.values()), list(hers))).columns:
        values = table[name].mask(table[name] == "NA")
        with contextlib.suppress(ValueError):
            values = pd.to_numeric(values)
        frame[f"{name}_target" if name in frame else name] = values
    return frame


def _linkage(lines: list[tuple[int, str]]) -> pd.DataFrame:
    """The lines of a PLINK or LINKAGE file."""
    rows = [(number, line.split(maxsplit=6)) for number, line in lines if line[0] != "#"]
    frame = _table([(n, cells[:6]) for n, cells in rows], [*list(_LINKS)[:5], "status"])
    unknown = dict.fromkeys(["0", "-9", "NA"], np.nan)
    frame["sex"] = _recoded(frame["sex"], {"1": "M", "2": "F"} | unknown)
    status = frame.pop("status")
    frame["affected"] = _recoded(status, {"1": 0, "2": 1} | unknown).astype(float)
    if set(status) == {"0", "1"}:
        warn("The status is only 0 or 1, read as unknown and unaffected. Write 2 for affected.")
    if any(len(cells) > 6 for _, cells in rows):
        warn("The columns after the sixth, such as markers, were left out. Add tests by id.")
    return frame


def _risk_model(frame: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """A table of PanelPRO, whose flags start with "isAff", or of BayesMendel."""
    frame, mendel = _renamed(frame.mask(frame.isin([-999])), _OTHERS), prefix == "Affected"
    unknown, free, onsets = [0, 1][: 1 + mendel], [], []
    for name in frame.columns:
        what = name.removeprefix(prefix)
        if f"Age{what}" in frame and (what != name or what in ("Oophorectomy", "Mastectomy")):
            had = _recoded(frame.pop(name), _FLAGS | {"2": 1})  # 2 is both breasts
            age = _ages(frame, f"Age{what}", *unknown)
            _put(frame, _usual(what, _CANCERS) or what.lower(), had, age)
            if what != name:
                free.append(age.where(had == 0))
                onsets.append(age.where(had == 1))
        elif mendel and re.fullmatch(_BAYESMENDEL_TESTS, name):
            frame[name] = _recoded(frame[name], {"0": np.nan, "1": 1, "2": 0}).astype(float)
    if "AgeBreastContralateral" in frame:
        age = _ages(frame, "AgeBreastContralateral")
        had = (age > 0).where(age.notna()).mask(frame.get("breast", age) == 0, False)
        _put(frame, "contralateral", had, age.mask(age == 1))
    died = _ages(frame, "AgeDeath", *unknown) if "AgeDeath" in frame else None
    if "CurAge" in frame:
        frame["age"] = _ages(frame, "CurAge", *unknown)
    else:  # beside each cancer that she never had is the age when that was last known
        last = pd.concat(free, axis=1).min(axis=1)
        last = last if died is None else last.fillna(died)
        frame["age"] = pd.concat([last, *onsets], axis=1).max(axis=1).where(last.notna())
    if "dead" in frame:
        _put(
            frame,
            "dead",
            _recoded(frame.pop("dead"), _FLAGS),
            frame["age"] if died is None else died,
        )
    return frame


def _famevent(frame: pd.DataFrame) -> pd.DataFrame:
    """`time` is the age at onset, or else when she was last known to be well."""
    status, time = _ages(frame, "status"), _ages(frame, "time")
    causes = sorted(set(status.dropna()) - {0} | {1})
    for cause in causes:
        name = f"affected_{cause:g}" if len(causes) > 1 else "affected"
        _put(frame, name, (status == cause).where(status.notna()), time.where(status == cause))
    now = frame["currentage"].astype(float)
    return frame.assign(age=np.fmax(time, now.mask((status == 0) & time.notna())))


def _from_table(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with a header, from a program that is known by its columns, or from anywhere."""
    if re.search(_HEADER, " ".join(frame.columns), re.IGNORECASE):
        raise DataError("Save it as text, with the first line that names its format and version.")
    frame = _renamed(frame, _LINKS)
    if absent := [name for name in ("id", "father", "mother") if name not in frame]:
        raise DataError(
            f"It has no column for {listing(absent)} among {listing(frame.columns, 8)}. Read it "
            "with read_table, and name its columns in Pedigree."
        )
    ages = [name[3:] for name in frame.columns if name.startswith("Age")]
    prefix = next((p for p in ("isAff", "Affected") for age in ages if p + age in frame), None)
    famevent = {"mgene", "currentage", "time", "status"} <= set(frame.columns)
    if (prefix or famevent) and "age" in frame:
        raise DataError("Its column 'age' would be lost. Rename it.")
    if "family" not in frame:
        if not prefix:
            warn("No column is called family, so all are taken for one. Otherwise, rename it.")
        frame["family"] = 1
    if "sex" in frame:
        family = frame["family"].astype(object).map(key) + "\0"
        own, *named = (family + frame[name].astype(object).map(key) for name in list(_LINKS)[1:4])
        each = read_sex(frame, "sex", *(np.flatnonzero(own.isin(one)) for one in named))
        if prefix or famevent:
            codes = {"0": "F", "1": "M", "F": "F", "M": "M", "FEMALE": "F", "MALE": "M"}
            frame["sex"] = _recoded(frame["sex"].mask(frame["sex"].isin([-999])), codes)
        elif (each == each[0]).all():
            frame["sex"] = pd.Series(each[0], frame.index).map({0: "M", 1: "F"})
        else:
            raise DataError("No parent shows which number is which sex. Write 'F' and 'M'.")
    return _risk_model(frame, prefix) if prefix else _famevent(frame) if famevent else frame


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    """The links come first, and 0 is missing unless it could be somebody's id."""
    frame = frame.reindex(columns=list(dict.fromkeys([*_LINKS, *frame.columns])))
    zeros = [0, "0"]
    for name in ("father", "mother", "twin"):
        values = frame[name].convert_dtypes() if frame[name].dtype.kind in "if" else frame[name]
        if name == "twin" or not frame["id"].isin(zeros).any():
            frame[name] = values.mask(values.isin(zeros))
    return frame.astype({"sex": "str"}).reset_index(drop=True)


def read_pedigree(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a CanRisk, BOADICEA, PLINK or LINKAGE file, or a table of pedigrees.

    The contents show the format, not the extension. The codes of PanelPRO, BayesMendel and
    FamEvent tables are translated. Any other table keeps all but its links and sex as they are.

    Parameters
    ----------
    path : str or path
        The file.
    **options
        Those of `read_table`, such as `encoding` and `sheet`.

    Returns
    -------
    pandas.DataFrame
        `family`, `id`, `father`, `mother`, `sex` ("F" or "M") and `twin`, then what else the
        file has: `proband`, `age` when last seen, each gene's test as 1 or 0, and pairs such as
        `breast` (1 or 0) and `breast_age`, for `time_to_event`. What is unknown is missing.
    """
    check_keywords(read_table, options)
    file, text = Path(path).expanduser(), ""
    with file.open("rb") as opened, contextlib.suppress(Exception):  # read_table will say why
        text = decode(_unpacked(file, opened.read(10)), options.get("encoding"))
    bare = enumerate((line.replace('"', "").strip() for line in re.split(r"\r\n?|\n", text)), 1)
    lines = [(number, line) for number, line in bare if line]
    first = next((line for _, line in lines if line[0] != "#"), "")
    read = None
    if lines and re.match(r"##\s*CanRisk|BOADICEA import|(##)?FamID\sName", lines[0][1], re.I):
        read = _boadicea
    elif re.match(r"([^\s,;]+\s+){4}(-?\d+|NA)\s+(-?\d|NA)", first):
        read = _linkage
    table = pd.DataFrame() if read else read_table(file, **options)
    try:
        return _tidied(read(lines) if read else _from_table(table))
    except DataError as error:
        raise DataError(f"Can't read {file.name!r}. {error}") from None
