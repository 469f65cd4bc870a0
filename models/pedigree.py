"""A gene that few were tested for, in plain PyMC, by summing over every genotype.

A family of n people has 3ⁿ combinations of genotypes. Each has Hardy-Weinberg's chance for the
founders and Mendel's for the rest, times each person's likelihood in that state. bayescr gets the
same sum by peeling, in a time that is linear in n.
"""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def combinations(father, mother, test, frequency):
    """One family's states as (combination, person), and their chances together with the tests.

    Parents are positions within the family, or -1. A test is 1, 0 or NaN.
    """
    copies = np.array(list(itertools.product(range(3), repeat=len(test))))
    f, m = (np.where(one < 0, frequency, copies[:, one] / 2) for one in (father, mother))
    inherited = np.choose(copies, [(1 - f) * (1 - m), f * (1 - m) + (1 - f) * m, f * m])
    chance = (inherited * (np.isnan(test) | ((copies > 0) == test))).prod(axis=1)
    return (copies[chance > 0] > 0).astype(float), chance[chance > 0]


def log_likelihood(coef, log_hazard, time, event, father, mother, test, frequency, cuts):
    """One family's. `coef` is (cause,), and `log_hazard` is non-carriers', as (interval, cause)."""
    state, chance = combinations(father, mother, test, frequency)
    exposure = np.clip(time[:, None] - cuts[:-1], 0, np.diff(cuts))
    had = event[:, None] == 1 + np.arange(log_hazard.type.shape[1])
    log_risk = state[..., None] * coef  # (combination, person, cause)
    at_event = had * (log_hazard[np.searchsorted(cuts[1:-1], time)] + log_risk)
    terms = at_event - (exposure @ pt.exp(log_hazard)) * pt.exp(log_risk)
    return pt.logsumexp(np.log(chance) + terms.sum(axis=(1, 2)))


def pedigree(families, frequency, cuts, causes=2):
    """`families` holds each one's time, event, father, mother and test."""
    with pm.Model() as model:
        coef = pm.Normal("coef", 0, 2.5, shape=causes)
        log_hazard = pm.Normal("log_hazard", -4, 3, shape=(len(cuts) - 1, causes))
        each = [log_likelihood(coef, log_hazard, *one, frequency, cuts) for one in families]
        pm.Potential("likelihood", pt.sum(each))
    return model
