"""From the posterior's variables to the parameters that likelihoods and kernels take.

Those are, each with a leading axis of draws where there are several:

- ``coef`` (cause, term)
- ``log_hazard`` (stratum, interval, cause), the baseline at the covariates' training means
- ``chol`` (cause, cause), the Cholesky factor of the frailties' covariance, if there are any
- ``frailty`` (cause, family), while frailties are being sampled
"""

from typing import Any

import numpy as np

from bayescr.likelihood.schema import Schema
from bayescr.numerics.arrays import Point

NAMES = ("coef", "log_hazard", "chol", "frailty")
DIMS = {
    "coef": ("cause", "term"),
    "log_baseline_hazard": ("stratum", "interval", "cause"),
    "frailty_sd": ("cause",),
    "frailty_corr": ("cause_pair",),
}


def take(draws: Point, which: Any) -> Point:
    """One draw, or several."""
    return {name: values[which] for name, values in draws.items()}


def spread_evenly(draws: Point, count: int) -> Point:
    """At most `count` draws, evenly spaced."""
    size = len(draws["coef"])
    count = min(count, size)
    return take(draws, np.arange(count) * size // count)


def centring_shift(schema: Schema, coef: Any) -> Any:
    """What the log baseline gains from covariates of zero to their training means."""
    return (coef * schema.center).sum(axis=-1)[..., None, None, :]


def from_variables(schema: Schema, variables: Point) -> Point:
    """The parameters of draws of the posterior's variables."""
    draws = {"coef": variables["coef"]}
    # In logs: the baseline at covariates of zero can be far outside a float's range.
    draws["log_hazard"] = variables["log_baseline_hazard"] + centring_shift(schema, draws["coef"])
    if "frailty_sd" in variables:
        sd = variables["frailty_sd"]
        corr = np.tile(np.eye(sd.shape[1]), (len(sd), 1, 1))
        if "frailty_corr" in variables:
            first, second = np.triu_indices(sd.shape[1], 1)
            # Shrunk by a hair, so that a correlation of exactly 1 has a factor too.
            pairs = variables["frailty_corr"] * (1 - 1e-13)
            corr[:, first, second] = corr[:, second, first] = pairs
        draws["chol"] = sd[:, :, None] * np.linalg.cholesky(corr)
    return {name: np.array(values, float, order="C") for name, values in draws.items()}
