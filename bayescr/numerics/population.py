"""The baseline under which a mixture of people has a registry's cumulative incidences.

In an interval, a person of kind p has the cumulative hazards ρ_r = e^{baseline_r} · factor[p, r],
and cause r takes the share ρ_r (1 - e^{-Σρ}) / Σρ of those like her.
"""

import math

import numpy as np

from bayescr.numerics.arrays import Floats
from bayescr.numerics.exponential import exp_and_expm1
from bayescr.numerics.jit import inner, kernel


@inner
def _solve(matrix: Floats, vector: Floats) -> None:
    """Gauss and Jordan's elimination in place, for a small positive-definite matrix."""
    for r in range(vector.size):
        for s in range(vector.size):
            ratio = (s != r) * matrix[s, r] / matrix[r, r]
            vector[s] -= ratio * vector[r]
            for k in range(vector.size):
                matrix[s, k] -= ratio * matrix[r, k]
    for r in range(vector.size):
        vector[r] /= matrix[r, r]


@inner
def _shares(
    level: Floats, factor: Floats, mass: Floats, work: Floats, jacobian: Floats, taken: Floats
) -> None:
    """Fill in what each cause takes, and its slopes in the baselines.

    `work` gets each kind's ρ, then φ = (1 - e^{-Σρ}) / Σρ, its slope, and e^{-Σρ}.
    """
    causes, kinds = factor.shape
    for p in range(kinds):
        work[causes, p] = 1e-300
    for r in range(causes):
        rate = math.exp(level[r])
        for p in range(kinds):
            work[r, p] = rate * factor[r, p]
            work[causes, p] += work[r, p]
    for p in range(kinds):
        x = work[causes, p]
        stay, minus_leave = exp_and_expm1(-x)
        work[causes, p], work[causes + 2, p] = -minus_leave / x, stay
        work[causes + 1, p] = (stay + minus_leave / x) / x if x > 1e-5 else x / 3 - 0.5
    for r in range(causes):
        total = 0.0
        for p in range(kinds):
            total += mass[p] * work[r, p] * work[causes, p]
        taken[r] = total
        for s in range(causes):
            total = 0.0
            for p in range(kinds):
                total += mass[p] * work[r, p] * work[s, p] * work[causes + 1, p]
            jacobian[r, s] = total + (r == s) * taken[r]


@kernel
def solve_baseline(
    target: Floats,  # (interval, cause) the share of everyone that each cause takes
    factor: Floats,  # (interval, cause, kind) with the interval's width
    prior: Floats,  # (kind,)
    by_level: Floats,  # (interval, cause) a gradient to carry back, or empty
) -> tuple[Floats, Floats]:
    """The log baseline by Newton's method, and that gradient with respect to log `factor`."""
    intervals, causes, kinds = factor.shape
    level, masses = np.empty(target.shape), np.empty((intervals + 1, kinds))
    work, jacobian = np.empty((causes + 3, kinds)), np.empty((causes, causes))
    taken, step, by_factor = np.empty(causes), np.empty(causes), np.zeros(factor.shape)
    for p in range(kinds):
        masses[0, p] = prior[p]
    for k in range(intervals):
        for r in range(causes):
            total = 0.0
            for p in range(kinds):
                total += masses[k, p] * factor[k, r, p]
            level[k, r] = math.log(target[k, r] / total)
        for _ in range(200):
            _shares(level[k], factor[k], masses[k], work, jacobian, taken)
            largest = 0.0
            for r in range(causes):
                step[r] = taken[r] * math.log(target[k, r] / taken[r])
            _solve(jacobian, step)
            for r in range(causes):
                largest = max(largest, abs(step[r]))
            if not largest > 1e-12:
                break
            for r in range(causes):
                level[k, r] += step[r] * min(1.0, 2 / largest)
        for p in range(kinds):
            masses[k + 1, p] = masses[k, p] * work[causes + 2, p]
    by_mass = np.zeros(kinds)
    for k in range(len(by_level) - 1, -1, -1):  # by the implicit function theorem
        _shares(level[k], factor[k], masses[k], work, jacobian, taken)
        for r in range(causes):
            step[r] = by_level[k, r]
            for p in range(kinds):
                by_factor[k, r, p] = -by_mass[p] * masses[k + 1, p] * work[r, p]
                step[r] += by_factor[k, r, p]
        _solve(jacobian, step)
        for p in range(kinds):
            pull = 0.0
            for r in range(causes):
                pull += step[r] * work[r, p]
            for r in range(causes):
                slope = step[r] * work[causes, p] + pull * work[causes + 1, p]
                by_factor[k, r, p] -= masses[k, p] * work[r, p] * slope
            by_mass[p] = by_mass[p] * work[causes + 2, p] - pull * work[causes, p]
    return level, by_factor
