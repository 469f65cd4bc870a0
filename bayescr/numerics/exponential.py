"""Exponentials that the compiler can inline and vectorise, which libm's is not."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bayescr.numerics.jit import jit

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13))
_LIMIT = 700.0

# No reordering here: it would undo the two-part reduction.
_exact = partial(
    jit, fastmath={"contract"}, forceinline=True, error_model="numpy", no_cfunc_wrapper=True
)


@intrinsic
def _power_of_two(typing_context: Any, k: Any) -> Any:
    """2**k for a whole float k, by writing k into the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.fadd(arguments[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.bitcast(biased, ir.IntType(64))
        return builder.bitcast(builder.shl(bits, ir.Constant(ir.IntType(64), 52)), ir.DoubleType())

    return numba.float64(numba.float64), generate


@intrinsic
def _upper_bits(typing_context: Any, x: Any) -> Any:
    """The sign, the exponent and the first 20 binary places of x, read as a whole number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        upper = builder.lshr(bits, ir.Constant(ir.IntType(64), 32))
        return builder.sitofp(builder.trunc(upper, ir.IntType(32)), ir.DoubleType())

    return numba.float64(numba.float64), generate


@_exact
def rough_log(x: float) -> float:
    """Log x to within 0.06, for a starting value."""
    bits: float = _upper_bits(x)  # type: ignore[call-arg]
    return (bits * 2.0**-20 - 1023.0) * _LN2_HIGH


@_exact
def short_exp(x: float) -> float:
    """e**x to a relative 3e-13, for x up to 700: enough for a quadrature node's weight."""
    clipped = -_LIMIT if x < -_LIMIT else x
    k = np.rint(clipped * _LOG2_E)
    c, r = _TAYLOR, clipped - k * (_LN2_HIGH + _LN2_LOW)
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    high = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    highest = (c[8] + c[9] * r) + c[10] * r2
    scale: float = _power_of_two(k)  # type: ignore[call-arg]
    return scale * (low + r4 * (high + r4 * highest))


@_exact
def exp_and_expm1(x: float) -> tuple[float, float]:
    """e**x and e**x - 1, to a relative 1e-15. Zero below -700, constant above 700."""
    clipped = _LIMIT if x > _LIMIT else x
    clipped = -_LIMIT if clipped < -_LIMIT else clipped
    k = np.rint(clipped * _LOG2_E)
    r = (clipped - k * _LN2_HIGH) - k * _LN2_LOW
    # Taylor's series of e**r - 1, in pairs of terms so that they run side by side.
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (c[1] + c[2] * r) + (c[3] + c[4] * r) * r2
    middle = (c[5] + c[6] * r) + (c[7] + c[8] * r) * r2
    high = (c[9] + c[10] * r) + (c[11] + c[12] * r) * r2
    series = r * (low + r4 * (middle + r4 * high))
    scale: float = _power_of_two(k)  # type: ignore[call-arg]
    scale = 0.0 if x < -_LIMIT else scale
    return scale * series + scale, scale * series + (scale - 1.0)


@_exact
def exp(x: float) -> float:
    """e**x."""
    return exp_and_expm1(x)[0]
