"""Cause-specific hazards with correlated family frailties, in plain PyMC.

This is section 2 of Gorfine et al. (2014): person i of family f has cause r at the rate
exp(log_hazard[k, r] + x[i] @ coef[r] + frailty[f, r]) during interval k, and each family's
frailties are multivariate normal. `family_frailty` samples them, in plain PyMC. `with_bayescr` is
the same model with bayescr's distribution, which integrates them out.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayescr as bcr


def population(causes, terms, intervals, level=-4.0):
    """The priors, inside a model. Returns coef, log_hazard and the frailties' Cholesky factor."""
    coef = pm.Normal("coef", 0, 2.5, shape=(causes, terms))
    mean = pm.Normal("baseline_level", level, 3, shape=causes)
    steps = pm.Normal("baseline_step", 0, 0.75, shape=(intervals - 1, causes))
    walk = pt.concatenate([pt.zeros((1, causes)), steps]).cumsum(axis=0)
    log_hazard = pm.Deterministic("log_hazard", mean + walk - walk.mean(axis=0))

    spread = pm.HalfNormal.dist(1, shape=causes)
    chol, corr, sd = pm.LKJCholeskyCov(
        "chol", n=causes, eta=2, sd_dist=spread, store_in_trace=False
    )
    pm.Deterministic("frailty_sd", sd)
    pm.Deterministic("frailty_corr", corr[np.triu_indices(causes, 1)])
    return coef, log_hazard, chol


def parameters(causes, terms, intervals, families, level=-4.0):
    """The same, with each family's frailties in the place of the factor."""
    coef, log_hazard, chol = population(causes, terms, intervals, level)
    scaled = pm.Normal("frailty_scaled", shape=(families, causes))
    return coef, log_hazard, pm.Deterministic("frailty", scaled @ chol.T)


def family_frailty(time, event, x, family, cuts, level=-4.0):
    """`event` is 0 if censored, else the cause from 1 up; `x` is (person, term), centred.

    `family` numbers the families from 0, and `cuts` holds every edge.
    """
    causes = event.max()
    exposure = np.clip(time[:, None] - cuts[:-1], 0, np.diff(cuts))  # (person, interval)
    interval = np.searchsorted(cuts[1:-1], time)  # closed on the right
    had = event[:, None] == np.arange(1, causes + 1)  # (person, cause)

    with pm.Model() as model:
        sizes = causes, x.shape[1], len(cuts) - 1, family.max() + 1
        coef, log_hazard, frailty = parameters(*map(int, sizes), level)
        log_risk = x @ coef.T + frailty[family]
        cumulative_hazard = (exposure @ pt.exp(log_hazard)) * pt.exp(log_risk)
        at_event = had * (log_hazard[interval] + log_risk)
        pm.Potential("likelihood", (at_event - cumulative_hazard).sum())
    return model


def with_bayescr(time, event, x, family, cuts, level=-4.0):
    with pm.Model() as model:
        coef, log_hazard, chol = population(int(event.max()), x.shape[1], len(cuts) - 1, level)
        bcr.distributions.CauseSpecific(
            "y",
            log_baseline=log_hazard,
            log_risk=x @ coef.T,
            cuts=cuts,
            family=family,
            frailty_cov=chol @ chol.T,
            observed=np.column_stack([time, event]),
        )
    return model
