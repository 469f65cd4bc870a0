"""From the posterior's variables to the parameters that likelihoods and kernels take.

Those are, each with a leading axis of draws where there are several:

- ``coef`` (cause, term)
- ``change`` (varying term, interval, cause), added to a coefficient that changes with time
- ``log_hazard`` (stratum, interval, cause), the baseline at the covariates' training means
- ``chol`` (cause, cause), the Cholesky factor of the shared frailties' covariance
- ``kinship_chol`` (cause, cause), the same for each person's own frailty
- ``risk`` (stratum, time, cause), in the place of ``log_hazard`` in a regression on pseudo-values
- ``frailty_scaled`` (cause, family), standard normals, while frailties are being sampled
- ``kinship_scaled`` (cause, member), the same for each person's own
"""

from typing import Any

import numpy as np

from bayescr.cohorts.schema import Schema
from bayescr.numerics.arrays import Floats, Point

FACTORS = {"frailty": "chol", "kinship": "kinship_chol"}  # each kind of frailty's Cholesky factor
LATENT = tuple(f"{kind}_scaled" for kind in FACTORS)
DIMS = {
    "coef": ("cause", "term"),
    "coef_change": ("varying_term", "interval", "cause"),
    "baseline_risk": ("stratum", "interval", "cause"),
    "log_baseline_hazard": ("stratum", "interval", "cause"),
    "frailty_sd": ("cause",),
    "frailty_corr": ("cause_pair",),
    "kinship_sd": ("cause",),
    "kinship_corr": ("cause_pair",),
}


def take(draws: Point, which: Any) -> Point:
    """One draw, or several."""
    return {name: values[which] for name, values in draws.items()}


def spread_evenly(draws: Point, count: int) -> Point:
    """At most `count` draws, evenly spaced."""
    size = len(draws["coef"])
    count = min(count, size)
    return take(draws, np.arange(count) * size // count)


def covariances(draws: Point) -> tuple[Floats, Floats]:
    """The shared frailties' covariance and the kinship ones', with zeros for an absent kind."""
    *sample, causes, _ = draws["coef"].shape
    shared, own = (
        draws.get(name, np.zeros((*sample, causes, causes))) for name in FACTORS.values()
    )
    return shared @ shared.mT, own @ own.mT


def factor_of(covariance: Floats) -> Floats:
    """A Cholesky factor, even of a singular covariance."""
    return np.linalg.cholesky(covariance + 1e-12 * np.eye(covariance.shape[-1]))


def centring_shift(schema: Schema, draws: dict[str, Any]) -> Any:
    """What the baseline gains from the posterior's covariates to the training means."""
    center = schema.center * schema.model.shifts_baseline
    shift = (draws["coef"] * center).sum(axis=-1)[..., None, None, :]
    if "change" in draws:
        weighted = draws["change"] * schema.center[schema.varying, None, None]
        return shift + weighted.sum(axis=-3)[..., None, :, :]
    return shift


def from_variables(schema: Schema, variables: Point) -> Point:
    """The parameters of draws of the posterior's variables."""
    draws = {"coef": variables["coef"]}
    if "coef_change" in variables:
        draws["change"] = variables["coef_change"]
    for ours, theirs in [("log_hazard", "log_baseline_hazard"), ("risk", "baseline_risk")]:
        if theirs in variables:
            draws[ours] = variables[theirs] + centring_shift(schema, draws)
    for kind in schema.model.frailties:
        sd = variables[f"{kind}_sd"]
        corr = np.tile(np.eye(sd.shape[1]), (len(sd), 1, 1))
        if f"{kind}_corr" in variables:
            first, second = np.triu_indices(sd.shape[1], 1)
            # Shrunk by a hair, so that a correlation of exactly 1 has a factor too.
            pairs = variables[f"{kind}_corr"] * (1 - 1e-13)
            corr[:, first, second] = corr[:, second, first] = pairs
        draws[FACTORS[kind]] = sd[:, :, None] * np.linalg.cholesky(corr)
    return {name: np.array(values, float, order="C") for name, values in draws.items()}
