"""The fast statement of the log posterior, around any likelihood. The other is the PyMC model.

Free variables have independent priors. The likelihood's parameters are linear in their values,
except for Cholesky factors. `to_parameters` goes that way, and `to_gradient` comes back.
"""

import ctypes
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from bayescr import parallel
from bayescr.numerics.arrays import Floats, Ints
from bayescr.numerics.jit import c_function, c_struct, inner, kernel

NORMAL, STUDENT, HALF_NORMAL, BETA, OTHER = range(5)
KNEE = 0.2  # of a half-normal's sigma: below it the SD's scale is logarithmic, above it linear
_DOUBLES = numba.types.CPointer(numba.float64)
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


class Plan(NamedTuple):
    """From unconstrained coordinates to the likelihood's parameters, as one flat vector."""

    priors: Floats  # (coordinate, 5) the kind, location, scale and shape, and the log constant
    offset: Floats  # (parameter,)
    first: Ints  # (parameter + 1,) where each one's entries start
    source: Ints  # (entry,) a coordinate, whose value is multiplied
    entry: Floats  # (entry,) by this
    factors: Ints | None  # (factor, 4) its first SD's coordinate, causes, pairs and first parameter


@kernel
def apply_priors(theta: Floats, priors: Floats) -> Floats:
    """The values, their slopes, their log priors with the Jacobian, and those's slopes: (4, n).

    `priors` repeats, for several draws. A prior of the kind `OTHER` is left to the caller.
    """
    out = np.empty((4, theta.size))
    for i in range(theta.size):
        own, x = priors[i if i < len(priors) else i % len(priors)], theta[i]
        kind, scale, shape, z = own[0], own[2], own[3], (x - own[1]) / own[2]
        value, slope, log_prior, pull = x, 1.0, -z * z / 2, -z / scale
        if kind == STUDENT:
            log_prior = -(shape + 1) / 2 * math.log1p(z * z / shape)
            pull *= (shape + 1) / (shape + z * z)
        elif kind == HALF_NORMAL:  # by softplus: logs would stretch 0 into a tail that NUTS crawls
            soft = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
            z, share = KNEE * soft, math.exp(x - soft)
            value, slope = scale * z, scale * KNEE * share
            log_prior, pull = x - soft - z * z / 2, 1 - share - z * KNEE * share
        elif kind == BETA:  # symmetric, by the logistic function
            value = 1 / (1 + math.exp(-x))
            slope = value * (1 - value)
            log_prior, pull = shape * math.log(slope), shape * (1 - 2 * value)
        out[0, i], out[1, i], out[2, i], out[3, i] = value, slope, log_prior + own[4], pull
    return out


@inner
def _pair(causes: int, first: int, second: int) -> int:
    """A pair's position among a factor's coordinates: the SDs, then the upper triangle by rows."""
    return causes + first * causes - first * (first + 1) // 2 + second - first - 1


@inner
def _to_factors(values: Floats, factors: Ints | None, out: Floats) -> None:
    """`priors.parts.Covariance` states how a factor is made. Without any, this is not compiled."""
    if factors is None:
        return
    for f in range(len(factors)):
        at, causes, pairs, to = factors[f]
        for r in range(causes):
            left = values[at + r]
            for k in range(r if pairs else 0):
                corr = 2 * values[at + _pair(causes, k, r)] - 1
                out[to + r * causes + k] = left * corr
                left *= math.sqrt(1 - corr * corr)
            out[to + r * causes + r] = left


@kernel
def to_parameters(values: Floats, plan: Plan) -> Floats:
    """The parameters."""
    out = np.empty(plan.offset.size)
    for j in range(out.size):
        total = plan.offset[j]
        for e in range(np.uint64(plan.first[j]), np.uint64(plan.first[j + 1])):
            total += plan.entry[e] * values[np.uint64(plan.source[e])]
        out[j] = total
    _to_factors(values, plan.factors, out)
    return out


@inner
def _from_factors(
    values: Floats, parameters: Floats, by: Floats, factors: Ints | None, gradient: Floats
) -> None:
    if factors is None:
        return
    for f in range(len(factors)):
        at, causes, pairs, to = factors[f]
        for r in range(causes):
            row = to + r * causes
            left = parameters[row + r]
            later = by[row + r] * left  # the slope in the log of what is left
            for k in range(r - 1 if pairs else -1, -1, -1):
                corr = 2 * values[at + _pair(causes, k, r)] - 1
                rest = 1 - corr * corr
                left /= math.sqrt(rest)
                gradient[at + _pair(causes, k, r)] += 2 * (by[row + k] * left - later * corr / rest)
                later += by[row + k] * parameters[row + k]
            gradient[at + r] += later / values[at + r]


@kernel
def to_gradient(priors: Floats, parameters: Floats, by: Floats, plan: Plan) -> tuple[float, Floats]:
    """The log prior, and the log posterior's gradient, given the likelihood's in `by`."""
    values, gradient, total = priors[0], np.zeros(priors.shape[1]), 0.0
    for j in range(by.size):
        for e in range(np.uint64(plan.first[j]), np.uint64(plan.first[j + 1])):
            gradient[np.uint64(plan.source[e])] += plan.entry[e] * by[j]
    _from_factors(values, parameters, by, plan.factors, gradient)
    for i in range(gradient.size):
        total += priors[2, i]
        gradient[i] = gradient[i] * priors[1, i] + priors[3, i]
    return total, gradient


class Correction(NamedTuple):
    """What an approximate likelihood lacks, near a centre."""

    centre: Floats  # (coordinate,)
    terms: Ints  # (term, 2) the two offsets from it to multiply, where one past the last is 1
    coef: Floats  # (term,)
    slope: Floats  # (coordinate,) for the gradient

    @classmethod
    def of(cls, slope: Floats) -> "Correction":
        """One to the gradient alone."""
        return cls(0 * slope, np.empty((0, 2), np.int64), np.empty(0), slope)


@kernel
def corrected(theta: Floats, correction: Correction) -> float:
    """What to add to the value."""
    total = 0.0
    for t in range(correction.coef.size):
        term = correction.coef[t]
        for k in range(2):
            i = correction.terms[t, k]
            if i < theta.size:
                term *= theta[i] - correction.centre[i]
        total += term
    return total


class Whole(NamedTuple):
    """A model whose parameters are `coef`, each curve's `log_hazard`, and `chol` if it has one."""

    plan: Plan
    shape: tuple[int, ...]  # causes, terms, curves and intervals
    data: Any  # for the likelihood's kernel
    correction: Correction
    centre: Floats  # (coordinate,) the density is taken at centre + z · axes
    axes: Floats  # (z, coordinate), or empty for z itself
    gradients: int  # 0 for the value alone


# Most fits never call these from Python, and so need not compile them on their own.
_to_parameters, _to_gradient = inner(to_parameters), inner(to_gradient)
_corrected = inner(corrected)


@functools.cache
def _around(likelihood: Any) -> Callable[..., int]:
    """The log density around a likelihood's kernel, in nutpie's convention: 1 rejects the point."""

    def log_density(size: Any, z: Any, gradient: Any, value: Any, data: Any) -> int:
        w, n = data[0], np.int64(size)
        theta, (causes, terms, curves, intervals) = np.empty(n), w.shape
        for i in range(n):
            theta[i] = w.centre[i] + (0.0 if w.axes.size else z[i])
        for i in range(len(w.axes)):
            for j in range(n):
                theta[j] += z[i] * w.axes[i, j]
        priors = apply_priors(theta, w.plan.priors)
        flat, by = _to_parameters(priors[0], w.plan), np.empty(w.plan.offset.size)
        for j in range(by.size):
            by[j] = 0.0
        first, second = causes * terms, causes * (terms + curves * intervals)
        by_coef, by_log_hazard = (
            by[:first].reshape(causes, terms),
            by[first:second].reshape(curves, intervals, causes),
        )
        side = causes if by.size > second else 0
        values = likelihood(
            flat[:first].reshape(by_coef.shape), flat[first:second].reshape(by_log_hazard.shape),
            flat[second:].reshape(causes, side), w.data,
            by_coef, by_log_hazard, by[second:].reshape(causes, side), w.gradients > 0,
        )  # fmt: skip
        total, by_theta = _to_gradient(priors, flat, by, w.plan)
        for i in range(values.size):
            total += values[i]
        value[0] = check = total + _corrected(theta, w.correction)
        for i in range(n):
            by_theta[i] += w.correction.slope[i]
        for i in range(n):
            slope = 0.0 if w.axes.size else by_theta[i]
            for j in range(w.axes.shape[1]):
                slope += w.axes[i, j] * by_theta[j]
            gradient[i] = slope
            check += slope
        return 0 if math.isfinite(check) else 1

    log_density.__dict__["callee"] = likelihood.py_func
    return log_density


def _copy(size: Any, _: Any, z: Any, out: Any, data: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


class Compiled:
    """A whole log density as a C function, so that chains run at once and never wait for Python."""

    def __init__(self, likelihood: Any, whole: Whole) -> None:
        self._whole, self._words = whole, np.array(c_struct(whole), np.int64)
        data, count = numba.types.CPointer(numba.typeof(whole)), numba.uint64
        self.density = c_function(_around(likelihood), count, *[_DOUBLES] * 3, data).address
        self.store = c_function(_copy, count, count, *[_DOUBLES] * 3).address  # keeps a draw
        self.data = self._words.ctypes.data
        self._call = _SIGNATURE(self.density)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """The value and the gradient, for Python."""
        values, gradients = self.at_each(z[None])
        return float(values[0]), gradients[0]

    def at_each(self, z: Floats) -> tuple[Floats, Floats]:
        """The same at each row."""
        z, gradients, values = np.array(z, float, order="C"), np.empty(z.shape), np.empty(len(z))
        rows = (itertools.count(a.ctypes.data, a.strides[0]) for a in (z, gradients, values))
        for addresses in itertools.islice(zip(*rows, strict=True), len(z)):
            parallel.check()
            self._call(z.shape[1], *addresses, self.data)
        return values, gradients
