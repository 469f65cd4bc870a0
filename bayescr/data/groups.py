"""Groups of rows: the cross of one or more columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.doubts import warn_of_no_family
from bayescr.data.labels import Factor, find_levels
from bayescr.errors import DataError
from bayescr.numerics.arrays import Ints

By = str | Sequence[str] | None


class Groups(NamedTuple):
    """The combinations of levels that occur."""

    codes: Ints  # (row,)
    labels: pd.DataFrame  # a row for each group, and a column for each name

    def members(self) -> list[Ints]:
        """Each group's rows."""
        order = np.argsort(self.codes.astype(np.min_scalar_type(len(self.labels))), kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    def name(self, index: int) -> str:
        """One group, in words."""
        labels = self.labels
        return ", ".join(f"{name} = {labels[name].iloc[index]}" for name in labels) or "all"

    def stack(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Each group's table, one after another, with the labels in front."""
        table = pd.concat(tables, ignore_index=True)
        if clash := set(self.labels) & set(table):
            raise DataError(f"The result has a column {clash.pop()!r} of its own. Rename yours.")
        at = np.repeat(np.arange(len(tables)), [len(one) for one in tables])
        return pd.concat([self.labels.iloc[at].reset_index(drop=True), table], axis=1)


def one_group(rows: int) -> Groups:
    """Everyone together."""
    return Groups(np.zeros(rows, np.intp), pd.DataFrame(index=[0]))


def names_in(by: By) -> list[str]:
    """The columns that an argument names."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        columns.check_name("A grouping", name)
    return list(dict.fromkeys(map(str, names)))


def read_groups(frame: pd.DataFrame, by: By) -> Groups:
    """The groups of complete rows, in the order of their levels."""
    names = names_in(by)
    codes: Ints = np.zeros(len(frame), np.intp)
    for name in names:
        factor = find_levels(columns.column(frame, name))
        codes = codes * len(factor.levels) + factor.codes
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    example = np.empty(codes.max() + 1, np.intp)
    example[codes] = np.arange(len(frame))
    return Groups(codes, frame[names].iloc[example].reset_index(drop=True))


def read_clusters(frame: pd.DataFrame, name: str | None) -> Factor | None:
    """Each row's family or other cluster, if a column is named."""
    if name is None:
        return None
    clusters = find_levels(columns.column(frame, name), math.inf)
    warn_of_no_family(name, clusters)
    return clusters
