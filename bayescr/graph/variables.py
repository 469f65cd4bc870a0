"""A free variable with its prior, on an unconstrained scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescr.errors import DataError
from bayescr.numerics.arrays import Floats
from bayescr.numerics.covariance import half_normal, symmetric_beta
from bayescr.spec.parts import Prior

# From unconstrained values to: the constrained values, their slopes, each value's log prior
# with the Jacobian, and its gradient.
Elementwise = Callable[[Floats], Any]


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

    def is_a(self, distribution: str, *allowed: str) -> bool:
        """Whether the prior is this distribution, with no parameters but those allowed."""
        if self.distribution != distribution or not self.parameters.keys() <= set(allowed):
            return False
        if self.parameters.get("sigma", 1.0) <= 0:
            raise DataError(f"The prior of {self.name} needs a positive sigma.")
        return True

    def normal(self) -> tuple[Any, float] | None:
        """The prior's mean and SD, if it is a plain normal."""
        if self.name == "frailty_sd" or not self.is_a("Normal", "mu", "sigma"):
            return None
        return self.parameters.get("mu", 0.0), self.parameters.get("sigma", 1.0)

    def elementwise(self) -> Elementwise:
        """Any other prior. The default ones are written out, so that a fit needs no PyMC."""
        if self.is_a("HalfNormal", "sigma"):
            return _compiled(half_normal, self.parameters.get("sigma", 1.0))
        if self.name == "frailty_partial_corr":
            return _compiled(symmetric_beta, self.parameters["alpha"])
        from bayescr.graph.distributions import elementwise

        return elementwise(self.name, Prior(self.distribution, **self.parameters))


def _compiled(kernel: Callable[[Floats, Floats], Floats], parameter: Any) -> Elementwise:
    array = np.array(parameter, float, ndmin=1)
    return lambda theta: kernel(theta.flatten(), array).reshape(4, *theta.shape)
