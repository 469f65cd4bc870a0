"""Competing-risks distributions, for PyMC models of your own.

A value has a row for each person: her time, then 0 if she was censored or else the cause, from 1.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescr.data.columns import time_points
from bayescr.data.times import later
from bayescr.errors import DataError, check_choice, check_count, public
from bayescr.numerics.arrays import Floats
from bayescr.numerics.incidence import Hazards, draw_events
from bayescr.regression.fine_gray.full import draw_full
from bayescr.symbolic import densities
from bayescr.symbolic.arguments import (
    check_events,
    check_rows,
    factor_of,
    known,
    number_families,
    read_cuts,
    shape_of,
    tensor,
)
from bayescr.symbolic.densities import Rows
from bayescr.symbolic.frailty import log_integral

__all__ = ["CauseSpecific", "FineGray", "cumulative_incidence"]

_SIGNATURE = "(g,k,r),(n,r),(e),(n),(n),(n),(q,q),(n),(c)->(n,c)"
_NO_DRAWS = (
    "The weighted Fine-Gray likelihood is a pseudo-likelihood: it says nothing of the competing "
    'causes, so it has no random draws. Use likelihood="full" or CauseSpecific.'
)


class _Arguments:
    """A distribution's arguments, checked and as the tensors of `_SIGNATURE`."""

    def __init__(
        self, log_baseline: Any, log_risk: Any, cuts: Any, observed: Any, **by_row: Any
    ) -> None:
        stratified, cov = by_row["stratum"] is not None, by_row.pop("frailty_cov")
        baseline = tensor("log_baseline", log_baseline, 1 + stratified, 2 + stratified)
        baseline = baseline[..., None] if baseline.ndim == 1 + stratified else baseline
        baseline = baseline if stratified else baseline[None]
        strata, intervals, self.causes = shape_of(baseline)
        cuts, self.edges, self.end = read_cuts(cuts, intervals)
        if cov is not None and by_row["family"] is None:
            raise DataError("frailty_cov needs family=, each row's family.")
        if by_row["family"] is not None:
            by_row["family"] = number_families(by_row["family"])
        given = {
            k: tensor(k, v, *[0] * (k in ("entry", "censor")), 1)
            for k, v in by_row.items()
            if v is not None
        }
        if log_risk is not None:
            risk = tensor("log_risk", log_risk, *[1] * (self.causes == 1), 2)
            given["log_risk"] = risk = risk[:, None] if risk.ndim == 1 else risk
            if (found := shape_of(risk)[1]) != self.causes:
                raise DataError(f"log_risk has {found} causes, and log_baseline has {self.causes}.")
        self.observed = None
        if observed is not None:
            self.observed = (
                observed if hasattr(observed, "owner") else known(tensor("observed", observed, 2))
            )
            given["observed"] = tensor("observed", self.observed, 2)
        sizes = {name: shape_of(value)[0] for name, value in given.items() if value.ndim}
        if len(set(sizes.values())) != 1:
            raise DataError(
                f"Each argument by row needs the same number of rows, but they have {sizes}. Give "
                "at least one of log_risk, stratum, entry, family, censor and observed."
            )
        # The rows are counted in the graph, so that `pm.set_data` can change their number.
        zeros = pt.zeros(given[next(iter(sizes))].shape[0])
        self.shared = cov is not None
        self.tensors = [
            baseline, given.get("log_risk", zeros[:, None] + np.zeros(self.causes)), cuts,
            given.get("stratum", zeros).astype("int64"), given.get("entry", 0.0) + zeros,
            given.get("family", zeros).astype("int64"), factor_of(cov, self.causes),
            given.get("censor", cuts[-1]) + zeros, np.zeros(2),
        ]  # fmt: skip
        self.late = "entry" in given
        self.known = {name: value for name, v in given.items() if (value := known(v)) is not None}
        check_rows(self.known, strata, self.end)

    def variable(
        self, name: str, kind: str, most: float, logp: Any, draw: Any, **options: Any
    ) -> Any:
        """The variable. `logp` takes a value, rows, families and their integral, if any."""
        check_events(self.known.get("observed"), most)

        def log_density(value: Any, *tensors: Any) -> Any:
            baseline, risk, cuts, stratum, entry, family, chol, *_ = tensors
            integral = partial(log_integral, chol=chol, causes=self.causes) if self.shared else None
            inside = pt.clip(stratum, 0, baseline.shape[0] - 1)
            rows = Rows(baseline, risk, cuts, inside, entry if self.late else None)
            time, event = value[:, 0], value[:, 1]
            return check_parameters(  # for values that come later, as from `pm.set_data`
                logp(value, rows, family, integral),
                pt.eq(stratum, inside), time >= entry, time <= cuts[-1] * (1 + 1e-6),
                pt.eq(event, pt.clip(pt.round(event), 0, most)),
                msg="each row has a stratum, time and event that the parameters cover",
            )  # fmt: skip

        def random(*arrays: Any, rng: np.random.Generator, size: Any) -> Floats:
            if size or arrays[0].ndim > 3:
                raise DataError(f"{kind} is drawn one data set at a time. Use pm.draw(draws=...).")
            baseline, risk, cuts, stratum, entry, family, chol, censor, _ = map(np.array, arrays)
            if self.shared:
                risk += (rng.standard_normal((family.max() + 1, len(chol))) @ chol.T)[family]
            arrays = np.ascontiguousarray(baseline[None]), np.ascontiguousarray(risk.T[None])
            time, cause = draw(
                Hazards(*arrays, np.arange(len(baseline))[stratum], cuts), entry, rng
            )
            return np.column_stack([np.minimum(time, censor), (cause + 1) * (time <= censor)])

        return pm.CustomDist(
            name, *self.tensors, logp=log_density, random=random, signature=_SIGNATURE,
            class_name=kind, observed=self.observed, **options,
        )  # fmt: skip


@public
def CauseSpecific(
    name: str,
    *,
    log_baseline: Any,
    cuts: Any,
    log_risk: Any = None,
    stratum: Any = None,
    entry: Any = None,
    family: Any = None,
    frailty_cov: Any = None,
    censor: Any = None,
    observed: Any = None,
    dims: Any = None,
) -> Any:
    """Add times and causes with piecewise-constant cause-specific hazards to a PyMC model.

    Row i has cause r at the rate ``exp(log_baseline[k, r] + log_risk[i, r] + W[family[i], r])``
    in interval k. Any argument but `name` and `dims` may be a `pm.Data`.

    Parameters
    ----------
    name : str
        The variable's name.
    log_baseline : tensor
        (interval, cause), or with `stratum` (stratum, interval, cause).
    cuts : array-like
        Every edge, from 0 to the end of follow-up, which may be infinite.
    log_risk : tensor, optional
        (row, cause).
    stratum : array-like, optional
        Each row's position on the first axis of `log_baseline`.
    entry : array-like, optional
        Each row's time of late entry.
    family : array-like, optional
        Each row's family. In a `pm.Data`, they are numbers.
    frailty_cov : tensor, optional
        The covariance of W, for up to three causes. W is integrated out, and the log density is
        then by family, in order of first appearance. Otherwise it is by row.
    censor : array-like, optional
        Each row's censoring time in random draws. The default is the last of `cuts`.
    observed : array-like, optional
        (row, 2): the time, then 0 if censored or else the cause, from 1.
    dims : tuple of str, optional
        The names of those two dimensions.

    Returns
    -------
    pytensor.tensor.TensorVariable
    """
    given = _Arguments(
        log_baseline, log_risk, cuts, observed,
        stratum=stratum, entry=entry, family=family, frailty_cov=frailty_cov, censor=censor,
    )  # fmt: skip

    def draw(hazards: Hazards, start: Floats, rng: np.random.Generator) -> Any:
        return draw_events(hazards, start, rng.random((2, start.size)))

    def logp(value: Any, rows: Rows, family: Any, integral: Any) -> Any:
        return densities.cause_specific(value, rows, given.causes, family, integral)

    return given.variable(name, "CauseSpecific", given.causes, logp, draw, dims=dims)


@public
def FineGray(
    name: str,
    *,
    log_baseline: Any,
    cuts: Any,
    log_risk: Any = None,
    stratum: Any = None,
    entry: Any = None,
    family: Any = None,
    frailty_cov: Any = None,
    censor: Any = None,
    observed: Any = None,
    dims: Any = None,
    cause: int = 1,
    likelihood: str | None = None,
) -> Any:
    """Add times and causes with a proportional subdistribution hazard to a PyMC model.

    Parameters
    ----------
    name, log_baseline, cuts, log_risk, stratum, entry, family, frailty_cov, censor, observed, dims
        As in `CauseSpecific`.
    cause : int, default 1
        The cause of interest.
    likelihood : {"weighted", "full"}, optional
        As in `bayescr.FineGray`. The weighted one takes parameters for that cause alone, and has
        no random draws. The full one takes them for every cause, and has no frailty. The default
        is the one that `log_baseline` suits.

    Returns
    -------
    pytensor.tensor.TensorVariable
    """
    given = _Arguments(
        log_baseline, log_risk, cuts, observed,
        stratum=stratum, entry=entry, family=family, frailty_cov=frailty_cov, censor=censor,
    )  # fmt: skip
    check_choice("likelihood", likelihood, [None, "weighted", "full"])
    cause, full = check_count("cause", cause), given.causes > 1
    if likelihood and full != (likelihood == "full"):
        raise DataError(
            f"log_baseline has {given.causes} cause(s), but the weighted likelihood takes that of "
            "interest alone, and the full one takes two or more."
        )
    if full and (given.shared or cause > given.causes or np.isinf(given.end)):
        raise DataError(
            "The full likelihood takes no frailty_cov, and needs parameters for the cause of "
            "interest and a finite last cut."
        )

    def draw(hazards: Hazards, start: Floats, rng: np.random.Generator) -> Any:
        if not full:
            raise DataError(_NO_DRAWS)
        return draw_full(hazards, cause - 1, start, rng)

    def logp(value: Any, rows: Rows, family: Any, integral: Any) -> Any:
        if full:
            return densities.full_fine_gray(value, rows, given.causes, cause)
        return densities.weighted_fine_gray(value, rows, given.edges, cause, family, integral)

    return given.variable(name, "FineGray", given.causes if full else np.inf, logp, draw, dims=dims)


@public
def cumulative_incidence(log_hazard: Any, cuts: Any, times: Any) -> Any:
    """Give each cause's cumulative incidence as an expression, for a `pm.Deterministic`.

    Parameters
    ----------
    log_hazard : tensor
        Cause-specific log hazards, as (..., interval, cause).
    cuts : array-like
        Every edge, from 0 to the end of follow-up, which may be infinite.
    times : array-like
        When, up to the last of `cuts`.

    Returns
    -------
    pytensor.tensor.TensorVariable
        (..., time, cause).

    Examples
    --------
    >>> cumulative_incidence(np.log([[0.01, 0.03]]), [0, np.inf], [1000]).eval().round(2).tolist()
    [[0.25, 0.75]]
    """
    rate = pt.exp(tensor("log_hazard", log_hazard, *range(2, 9)))
    cuts, _, end = read_cuts(cuts, shape_of(rate)[-2])
    times = pt.atleast_1d(tensor("times", times, 0, 1))
    if (when := known(times)) is not None and later(time_points("times", when), end).any():
        raise DataError(f"The time {when.max():g} is past the last of cuts, {end:g}.")
    exposure = pt.clip(times[:, None] - cuts[:-1], 0, pt.diff(cuts))  # (time, interval)
    total = pt.maximum(rate.sum(axis=-1), 1e-150)
    spent = total[..., None, :] * exposure
    leaving = pt.exp(spent - spent.cumsum(axis=-1)) * -pt.expm1(-spent)
    return leaving @ (rate / total[..., None])
