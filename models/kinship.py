"""A frailty for each person, correlated as relatives' genes are, in plain PyMC.

Person i's log frailties have the covariance A[i, j] Σ with person j's, where A is twice the kinship
matrix. This samples them. bayescr integrates them out, by expectation propagation.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def relatedness(father, mother):
    """A, for people whose parents are earlier positions, or -1 for a founder."""
    a = np.eye(len(father))
    for i, (f, m) in enumerate(zip(father, mother, strict=True)):
        if f >= 0:
            a[i, :i] = a[:i, i] = (a[f, :i] + a[m, :i]) / 2
            a[i, i] = 1 + a[f, m] / 2
    return a


def kinship(time, event, father, mother, cuts, causes=2):
    """`event` is 0 if censored, or else the cause from 1."""
    exposure = np.clip(time[:, None] - cuts[:-1], 0, np.diff(cuts))
    had, interval = event[:, None] == 1 + np.arange(causes), np.searchsorted(cuts[1:-1], time)
    with pm.Model() as model:
        log_hazard = pm.Normal("log_hazard", -4, 3, shape=(len(cuts) - 1, causes))
        chol, _, _ = pm.LKJCholeskyCov("packed", n=causes, eta=2, sd_dist=pm.HalfNormal.dist(1))
        chol, z = pm.Deterministic("chol", chol), pm.Normal("z", shape=(len(time), causes))
        frailty = np.linalg.cholesky(relatedness(father, mother)) @ z @ chol.T
        cumulative = (exposure @ pt.exp(log_hazard)) * pt.exp(frailty)
        pm.Potential("likelihood", pt.sum(had * (log_hazard[interval] + frailty) - cumulative))
    return model
