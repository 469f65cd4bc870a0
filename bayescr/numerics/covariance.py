"""The frailties' covariance and its default priors, compiled: the arrays are too small for NumPy.

`graph.parts.Covariance` states the construction.
"""

import math

import numpy as np

from bayescr.numerics.arrays import Floats
from bayescr.numerics.jit import inner, kernel

KNEE = 0.2  # of a half-normal's sigma: below it the SD's scale is logarithmic, above it linear


@kernel
def half_normal(theta: Floats, sigma: Floats) -> Floats:
    """The four rows of an `Elementwise` prior, by softplus.

    Logs would stretch an SD that may be near 0 into a tail that NUTS crawls in.
    """
    out = np.empty((4, theta.size))
    for i in range(theta.size):
        scale = sigma[i % sigma.size]
        soft = max(theta[i], 0.0) + math.log1p(math.exp(-abs(theta[i])))
        value, share = KNEE * soft, math.exp(theta[i] - soft)
        out[0, i], out[1, i] = scale * value, scale * KNEE * share
        out[2, i] = math.log(math.sqrt(2 / math.pi) * KNEE * share) - value * value / 2
        out[3, i] = 1 - share - value * KNEE * share
    return out


@kernel
def symmetric_beta(theta: Floats, shape: Floats) -> Floats:
    """The four rows of an `Elementwise` prior, by the logistic function."""
    out = np.empty((4, theta.size))
    for i in range(theta.size):
        a, value = shape[i % shape.size], 1 / (1 + math.exp(-theta[i]))
        out[0, i], out[1, i] = value, value * (1 - value)
        out[2, i] = math.lgamma(2 * a) - 2 * math.lgamma(a) + a * math.log(out[1, i])
        out[3, i] = a * (1 - 2 * value)
    return out


@inner
def _pair(causes: int, first: int, second: int) -> int:
    """A pair's position in the upper triangle, by rows."""
    return first * causes - first * (first + 1) // 2 + second - first - 1


@kernel
def factor_gradient(
    by_chol: Floats, sd: Floats, partial: Floats, left: Floats
) -> tuple[Floats, Floats]:
    """Gradients for the SDs and the pairs, where chol = sd · (partial + I) · left.

    `left[r, k]` is the product of √(1 - partial²) over row r's earlier columns.
    """
    causes = sd.size
    by_sd, by_pair = np.zeros(causes), np.empty(causes * (causes - 1) // 2)
    for r in range(causes):
        by_sd[r] = by_chol[r, r] * left[r, r]
        for k in range(r - 1, -1, -1):
            own, corr = by_chol[r, k] * left[r, k], partial[r, k]
            by_pair[_pair(causes, k, r)] = sd[r] * (own - by_sd[r] * corr / (1 - corr * corr))
            by_sd[r] += own * corr
    return by_sd, by_pair


@inner
def default_covariance(theta: Floats, sigma: Floats, shape: Floats) -> tuple[Floats, ...]:
    """Chol from the unconstrained SDs and pairs, then what `default_gradient` takes."""
    causes = theta.size - shape.size
    sd, pairs = half_normal(theta[:causes], sigma), symmetric_beta(theta[causes:], shape)
    chol, partial = np.zeros((causes, causes)), np.zeros((causes, causes))
    left = np.ones((causes, causes))
    for r in range(causes):
        for k in range(r if shape.size else 0):
            partial[r, k] = 2 * pairs[0, _pair(causes, k, r)] - 1
            chol[r, k] = sd[0, r] * partial[r, k] * left[r, k]
            left[r, k + 1] = left[r, k] * math.sqrt(1 - partial[r, k] ** 2)
        chol[r, r] = sd[0, r] * left[r, r]
    return chol, sd, pairs, partial, left


@inner
def default_gradient(
    by_chol: Floats, sd: Floats, pairs: Floats, partial: Floats, left: Floats
) -> tuple[float, Floats]:
    """The log prior of the SDs and pairs, and the log posterior's gradient for them."""
    by_sd, by_pair = factor_gradient(by_chol, sd[0], partial, left)
    total, gradient = 0.0, np.empty(sd.shape[1] + pairs.shape[1])
    for r in range(sd.shape[1]):
        total += sd[2, r]
        gradient[r] = sd[3, r] + sd[1, r] * by_sd[r]
    for j in range(pairs.shape[1]):
        total += pairs[2, j]
        gradient[sd.shape[1] + j] = pairs[3, j] + 2 * pairs[1, j] * by_pair[j]
    return total, gradient
