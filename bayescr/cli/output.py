"""Tables on standard output."""

import json
import math
import re
import sys
from typing import Any

import pandas as pd


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+@-]", cell):
        return f"'{cell}"
    return cell


def _plain(cell: Any) -> Any:
    if pd.isna(cell) or (isinstance(cell, float) and math.isinf(cell)):
        return None
    return cell if isinstance(cell, str | int | float) else str(cell)


def write(tables: dict[str, pd.DataFrame] | pd.DataFrame, style: str) -> None:
    """Print one table, or several by name. In CSV and JSON, a column `table` tells those apart."""
    if style == "text":
        named = tables if isinstance(tables, dict) else {"": tables}
        shown = {
            k: v.to_string(index=False, float_format="{:.4g}".format) for k, v in named.items()
        }
        print("\n\n".join(f"{name}\n{body}".strip("\n") for name, body in shown.items()))
        return
    parts = [tables] if isinstance(tables, pd.DataFrame) else []
    for name, table in tables.items() if isinstance(tables, dict) else ():
        parts.append(table.rename(columns={"table": "table_"}))
        parts[-1].insert(0, "table", name)
    if style == "json":
        rows = [row for part in parts for row in part.to_dict("records")]
        records = [{name: _plain(cell) for name, cell in row.items()} for row in rows]
        print(json.dumps(records, ensure_ascii=False))
    else:
        joined = pd.concat([part.map(_inert).astype(object) for part in parts])
        joined.rename(columns=_inert).to_csv(sys.stdout, index=False, lineterminator="\n")
