"""Stata, SPSS and SAS files, as codes and their labels; and Parquet."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from bayescr.data.files.formats import NAME_THE_ENCODING, library
from bayescr.data.files.labels import Labels
from bayescr.errors import DataError, check_memory, warn

Stored = tuple[pd.DataFrame, dict[str, Labels]]

# By display format, without its width: what a column holds, and the seconds in its unit.
# pyreadstat's own lists are shorter, change between its versions, and wrap durations at a day.
_NATIONAL = "[A-Z]{3}DF"  # as in EURDFDD and DEUDFWKX
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*"
    rf"|(B|E|IS|ND)8601(D[NTXZ]|LX)|{_NATIONAL}DT": ("moment", 1),
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
    rf"|YYQZ|HDATE|HEBDATE|NLDATE\w*|(B|E|IS|ND)8601DA|{_NATIONAL}\w+": ("day", 86400),
    r"TIME|TIMEAMPM|HHMM|TOD|(B|E|IS)8601TM": ("clock", 1),
}
_SPSS = {
    "DATETIME|YMDHMS": ("moment", 1),
    "[AEJS]?DATE|MOYR|QYR|WKYR": ("day", 1),
    "D?TIME": ("clock", 1),
}


def moments(seconds: "pd.Series[Any]", origin: str = "1970-01-01") -> "pd.Series[Any]":
    """Seconds since an origin as dates, with room for such years as 1582 and 9999."""
    counts = (seconds.astype(float) * 1e6).round().where(lambda counts: counts.abs() < 1e18)
    return pd.Series(np.datetime64(origin) + counts.to_numpy().astype("timedelta64[us]"))


def parquet(path: Path, encoding: str | None) -> Stored:
    """Read a Parquet file, whose text is always Unicode."""
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        size = file.metadata.num_rows * file.metadata.num_columns
        check_memory("Its table", size, "Keep only the columns that you need.")
        frame: pd.DataFrame = file.read().to_pandas()
    return frame.reset_index(drop=frame.index.names == [None]), {}


def stata(path: Path, encoding: str | None) -> Stored:
    """Read a Stata file. pandas has no public way to a column's format or set of labels."""
    reader: Any = StataReader(path, convert_categoricals=False)
    with reader:
        names = list(reader.variable_labels())
        if encoding and reader._format_version < 118:  # later ones are Unicode
            reader._encoding = encoding
        # It knows neither left-aligned dates nor clocks that count leap seconds.
        shown = [form.replace("%-", "%").replace("%tC", "%tc") for form in reader._fmtlist]
        reader._fmtlist = shown
        frame, sets = reader.read(), reader.value_labels()
    for name in (name for name, form in zip(names, shown, strict=True) if form.startswith("%tb")):
        warn(
            f"Column {name!r} counts the days of a business calendar, and is read as numbers. "
            "Make dates of them with Stata's dofb()."
        )
    used = zip(names, reader._lbllist, strict=True)
    return frame, {name: Labels(sets[key], ordered=True) for name, key in used if key in sets}


def _readstat(
    read: Any, path: Path, encoding: str | None, origin: str, formats: dict[str, tuple[str, int]]
) -> Stored:
    options = {"disable_datetime_conversion": True}
    try:
        frame, meta = read(str(path), **options)
        recode = (meta.file_encoding or "UTF-8").upper() != "UTF-8"
    except Exception as error:
        if not (recode := bool(re.search("codec|encoding|character set", str(error)))):
            raise
        if not encoding:
            raise DataError(NAME_THE_ENCODING) from None
    if encoding and recode:  # iconv spells some names otherwise
        spelt = re.sub(r"^latin.1$", "latin1", encoding.lower()).replace("_", "-")
        frame, meta = read(str(path), encoding=spelt, **options)
    for name, shown in meta.original_variable_types.items():
        form = re.sub(r"[\d.]*$", "", (shown or "").upper())
        kind, unit = next((v for k, v in formats.items() if re.fullmatch(k, form)), ("", 0))
        if kind and frame[name].dtype.kind in "if":
            when = moments(frame[name] * unit, origin)
            if kind != "clock":
                frame[name] = when.dt.date if kind == "day" else when
            elif form == "TOD" or frame[name].dropna().between(0, 86400, "left").all():
                frame[name] = when.dt.time
            else:
                frame[name] = pd.to_timedelta(frame[name], unit="s")
    return frame, {name: Labels(names) for name, names in meta.variable_value_labels.items()}


def spss(path: Path, encoding: str | None) -> Stored:
    """Read an SPSS file. Values that it declares missing are."""
    return _readstat(library("pyreadstat", "SPSS").read_sav, path, encoding, "1582-10-14", _SPSS)


def sas(path: Path, encoding: str | None) -> Stored:
    """Read a SAS data set or transport file."""
    readers = library("pyreadstat", "SAS")
    read = readers.read_xport if path.suffix.lower() == ".xpt" else readers.read_sas7bdat
    return _readstat(read, path, encoding, "1960-01-01", _SAS)
