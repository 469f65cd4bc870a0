"""Piecewise-constant cause-specific hazards, in plain PyMC and with bayescr's distribution.

Person i has cause r at the rate exp(log_hazard[k, r] + x[i] @ coef[r]) during interval k.
Run this file for an example.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayescr as bcr


def parameters(causes, terms, intervals, level):
    coef = pm.Normal("coef", 0, 2.5, shape=(causes, terms))
    mean = pm.Normal("baseline_level", level, 3, shape=causes)
    steps = pm.Normal("baseline_step", 0, 0.75, shape=(intervals - 1, causes))
    walk = pt.concatenate([pt.zeros((1, causes)), steps]).cumsum(axis=0)
    log_hazard = pm.Deterministic("log_hazard", mean + walk - walk.mean(axis=0))
    return coef, log_hazard


def cause_specific(time, event, x, cuts, entry=None, level=-4.0):
    """`event` is 0 if censored, else the cause from 1 up; `x` is (person, term), centred.

    `cuts` holds every edge, and `level` is a guess at the log hazard.
    """
    causes, intervals = int(event.max()), len(cuts) - 1
    entry = np.zeros_like(time) if entry is None else entry
    overlap = np.minimum(time[:, None], cuts[1:]) - np.maximum(entry[:, None], cuts[:-1])
    exposure = np.maximum(overlap, 0)  # (person, interval)
    interval = np.searchsorted(cuts[1:-1], time)  # closed on the right
    had = event[:, None] == np.arange(1, causes + 1)  # (person, cause)

    with pm.Model() as model:
        coef, log_hazard = parameters(causes, x.shape[1], intervals, level)
        log_risk = x @ coef.T
        cumulative_hazard = (exposure @ pt.exp(log_hazard)) * pt.exp(log_risk)
        at_event = had * (log_hazard[interval] + log_risk)
        pm.Potential("likelihood", (at_event - cumulative_hazard).sum())
    return model


def with_bayescr(time, event, x, cuts, entry=None, level=-4.0):
    with pm.Model() as model:
        coef, log_hazard = parameters(int(event.max()), x.shape[1], len(cuts) - 1, level)
        bcr.distributions.CauseSpecific(
            "y",
            log_baseline=log_hazard,
            log_risk=x @ coef.T,
            cuts=cuts,
            entry=entry,
            observed=np.column_stack([time, event]),
        )
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    treated = rng.integers(2, size=(500, 1)) - 0.5
    latent = rng.exponential(50 / np.exp(treated * [-1.0, 0.0]))
    time = np.minimum(latent.min(axis=1), 40)
    event = np.where(time < 40, latent.argmin(axis=1) + 1, 0)
    with cause_specific(time, event, treated, np.linspace(0, 40, 6)):
        print(pm.sample(random_seed=1).posterior["coef"].mean(("chain", "draw")).values)
