"""Pedigrees from the command line: their flags, and their files in a model's own columns."""

import contextlib
from typing import Any

import pandas as pd

import bayescr as bcr
from bayescr.data.outcome import Causes, censored_codes, declared_causes
from bayescr.errors import DataError, listing

_LINKS = ("family", "id", "father", "mother", "sex", "twin")


def _gene(words: list[str]) -> "bcr.Gene":
    """A gene from its column, its frequency, and pairs such as sensitivity=0.9."""
    try:
        column, frequency, *rest = words
        pairs = [word.split("=") for word in rest]
        more: Any = {name: text if name == "inheritance" else float(text) for name, text in pairs}
        return bcr.Gene(column, frequency=float(frequency), **more)
    except DataError:
        raise
    except (ValueError, TypeError):
        raise DataError(
            f"--gene takes a column, a frequency, and any of inheritance, sensitivity, specificity "
            f"and de_novo, as in BRCA1 0.001 sensitivity=0.9; not {' '.join(words)}."
        ) from None


def described(flags: dict[str, Any]) -> dict[str, Any]:
    """A model's arguments `pedigree`, `genes`, `frailty` and `ascertainment`, from the flags."""
    found: dict[str, Any] = {}
    if "gene" in flags:
        found["genes"] = [_gene(words) for words in flags["gene"]]
    if "family" in flags:
        if "id" not in flags:
            raise DataError("--family needs --id.")
        found["pedigree"] = bcr.Pedigree(**{name: flags[name] for name in _LINKS if name in flags})
    elif stray := flags.keys() & _LINKS[2:]:
        raise DataError(f"--{min(stray)} needs --family.")
    if "kinship" in flags:
        if "family" not in flags:
            raise DataError("--kinship needs --family and --id.")
        column = flags.get("frailty", flags["family"])
        found["frailty"] = bcr.Frailty(column, shared="frailty" in flags, kinship=True)
    if "proband" in flags:
        age, on = flags.get("recruited_at"), "affected" if "recruited_at" in flags else "proband"
        found["ascertainment"] = bcr.Ascertainment(
            flags["proband"], age, flags.get("recruited_for"), on=on
        )
    elif flags.keys() & {"recruited_at", "recruited_for"}:
        raise DataError("--recruited-at and --recruited-for need --proband.")
    return found


def read_families(
    path: str,
    pedigree: "bcr.Pedigree",
    outcome: "bcr.Outcome",
    causes: Causes | None,
    **reading: Any,
) -> pd.DataFrame:
    """A table as it is, if it has the pedigree's columns; or else a counselling tool's file."""
    with contextlib.suppress(DataError):  # read_pedigree will say why
        if {pedigree.family, pedigree.id} <= set(table := bcr.read_table(path, **reading)):
            return table
    table = bcr.read_pedigree(path, **reading)
    table = table.assign(female=table["sex"].map({"F": 1, "M": 0}))
    table = table.assign(male=1 - table["female"])
    if outcome.time not in table.columns:
        values, names = causes or declared_causes(outcome) or ([], [])
        ages = {cause: f"{cause}_age" for cause in names}
        if not ages or not set(ages.values()) <= set(table.columns):
            known = [name[:-4] for name in map(str, table) if name.endswith("_age")]
            raise DataError(
                f"The file has no {outcome.time!r}, and its causes are {listing(known)}."
            )
        affected = {cause: str(cause) for cause in names}
        table = bcr.time_to_event(table, ages, affected=affected, last_contact="age")
        if outcome.after is None and table["after"].notna().any():
            raise DataError("The file has events at unknown ages, so the model needs after=.")
        codes = dict(zip(names, values, strict=True)) | {"censored": censored_codes(outcome)[0]}
        event = table.pop("event").astype(object).map(codes)
        table = table.rename(columns={"time": outcome.time, "after": outcome.after or "after"})
        table[outcome.event] = event
    return table.rename(columns={name: getattr(pedigree, name) or name for name in _LINKS})
