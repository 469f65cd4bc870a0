"""A free variable with its prior, on an unconstrained scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescr.errors import DataError
from bayescr.numerics.arrays import Floats
from bayescr.spec.parts import Prior

# From unconstrained values to: the constrained values, their slopes, each value's log prior
# with the Jacobian, and its gradient.
Elementwise = Callable[[Floats], tuple[Floats, Floats, Floats, Floats]]


@dataclass(frozen=True)
class Variable:
    """An array of parameters with independent priors of one family."""

    name: str
    dims: tuple[str, ...]
    start: Floats  # unconstrained
    distribution: str
    parameters: dict[str, Any]  # numbers, or arrays that broadcast to the variable's shape

    @classmethod
    def of(cls, name: str, dims: tuple[str, ...], start: Floats, prior: Prior) -> "Variable":
        """A variable with a prior from a model's description."""
        return cls(name, dims, start, prior.distribution, dict(prior.parameters))

    def _is(self, distribution: str, *allowed: str) -> bool:
        if self.distribution != distribution or not self.parameters.keys() <= set(allowed):
            return False
        if self.parameters.get("sigma", 1.0) <= 0:
            raise DataError(f"The prior of {self.name} needs a positive sigma.")
        return True

    def normal(self) -> tuple[Any, float] | None:
        """The prior's mean and SD, if it is a plain normal."""
        if self.name == "frailty_sd" or not self._is("Normal", "mu", "sigma"):
            return None
        return self.parameters.get("mu", 0.0), self.parameters.get("sigma", 1.0)

    def elementwise(self) -> Elementwise:
        """Any other prior. The default ones are written out, so that a fit needs no PyMC."""
        if self._is("HalfNormal", "sigma"):
            return _half_normal(self.parameters.get("sigma", 1.0))
        if self.name == "frailty_partial_corr":
            return _symmetric_beta(self.parameters["alpha"])
        from bayescr.graph.distributions import elementwise

        return elementwise(self.name, Prior(self.distribution, **self.parameters))


def _half_normal(sigma: float) -> Elementwise:
    """By softplus. Logs would stretch an SD that may be near 0 into a tail that NUTS crawls in."""
    constant, knee = math.log(math.sqrt(2 / math.pi) / sigma), 0.2 * sigma

    def prior(theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        soft = np.logaddexp(0, theta)
        value, share = knee * soft, np.exp(theta - soft)
        slope, pull = knee * share, value / sigma**2
        return value, slope, constant + np.log(slope) - value * pull / 2, 1 - share - pull * slope

    return prior


def _symmetric_beta(shape: Floats) -> Elementwise:
    constant = np.array([math.lgamma(2 * a) - 2 * math.lgamma(a) for a in shape])

    def prior(theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        value = 1 / (1 + np.exp(-theta))
        slope = value * (1 - value)
        return value, slope, constant + shape * np.log(slope), shape * (1 - 2 * value)

    return prior
