"""The one function that reads users' files."""

import bz2
import gzip
import lzma
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescr.data.files import formats
from bayescr.data.files.cells import MISSING, Column, decimal_mark
from bayescr.data.files.layout import columns_of, tidy
from bayescr.data.files.text import decode, rows_of
from bayescr.data.groups import names_in
from bayescr.errors import DataError, check_choice, public

MAX_FILE_BYTES = 2e9
_BY_SUFFIX = {
    ".dta": formats.stata,
    ".parquet": formats.parquet,
    ".sas7bdat": formats.sas,
    ".sav": formats.spss,
    ".xpt": formats.sas,
    ".zsav": formats.spss,
}
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    b"\x89HDF": "an HDF5 file, such as a saved fit, and not a table",
    b"RDX": "an R workspace. Save the one data frame with saveRDS",
    b"%PDF": "a PDF. Export the table as CSV",
}


def _unpacked(path: Path, start: bytes) -> bytes:
    opener = next((opener for mark, opener in _PACKED.items() if start.startswith(mark)), None)
    if opener is None:
        formats.refuse_large(path.stat().st_size)
        return path.read_bytes()
    with opener(path) as file:
        content: bytes = file.read(int(formats.MAX_UNPACKED) + 1)
    formats.refuse_large(len(content))
    return content


def _typed(
    cells: dict[str, list[Any]], usual: str | None, decimal: str | None,
    missing: Collection[str], text: list[str],
) -> pd.DataFrame:  # fmt: skip
    for name in text:
        check_choice("column in text=", name, cells)
    found = [Column(name, values, missing, name in text) for name, values in cells.items()]
    mark = decimal or decimal_mark(found, usual)
    return pd.DataFrame({column.name: column.values(mark) for column in found})


def _unpadded(frame: pd.DataFrame) -> pd.DataFrame:
    """SAS, Stata and SPSS pad text, and write a missing one as blanks."""
    for name in frame.columns:
        if pd.api.types.infer_dtype(frame[name]) == "string":
            values = frame[name].map(tidy, na_action="ignore").astype("str")
            frame[name] = values.mask(values == "")
    return frame


@public
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing_values: Sequence[str] = MISSING,
    text: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, xlsx, Parquet, Stata, SAS, SPSS or RDS.

    Titles above the header, empty rows and padding are skipped, and ids such as 007 stay text.
    Whatever the file leaves ambiguous is refused, with the argument that would settle it.

    Parameters
    ----------
    path : str or path
        The file. The other arguments are for text files and workbooks.
    sheet : str, optional
        The sheet of a workbook that has several.
    header : int, optional
        The number of the line with the columns' names, counted from 1.
    encoding : str, optional
        A legacy code page, such as "cp1252". Unicode is recognised.
    separator : str, optional
        By default, whichever of comma, semicolon, tab and bar makes a table.
    decimal : {".", ","}, optional
        By default, the mark that the numbers show.
    missing_values : list of str, optional
        What stands for a missing value, besides an empty cell. The default has NA and ".".
    text : str or list of str, optional
        Columns to keep as text, though they look like numbers.

    Returns
    -------
    pandas.DataFrame
        Dates in a text file stay text: `time_to_event` reads them.
    """
    check_choice("decimal mark", decimal, [None, ".", ","])
    missing = (
        [missing_values] if isinstance(missing_values, str) else list(map(str, missing_values))
    )
    path, options = Path(path).expanduser(), (decimal, missing, names_in(text))
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise DataError(f"It is larger than the limit of {MAX_FILE_BYTES / 1e9:.0f} GB.")
        if read := formats.parquet if start[:4] == b"PAR1" else _BY_SUFFIX.get(path.suffix.lower()):
            return _unpadded(read(path))
        if start.startswith(b"PK\x03\x04"):
            return _typed(columns_of(formats.workbook_rows(path, sheet), header), ".", *options)
        content = _unpacked(path, start)
        for mark, what in _REFUSED.items():
            if content.startswith(mark):
                raise DataError(f"It is {what}.")
        if path.suffix.lower() == ".rds":
            return _unpadded(formats.rds(content))
        rows, separator = rows_of(decode(content, encoding), separator)
        return _typed(columns_of(rows, header), "." if separator == "," else None, *options)
    except DataError as error:
        raise DataError(f"Can't read {path.name!r}. {error}") from None
    except (ImportError, Warning):
        raise
    except Exception as error:  # each library raises its own kinds
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        raise DataError(
            f"Can't read {path.name!r}. It is damaged, or not what its name says ({reason})."
        ) from error
