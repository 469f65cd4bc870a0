"""A whole log density as a C function, so that chains run at once and never wait for Python."""

import ctypes
import itertools
import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bayescr import parallel
from bayescr.numerics.arrays import Floats, Index
from bayescr.numerics.covariance import default_covariance, default_gradient
from bayescr.numerics.jit import c_function, c_struct, inner
from bayescr.numerics.likelihood import exposure_pass
from bayescr.numerics.rules import Rule
from bayescr.numerics.spans import Spans

_DOUBLES = numba.types.CPointer(numba.float64)


class Folding(NamedTuple):
    """The density at z is a quadratic in z, plus the covariance's prior, plus one pass.

    offset + z · matrix holds the coefficients, the log hazards, the covariance's unconstrained
    parameters, and the quadratic's gradient, in that order.
    """

    offset: Floats  # (value,)
    matrix: Floats  # (z, value)
    constant: Floats  # (1,) the quadratic at zero
    sigma: Floats  # (1,) of the SDs' half-normal prior
    shape: Floats  # (pair,) of the partial correlations' beta priors
    spans: Spans
    counts: Floats  # (cause, unit)
    weight: Floats  # (unit,)
    rule: Rule
    gradients: int  # 0 for the value alone


@inner
def _put(values: Floats, out: Floats, at: Index) -> None:
    for i, value in enumerate(values.flat):
        out[at + i] = value


def _log_density(size: Any, z: Any, gradient: Any, value: Any, data: Any) -> int:
    """In nutpie's convention, where a positive status rejects the point."""
    f, n = data[0], np.int64(size)
    flat = f.offset.copy()
    for i in range(n):
        row, step = f.matrix[i], z[i]
        for j in range(flat.size):
            flat[j] += step * row[j]
    causes, terms, (curves, intervals) = len(f.counts), len(f.spans.x), f.spans.width.shape
    first, third = causes * terms, flat.size - n
    second = first + curves * intervals * causes
    coef = flat[:first].reshape(causes, terms)
    log_hazard = flat[first:second].reshape(curves, intervals, causes)
    chol, sd, pairs, partial, left = default_covariance(flat[second:third], f.sigma, f.shape)
    slopes = f.gradients > 0
    total, _, by_coef, by_log_hazard, by_chol, _ = exposure_pass(
        coef, log_hazard, chol, np.empty((0, 0)), f.weight, f.counts, f.spans, f.rule, slopes
    )
    log_prior, by_covariance = default_gradient(by_chol, sd, pairs, partial, left)
    total += log_prior + f.constant[0]
    by = np.empty(third)
    _put(by_coef, by, np.int64(0))
    _put(by_log_hazard, by, first)
    _put(by_covariance, by, second)
    check = 0.0
    for i in range(n):
        row, slope = f.matrix[i], flat[third + i]
        total += z[i] * (slope + f.offset[third + i]) / 2
        for j in range(third):
            slope += row[j] * by[j]
        gradient[i] = slope
        check += slope
    value[0] = total
    return 0 if math.isfinite(total + check) else 1


def _copy(size: Any, _: Any, z: Any, out: Any, data: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


class Folded:
    """The addresses that nutpie takes: of the density, of its data, and of how to store a draw."""

    def __init__(self, folding: Folding) -> None:
        self._folding, self._words = folding, np.array(c_struct(folding), np.int64)
        data, count = numba.types.CPointer(numba.typeof(folding)), numba.uint64
        self._functions = (
            c_function(_log_density, count, *[_DOUBLES] * 3, data),
            c_function(_copy, count, count, *[_DOUBLES] * 3),
        )
        self.density, self.store = (function.address for function in self._functions)
        self.data = self._words.ctypes.data

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """The values and gradients at each row of `z`, for Python."""
        z, gradients, values = np.array(z, float, order="C"), np.empty(z.shape), np.empty(len(z))
        call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(
            self.density
        )
        rows = (itertools.count(a.ctypes.data, a.strides[0]) for a in (z, gradients, values))
        for addresses in itertools.islice(zip(*rows, strict=True), len(z)):
            parallel.check()
            call(z.shape[1], *addresses, self.data)
        return values, gradients
