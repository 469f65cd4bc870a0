"""What every figure shares: colours, safe labels, legends and bands."""

import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayescr.data.labels import key
from bayescr.errors import DataError, listing

# Okabe and Ito's colour-blind-safe palette. Past its end, the dashes change.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("solid", "dashed", "dotted", "dashdot")
GREY = "#666666"
SIZE = (7.5, 4.2)
_MOST_CURVES = 28


def colour(index: int) -> str:
    """The colour of the series at this position."""
    return COLOURS[index % len(COLOURS)]


def text(label: object, width: int = 28, lines: int = 3) -> str:
    """A user's label, wrapped, and with no dollar sign left to start a formula."""
    wrapped = textwrap.fill(str(label), width, max_lines=lines, placeholder="…")
    return wrapped.replace("$", r"\$")


def height_for(rows: int) -> float:
    """The inches that a figure needs for this many rows of labels."""
    return min(max(SIZE[1], 1.2 + 0.46 * rows), 60)


def axes(ax: Axes | None, rows: int = 0, extra: float = 0.0) -> Axes:
    """The user's axes, or new ones that are tall enough for this many rows of labels."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(SIZE[0], height_for(rows) + extra), layout="constrained")[1]


def finish(
    ax: Axes, x: object, y: object, legend: Sequence[tuple[Any, object]] = (), title: object = None
) -> Axes:
    """Label the axes, and put the legend beside them."""
    ax.set_xlabel(text(x, 60))
    ax.set_ylabel(text(y, 42))
    if title is not None:
        ax.set_title(text(title, 60), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        handles, labels = zip(*legend, strict=True)
        shown = ax.legend(
            handles, ["-"] * len(labels),
            frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1),
        )  # fmt: skip
        for entry, label in zip(shown.get_texts(), labels, strict=True):
            entry.set_text(text(label, 32, 4))  # set here: Matplotlib hides a leading underscore
    return ax


def label_rows(ax: Axes, labels: Sequence[object]) -> None:
    """Name the rows of a chart that reads from the top down."""
    ax.set_yticks(range(len(labels)), [text(label, 40) for label in labels], fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def log_axis(axis: Any) -> None:
    """Plain numbers on a logarithmic axis."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    span = high / low
    wide = ticker.LogLocator(subs=(1, 2, 5) if span < 300 else (1,))
    axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]) if span < 5 else wide)
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def only(table: pd.DataFrame, column: str, value: object) -> pd.DataFrame:
    """The rows with this label, or all of them for None."""
    if value is None:
        return table
    kept = table[table[column].map(key) == key(value)]
    if kept.empty:
        choices = listing(table[column].unique(), 30)
        raise DataError(f"Unknown {column} {value!r}. Choose from {choices}.")
    return kept


def series(table: pd.DataFrame, *keys: str) -> list[tuple[str, dict[str, Any], pd.DataFrame]]:
    """Each curve's label, style and rows. Colour follows the first key that varies."""
    varying = [key for key in keys if table[key].nunique() > 1] or [keys[0]]
    groups = table.groupby(varying, sort=False, observed=True)
    if groups.ngroups > _MOST_CURVES:
        raise DataError(f"{groups.ngroups} curves can't be told apart. Plot fewer at a time.")
    levels, found = [table[key].unique().tolist() for key in varying], []
    for labels, rows in groups:
        at = [level.index(label) for level, label in zip(levels, labels, strict=True)]
        dashes = at[1] if len(at) > 1 else at[0] // len(COLOURS)
        style = {"color": colour(at[0]), "linestyle": DASHES[dashes % len(DASHES)]}
        found.append((at, ", ".join(map(str, labels)), style, rows))
    return [one[1:] for one in sorted(found, key=lambda one: one[0])]


def curve(
    ax: Axes, rows: pd.DataFrame, x: str, y: str, style: dict[str, Any], step: bool = False
) -> Any:
    """Draw a line, with a band if the rows have `lower` and `upper`, and return it."""
    if "lower" in rows:
        band: dict[str, Any] = {"step": "post" if step else None, "color": style["color"]}
        ax.fill_between(rows[x], rows["lower"], rows["upper"], alpha=0.15, linewidth=0, **band)
    return ax.plot(rows[x], rows[y], drawstyle="steps-post" if step else "default", **style)[0]


def intervals(ax: Axes, rows: pd.DataFrame, at: Any, centre: str, color: str, **marker: Any) -> Any:
    """Draw horizontal intervals with a marker each, and return the markers."""
    ax.hlines(at, rows["lower"], rows["upper"], color=color, linewidth=1.4)
    look: dict[str, Any] = {"marker": "o", "ms": 5} | marker
    return ax.plot(rows[centre], at, **look, ls="", color=color)[0]


def require(value: object, kind: Any, source: str) -> None:
    """Refuse an argument that is not what the plot draws."""
    if not isinstance(value, kind):
        raise DataError(f"This plots the result of {source}, not a {type(value).__name__}.")
