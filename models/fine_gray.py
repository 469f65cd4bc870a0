"""Fine and Gray's model for the subdistribution hazard of cause 1: in plain PyMC, then ours.

Its cumulative incidence is F(t) = 1 - exp(-A(t) exp(x @ coef)), where A has a
piecewise-constant slope. In each function `event` is 0 if censored, 1 for the cause and 2 for
a competing one; `x` is (person, term), centred; and `cuts` holds every edge.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayescr as bcr


def parameters(causes, terms, intervals, level=-4.0):
    coef = pm.Normal("coef", 0, 2.5, shape=(causes, terms))
    mean = pm.Normal("baseline_level", level, 3, shape=causes)
    steps = pm.Normal("baseline_step", 0, 0.75, shape=(intervals - 1, causes))
    walk = pt.concatenate([pt.zeros((1, causes)), steps]).cumsum(axis=0)
    return coef, pm.Deterministic("log_hazard", mean + walk - walk.mean(axis=0))


def weighted(time, event, x, cuts):
    """The pseudo-likelihood: a competing event at T leaves one at risk with weight G(t)/G(T)."""
    grid = np.unique(np.concatenate([time, cuts]))
    censored = ((time[:, None] == grid) & (event[:, None] == 0)).sum(axis=0)
    could_be = (time[:, None] > grid).sum(axis=0) + censored  # events come first at a tie
    g = np.cumprod(np.append(1, 1 - censored / np.maximum(could_be, 1)))[:-1]  # G just before
    after = (event[:, None] == 2) * g / g[np.searchsorted(grid, time)][:, None]
    weight = np.where(grid <= time[:, None], 1, after)  # (person, step of the grid)
    in_interval = np.searchsorted(cuts[1:-1], grid)[:, None] == np.arange(len(cuts) - 1)
    exposure = weight * np.diff(grid, prepend=0) @ in_interval

    with pm.Model() as model:
        coef, log_hazard = parameters(1, x.shape[1], len(cuts) - 1)
        log_risk = x @ coef[0]
        at_event = (event == 1) * (log_hazard[np.searchsorted(cuts[1:-1], time), 0] + log_risk)
        cumulative_hazard = exposure @ pt.exp(log_hazard[:, 0]) * pt.exp(log_risk)
        pm.Potential("likelihood", (at_event - cumulative_hazard).sum())
    return model


def full(time, event, x, cuts):
    """The likelihood in which cause 2 has hazards of its own, among those spared by cause 1."""
    exposure = np.clip(time[:, None] - cuts[:-1], 0, np.diff(cuts))

    with pm.Model() as model:
        coef, log_hazard = parameters(2, x.shape[1], len(cuts) - 1)
        risk = pt.exp(x @ coef.T)
        rate = pt.exp(log_hazard[np.searchsorted(cuts[1:-1], time)]) * risk
        not_yet = pt.exp(-(exposure @ pt.exp(log_hazard)) * risk)  # (person, cause)
        spared = pt.exp(-(np.diff(cuts) @ pt.exp(log_hazard[:, 0])) * risk[:, 0])  # 1 - F(end)
        survival = not_yet[:, 0] - spared + spared * not_yet[:, 1]
        density = rate * not_yet
        chance = pt.stack([survival, density[:, 0], spared * density[:, 1]], axis=1)
        pm.Potential("likelihood", pt.log(chance[np.arange(len(time)), event]).sum())
    return model


def with_bayescr(time, event, x, cuts, likelihood="weighted"):
    with pm.Model() as model:
        coef, log_hazard = parameters(2 if likelihood == "full" else 1, x.shape[1], len(cuts) - 1)
        bcr.distributions.FineGray(
            "y",
            log_baseline=log_hazard,
            log_risk=x @ coef.T,
            cuts=cuts,
            likelihood=likelihood,
            observed=np.column_stack([time, event]),
        )
    return model
