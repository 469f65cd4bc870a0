"""Value labels, which name the categories of one column and only annotate another's numbers."""

import re
from typing import Any, NamedTuple

import pandas as pd

from bayescr.data.labels import plain
from bayescr.errors import listing, warn

_UNKNOWN = re.compile(
    r"unknown|missing|refus|n.?t (know|app|avail|rec|stated|asked|meas|done)|no (answer|data)"
    r"|^(n/?a|dk)$",
    re.IGNORECASE,
)
# As in "80+", "under 18" or "none", and unlike "1. relapse".
_AMOUNT = re.compile(
    r"(\W*|(age|over|above|under|below|at \w+|\w+ than) )\d+\b(?! ?[.:=)-] ?[a-z])|(none|zero)$",
    re.IGNORECASE,
)


class Labels(NamedTuple):
    """One column's labels."""

    names: dict[Any, str]
    ordered: bool = False
    categories: bool = True  # false where the file's own program computes with the codes


def _are_codes(named: dict[Any, str], bare: list[Any]) -> bool:
    """Whether values without a label are a few more categories, as in a status of 0, 1 and 2."""
    if any(isinstance(value, str) for value in bare):
        return True
    words = [name for name in named.values() if not (_UNKNOWN.search(name) or _AMOUNT.match(name))]
    few = len(bare) < len(words) or (len(bare) <= 2 and all(0 <= value <= 9 for value in bare))
    return bool(words) and few and all(value % 1 == 0 for value in bare)


def labelled(values: "pd.Series[Any]", labels: Labels, as_text: bool) -> "pd.Series[Any]":
    """Categories in the order of their codes, or the numbers if the labels only annotate them."""
    seen = sorted(values.dropna().unique())
    named = {plain(code): labels.names[code] for code in seen if labels.names.get(code)}
    bare = [plain(code) for code in seen if plain(code) not in named]
    if not named:
        return values
    if as_text or (labels.categories and (not bare or _are_codes(named, bare))):
        if bare and not as_text and not isinstance(bare[0], str):
            warn(
                f"Column {values.name!r} is read as categories, but has no label for "
                f"{listing(bare)}. Label every value, or none if it holds amounts; or pass "
                f"missing_values={{{values.name!r}: {bare[:5]}}} if these stand for missing."
            )
        levels = {code: named.get(plain(code), plain(code)) for code in seen}
        kind = pd.CategoricalDtype(list(dict.fromkeys(levels.values())), labels.ordered)
        return values.astype(object).map(levels).astype(kind)
    doubtful = {
        code: name
        for code, name in named.items()
        if _UNKNOWN.search(name) or (labels.categories and not _AMOUNT.match(name))
    }
    if doubtful:
        warn(
            f"Column {values.name!r} is read as numbers, among them "
            f"{listing(f'{code} = {name}' for code, name in doubtful.items())}. Pass "
            f"missing_values={{{values.name!r}: {list(doubtful)[:5]}}} if these stand for "
            f"missing, or text=[{values.name!r}] if it holds categories."
        )
    return values
