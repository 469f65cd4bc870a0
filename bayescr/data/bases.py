"""The functions of a formula that learn knots or moments from the training data."""

import inspect
from typing import Any

import numpy as np

from bayescr.errors import DataError, check_choice, listing, warn
from bayescr.numerics.arrays import Floats

BASES = ("bs", "cr", "poly", "ns", "center", "scale")
MAX_BASIS = 50


def basis(
    name: str, text: str, x: Floats, rest: list[Any], options: dict[str, Any], state: dict[str, Any]
) -> Any:
    """One of `BASES`, within the term `text`. An empty `state` is filled."""
    from formulaic.transforms import TRANSFORMS

    transform: Any = natural_spline if name == "ns" else TRANSFORMS[name]
    known = [one for one in inspect.signature(transform).parameters if one[0] != "_"][1:]
    known = ["df", "knots", "Boundary.knots"] if name == "ns" else known
    if len(rest) > len(known) - (name == "ns"):
        raise DataError(f"In the term {text!r}, {name} has too many arguments.")
    for keyword in options:
        check_choice(f"keyword in {text}:", keyword, known[len(rest) :])
    options = dict(zip(known, rest, strict=False)) | options
    if "Boundary.knots" in options:
        options["boundary"] = options.pop("Boundary.knots")
    sizes = [options.get("df"), options.get("degree"), len(state.get("knots", ())) - 8]
    if "knots" in options:
        options["knots"] = np.sort(np.ravel(options["knots"]).astype(float)).tolist()
        sizes.append(len(options["knots"]))
    if any(isinstance(n, int | float) and n > MAX_BASIS for n in sizes):
        raise DataError(f"The term {text!r} has over {MAX_BASIS} columns. Lower its df.")
    if not np.isfinite(x).all():
        return x  # for the design to refuse, naming the rows
    learning = not state
    if name == "poly" and learning and not options.get("raw"):
        if (distinct := np.unique(x).size) <= options.get("degree", 1):
            raise DataError(f"The term {text!r} has only {distinct} value(s). Lower its degree.")
    elif name == "cr":  # without this, the columns sum to the baseline's constant
        options.setdefault("constraints", "center")
    elif name == "bs" and "extrapolation" not in options:
        options["extrapolation"] = "clip"
        low, high = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
        if outside := np.count_nonzero((x < low) | (x > high)):
            warn(
                f"{outside:,} rows lie outside the range of {text}, {low:g} to {high:g}, and get "
                "the effect at its nearer end. ns() or cr() would go on in a straight line."
            )
    result = transform(x, **options, _state=state)
    if name == "bs" and learning:
        repeats = options.get("degree", 3)
        _check_knots(state["knots"][repeats : len(state["knots"]) - repeats])
    result = getattr(result, "__wrapped__", result)
    return np.column_stack(list(result.values())) if isinstance(result, dict) else result


def _check_knots(knots: list[float]) -> None:
    low, *inner, high = knots
    if low >= high or not all(low < knot < high for knot in inner):
        raise ValueError(
            f"its knots, {listing(inner)}, must lie strictly between {low:g} and {high:g}. Lower "
            "its df, or give other knots=."
        )


def natural_spline(
    x: Floats,
    df: int | None = None,
    knots: list[float] | None = None,
    *,
    boundary: list[float] | None = None,
    _state: dict[str, Any],
) -> Floats:
    """R's ``splines::ns``: cubic B-splines, combined so as to be straight past the boundary."""
    from scipy.interpolate import BSpline

    if not _state:
        low, high = sorted(boundary or (x.min(), x.max()))
        if df is not None and (df < 1 or df % 1 or (knots is not None and df != len(knots) + 1)):
            raise ValueError("df must be a positive whole number, and one more than any knots.")
        if knots is None:
            shares = np.linspace(0, 1, int(df or 1) + 1)[1:-1]
            knots = np.quantile(x[(x >= low) & (x <= high)], shares).tolist()
        _state["knots"] = [float(low), *knots, float(high)]
        _check_knots(_state["knots"])
    padded = np.pad(_state["knots"], 3, mode="edge")
    splines = BSpline(padded, np.eye(padded.size - 4)[:, 1:], 3)
    ends = padded[[0, -1]]
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete").Q[:, 2:]
    inside = np.clip(x, *ends)
    values: Floats = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    return values @ straight
