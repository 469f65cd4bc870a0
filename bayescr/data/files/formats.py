"""The files of other programs, each through its own library."""

import importlib
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayescr.errors import DataError, check_choice, check_memory, listing

MAX_UNPACKED = 300e6  # bytes of text, or of a workbook's XML
_MAX_CELLS = 20_000_000


def _library(name: str, kind: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"Reading {kind} files needs the extra 'files': pip install {name}"
        ) from None


def refuse_large(size: float) -> None:
    """Refuse text or a workbook that is past the limit."""
    if size > MAX_UNPACKED:
        raise DataError(
            f"It holds over {MAX_UNPACKED / 1e6:.0f} MB, the limit for text, workbooks and RDS. "
            "Convert it to Parquet, or keep only the columns that you need."
        )


def _cell(cell: Any) -> Any:
    """A cell's value. One that is shown as 007 is that text, and a truth value is a word."""
    value = cell.value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else value


def _sheet_rows(sheet: Any) -> list[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # programs often record them wrongly
    rows, width = [], 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        values = [_cell(cell) for cell in cells]
        if any(str(value).strip() for value in values):
            rows.append((line, values))
            width = max(width, len(values))
        if width * len(rows) > _MAX_CELLS:
            raise DataError(f"It has over {_MAX_CELLS:,} cells, the limit. Convert it to Parquet.")
    return [(line, values + [""] * (width - len(values))) for line, values in rows]


def workbook_rows(path: Path, sheet: str | None) -> list[tuple[int, list[Any]]]:
    """The rows of the named sheet, or of the only one that has any."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                "It is a zip archive, but no xlsx workbook. Unpack it, or save as xlsx."
            )
        refuse_large(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it skips
        book = _library("openpyxl", "xlsx").load_workbook(file, read_only=True, data_only=True)
        if sheet is not None:
            check_choice("sheet", sheet, book.sheetnames)
            return _sheet_rows(book[sheet])
        filled = {one.title: rows for one in book.worksheets if (rows := _sheet_rows(one))}
    if len(filled) > 1:
        raise DataError(f"It has the sheets {listing(filled, 20)}. Choose one with sheet=.")
    return next(iter(filled.values()), [])


def parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file."""
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        size = file.metadata.num_rows * file.metadata.num_columns
        check_memory("Its table", size, "Keep only the columns that you need.")
        frame: pd.DataFrame = file.read().to_pandas()
    return frame.reset_index(drop=frame.index.names == [None])


def stata(path: Path) -> pd.DataFrame:
    """Read a Stata file. Labelled values become categories."""
    return pd.read_stata(path)


def spss(path: Path) -> pd.DataFrame:
    """Read an SPSS file. Labelled values become categories, in the order of their codes."""
    frame: pd.DataFrame
    frame, meta = _library("pyreadstat", "SPSS").read_sav(str(path))
    for name, labels in meta.variable_value_labels.items():
        named = {code: labels.get(code, code) for code in sorted(frame[name].dropna().unique())}
        if named.keys() & labels.keys():
            levels = list(dict.fromkeys(named.values()))
            frame[name] = pd.Categorical(frame[name].map(named), levels)
    return frame


def sas(path: Path) -> pd.DataFrame:
    """Read a SAS data set or transport file."""
    library = _library("pyreadstat", "SAS")
    read = library.read_xport if path.suffix.lower() == ".xpt" else library.read_sas7bdat
    frame: pd.DataFrame = read(str(path))[0]
    return frame


def rds(content: bytes) -> pd.DataFrame:
    """Read the unpacked bytes of an RDS file."""
    rdata = _library("rdata", "RDS")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    for name, unit in [("Date", "D"), ("POSIXct", "s")]:
        classes[name] = lambda values, attributes, unit=unit: pd.to_datetime(values, unit=unit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a tibble is read as the data frame it is
        frame = rdata.conversion.convert(
            rdata.parser.parse_data(content, extension=".rds"), classes
        )
    if not isinstance(frame, pd.DataFrame):
        raise DataError("It holds an R object that is not a data frame.")
    return frame.rename(columns=str).reset_index(drop=True)
