"""Quadrature rules for integrands that are close to a standard normal density."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayescr.numerics.arrays import Floats, Ints

MAX_GRID_DIMENSION = 3
MAX_NODES = 255
_SOBOL_POINTS = 8192
_BLOCK, _STREAMS = 16, 200
_SOBOL_SPREAD = 1.25  # the integrand's left tail is heavier than its curvature suggests


class Rule(NamedTuple):
    """Nodes z and weights w with Σ w f(z) ≈ ∫ f(z) dz / (2π)^(d/2).

    Nodes come in lines that share every coordinate but the last, so that a kernel does the
    work of the shared coordinates once a line.
    """

    axis: Floats  # (point,) the values that the last coordinate takes
    shared: Floats  # (line, d - 1) the other coordinates
    extent: Ints  # (line, 2) each line's first point and one past its last
    log_weight: Floats  # (node,) line after line

    def nodes(self) -> Floats:
        """Every node's coordinates, as (d, node)."""
        length = self.extent[:, 1] - self.extent[:, 0]
        last = self.axis[
            np.arange(length.sum()) + (self.extent[:, 1] - length.cumsum()).repeat(length)
        ]
        shared = np.repeat(self.shared, length, axis=0)
        return np.ascontiguousarray(np.column_stack([shared, last]).T)


@dataclass(frozen=True)
class Propagation:
    """Takes a rule's place where each person has a frailty, and there are too many for a grid."""

    check: bool = False  # whether importance sampling estimates what EP leaves out


Method = Rule | Propagation  # how frailties are integrated out


@functools.lru_cache(maxsize=128)
def gauss_hermite(dimension: int, points: int, radius: float = math.inf) -> Rule:
    """The product rule with `points` a dimension, less the nodes further out than `radius`."""
    axis, weight = hermegauss(points)
    kept = np.abs(axis) <= radius
    axis = axis[kept]
    log_weight = np.log(weight[kept] / math.sqrt(2 * math.pi)) + axis**2 / 2
    shared, extent, log_weights = [], [], []
    for line in map(list, itertools.product(range(axis.size), repeat=dimension - 1)):
        inside = np.flatnonzero(axis**2 + np.sum(axis[line] ** 2) <= radius**2)
        if inside.size:
            shared.append(axis[line])
            extent.append((inside[0], inside[-1] + 1))
            log_weights.append(log_weight[inside] + log_weight[line].sum())
    return Rule(axis, np.array(shared), np.array(extent, np.int32), np.concatenate(log_weights))


@functools.lru_cache(maxsize=8)
def sobol(dimension: int) -> Rule:
    """A quasi-Monte Carlo rule, for more causes than a grid can afford."""
    from scipy.stats import qmc

    sampler = qmc.MultivariateNormalQMC(np.zeros(dimension), rng=np.random.default_rng(0))
    half = sampler.random(_SOBOL_POINTS // 2)
    standard = np.concatenate([half, -half])
    z = _SOBOL_SPREAD * standard
    log_weight = np.sum(standard**2, axis=1) / 2
    # Scaled so that the rule is exact for the normal density itself.
    log_weight -= np.log(np.sum(np.exp(log_weight - np.sum(z**2, axis=1) / 2)))
    first = np.arange(_SOBOL_POINTS, dtype=np.int32)
    return Rule(z[:, -1].copy(), z[:, :-1].copy(), np.column_stack([first, first + 1]), log_weight)


@functools.lru_cache(maxsize=256)
def _block(index: int, points: int) -> Floats:
    from scipy.stats import qmc

    rng = np.random.default_rng(index)
    return rng.permutation(qmc.MultivariateNormalQMC(np.zeros(_BLOCK), rng=rng).random(points)).T


def quasi_normals(dimension: int, points: int, stream: int) -> Floats:
    """Standard normals as (dimension, point), from independent blocks of Sobol's sequence."""
    blocks = [_block((stream + k) % _STREAMS, points) for k in range(1 + dimension // _BLOCK)]
    return np.concatenate(blocks)[:dimension]


def accurate_rule(dimension: int, sd: float) -> Rule:
    """A rule that is accurate for any family, when no frailty's SD is above `sd`.

    The factor exp(-H e^W) turns from 1 to 0 over about one unit of W, however wide the
    frailty is. So the nodes' spacing, π/√points, has to shrink as 1/sd.
    """
    if dimension > MAX_GRID_DIMENSION:
        return sobol(dimension)
    sd = math.ceil(4 * sd) / 4
    points = min(2 * math.ceil(4 + 5 * sd**2) + 1, MAX_NODES)
    return gauss_hermite(dimension, points, min(5.5 + 1.25 * sd, 10.0))


def risk_rule(dimension: int, sd: float) -> Rule:
    """One with a third of the nodes, for many draws: within 1e-4 of any counselee's risk."""
    if dimension not in (2, 3):
        return accurate_rule(dimension, sd)
    return gauss_hermite(
        dimension,
        min(math.ceil(3.2 + 6.25 * sd**2), MAX_NODES),
        min(3.5 + 0.3 * dimension + 1.25 * sd, 10.0),
    )


def sampling_rule(dimension: int, sd: float) -> Rule:
    """A cheaper one, for a sampler's many passes: within 1e-4 of any family's log integral."""
    sd = math.ceil(8 * min(sd, 10)) / 8
    points = min(math.ceil(4 + 1.5 * sd + 4.3 * sd**2), MAX_NODES if dimension < 3 else 61)
    return gauss_hermite(dimension, points, min(4.6 + 1.25 * sd, 10.0))


_POINTS: dict[int, tuple[Rule, Floats]] = {}


def points_of(rule: Rule) -> tuple[Floats, Floats]:
    """A rule's nodes, which are remembered, and their log weights."""
    if len(_POINTS) > 64:
        _POINTS.clear()
    found = _POINTS.get(id(rule)) or _POINTS.setdefault(id(rule), (rule, rule.nodes()))
    return found[1], rule.log_weight
