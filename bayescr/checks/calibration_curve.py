"""Observed against predicted risk."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.checks.metrics import (
    LineOfCalibration,
    horizon_of,
)
from bayescr.checks.scores import with_intervals
from bayescr.checks.validation import Validation, read_risks, read_validation
from bayescr.data.columns import Table
from bayescr.data.design import Design
from bayescr.data.labels import Label
from bayescr.data.outcome import Outcome
from bayescr.errors import DataError, check_count, check_probability, public
from bayescr.nonparametric.risk_sets import RiskSets, step_at
from bayescr.numerics.arrays import Floats

_GRID = 100


def _spline(index: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """A constant and a natural cubic spline, at the rows and on the grid."""
    levels = np.unique(index).size
    formula = "cr(index, df=3)" if levels >= 8 else "index" if levels > 1 else "1"
    design = Design.learn(formula, pd.DataFrame({"index": index}))
    first, second = (
        np.column_stack([np.ones(v.size), design.matrix(pd.DataFrame({"index": v}))])
        for v in (index, grid)
    )
    return first, second


class Calibration:
    """How observed risk follows predicted risk, from `calibration`."""

    def __init__(
        self, validation: Validation, groups: int, prob: float, draws: int, seed: Any
    ) -> None:
        risk, horizon = validation.risk, horizon_of(validation)
        self._line, self._risk = LineOfCalibration(horizon, risk), risk
        self._cause = validation.follow_up.causes.names[validation.cause]
        self._horizon = validation.horizon
        grid = np.linspace(np.quantile(risk, 0.005), np.quantile(risk, 0.995), _GRID)
        # With a link, the band would be unbounded among people whose risk is next to zero.
        (basis, on_grid), (response, share) = _spline(risk, grid), horizon.responses()
        edges = np.unique(np.quantile(risk, np.arange(1, groups) / groups))
        group = np.unique(np.searchsorted(edges, risk), return_inverse=True)[1]
        members = [np.flatnonzero(group == index) for index in range(group.max() + 1)]
        sets = [RiskSets(validation.follow_up[rows]) for rows in members]

        def everything(weight: Floats) -> dict[Any, float]:
            weighted = basis.T * (weight * share)
            coef = np.linalg.lstsq(weighted @ basis, weighted @ response)[0]
            gap = np.abs(np.clip(basis @ coef, 0, 1) - risk)
            values: dict[Any, float] = {"ici": np.average(gap, weights=weight)}
            values |= dict(zip(["e50", "e90"], np.quantile(gap, [0.5, 0.9]), strict=True))
            values |= self._line(weight) | dict(enumerate(np.clip(on_grid @ coef, 0, 1)))
            for index, (rows, one) in enumerate(zip(members, sets, strict=True)):
                cif = one.count(weight[rows]).cif[validation.cause]
                values[_GRID + index] = float(step_at(one.time, cif, np.array(self._horizon)))
            return values

        resampled = validation.resample(lambda w: list(everything(w).values()), draws, seed)
        table = with_intervals(everything(np.ones(risk.size)), resampled, prob)
        self._summary = table[:5].set_axis(pd.Index(list(table.index[:5]), name="score"))
        observed = table[5:].rename(columns={"estimate": "observed"}).reset_index(drop=True)
        self._curve, self._groups = observed[:_GRID].copy(), observed[_GRID:].reset_index(drop=True)
        self._curve.insert(0, "predicted", grid)
        self._groups.insert(0, "predicted", [risk[rows].mean() for rows in members])
        self._groups.insert(0, "rows", [rows.size for rows in members])

    def __repr__(self) -> str:
        shown = self._summary.to_string(float_format="{:.3f}".format)
        return f"Calibration for cause {subject_of(self)}\n{shown}"

    def summary(self) -> pd.DataFrame:
        """Sum up the distance between the smooth curve and the diagonal.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper` of that distance's mean (`ici`, the integrated
            calibration index), median (`e50`) and 90th percentile (`e90`); and of
            `calibration_intercept` and `calibration_slope`. Noise only adds to a distance, so
            its interval never reaches 0.
        """
        return self._summary.copy()

    def table(self) -> pd.DataFrame:
        """Compare within groups of like predicted risk.

        Returns
        -------
        pandas.DataFrame
            Each group's `rows`, mean `predicted` risk, and `observed` Aalen-Johansen estimate
            with `lower` and `upper`.
        """
        return self._groups.copy()

    def curve(self) -> pd.DataFrame:
        """Give the smooth curve, over the middle 99% of the predicted risks.

        Returns
        -------
        pandas.DataFrame
            `predicted`, `observed`, `lower` and `upper`.
        """
        return self._curve.copy()

    @public
    def recalibrate(self, risk: ArrayLike) -> Floats:
        """Correct risks by the line fitted to their own index, log(-log(1 - risk)).

        This undoes attenuation, such as that of the conditional method (Gorfine et al. 2014,
        section 5). Judge the result on other data than the line was fitted to.

        Parameters
        ----------
        risk : array-like
            Risks from the same model, of the same cause and by the same horizon.

        Returns
        -------
        numpy.ndarray
            The corrected risks.
        """
        values = np.atleast_1d(risk)
        if values.ndim > 1:
            raise DataError(f"risk must be one number a person, but has shape {values.shape}.")
        return self._line.recalibrate(read_risks(pd.DataFrame({"risk": values}), "risk", "risk"))


def subject_of(result: Calibration) -> str:
    """Which risk was calibrated."""
    return f"{result._cause} within {result._horizon:g}"


@public
def calibration(
    data: Table,
    outcome: Outcome,
    risk: Any,
    *,
    cause: Label,
    horizon: float,
    given: float | str | None = None,
    relatives: Table | None = None,
    cluster: str | None = None,
    groups: int = 10,
    prob: float = 0.95,
    draws: int = 200,
    random_seed: Any = None,
    missing: str = "raise",
    extrapolate: bool = False,
) -> Calibration:
    """Compare predicted with observed risk, in groups and as a smooth curve.

    The curve regresses pseudo-values on a natural spline of the risk.

    Parameters
    ----------
    data, outcome, risk, cause, horizon, given, relatives, cluster
        As in `score`.
    groups : int, default 10
        How many groups to cut at quantiles of the risk.
    prob, draws, random_seed, missing, extrapolate
        As in `score`.

    Returns
    -------
    Calibration
    """
    check_probability("prob", prob)
    check_count("groups", groups)
    validation = read_validation(
        data, outcome, risk, cause=cause, horizon=horizon, given=given, relatives=relatives,
        cluster=cluster, missing=missing, extrapolate=extrapolate,
    )  # fmt: skip
    return Calibration(validation, min(groups, validation.risk.size), prob, draws, random_seed)
