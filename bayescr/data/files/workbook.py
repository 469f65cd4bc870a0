"""From an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bayescr.data.files.formats import chosen, library, refuse_large
from bayescr.errors import DataError

UNSAVED = "#FORMULA"  # stands in a cell whose formula was never calculated
_MAX_CELLS = 20_000_000


def _unsaved(sheet: Any, stale: bool) -> set[str | None]:
    """The cells whose formula has no value. openpyxl gives them as it gives empty ones."""
    with sheet._get_source() as source:
        content = source.read()
    if not re.search(rb"<(\w+:)?f[\s/>]", content):
        return set()
    saved = {}
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.endswith("}c") and element.find("{*}f") is not None:
            value = element.findtext("{*}v", element.findtext("{*}is"))
            is_text = element.get("t") in ("str", "inlineStr")  # which may well be ""
            saved[element.get("r")] = value if is_text else value or None
        elif element.tag.endswith("}row"):
            element.clear()
    # XlsxWriter saves 0 for every formula, and asks whoever opens the file to calculate.
    dummies = stale and set(saved.values()) == {"0"}
    return {place for place, value in saved.items() if value is None or dummies}


def _cell(cell: Any, unsaved: set[str | None]) -> Any:
    """A cell's value. One that is shown as 007 is that text, and a truth value is a word."""
    value = cell.value
    if unsaved and not value and getattr(cell, "coordinate", "") in unsaved:
        return UNSAVED
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else value


def _sheet_rows(sheet: Any, stale: bool) -> list[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # programs often record them wrongly
    rows, width, unsaved = [], 0, _unsaved(sheet, stale)
    if None in unsaved:  # the file doesn't say where
        raise DataError("It has formulas with no saved value. Open it in a spreadsheet and save.")
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        values = [_cell(cell, unsaved) for cell in cells]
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
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions that it skips
        book = library("openpyxl", "xlsx").load_workbook(file, read_only=True, data_only=True)
        if sheet is not None:
            return _sheet_rows(book[chosen(sheet, book.sheetnames, "sheets")], stale)
        filled = {one.title: rows for one in book.worksheets if (rows := _sheet_rows(one, stale))}
    return filled[chosen(None, filled, "sheets")] if filled else []
