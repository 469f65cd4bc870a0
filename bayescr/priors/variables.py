"""A free variable with its prior, on an unconstrained scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescr.errors import DataError
from bayescr.numerics.arrays import Floats
from bayescr.numerics.posterior import BETA, HALF_NORMAL, KNEE, NORMAL, OTHER, STUDENT
from bayescr.spec.parts import Prior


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

    def for_kernel(self) -> Floats:
        """The rows that `apply_priors` takes. With the usual priors, a fit needs no PyMC."""
        given, kind = self.parameters, OTHER
        constant: Any
        scale, shape = given.get("sigma", 1.0), given.get("nu", given.get("alpha", 1.0))
        if self.name.endswith("partial_corr"):
            kind, constant = BETA, [math.lgamma(2 * a) - 2 * math.lgamma(a) for a in shape]
        elif self.distribution == "HalfNormal" and given.keys() <= {"sigma"}:
            kind, constant = HALF_NORMAL, math.log(math.sqrt(2 / math.pi) * KNEE)
        elif self.name.endswith("_sd") or not given.keys() <= {"mu", "sigma", "nu"}:
            pass
        elif self.distribution == "Normal" and "nu" not in given:
            kind, constant = NORMAL, -math.log(2 * math.pi) / 2
        elif self.distribution == "StudentT" and given.get("nu", 0) > 0:
            constant = math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2)
            kind, constant = STUDENT, constant - math.log(shape * math.pi) / 2
        if kind == OTHER:
            return np.tile([OTHER, 0.0, 1.0, 1.0, 0.0], (self.start.size, 1))
        if scale <= 0:
            raise DataError(f"The prior of {self.name} needs a positive sigma.")
        constant = np.subtract(constant, math.log(scale) * (kind in (NORMAL, STUDENT)))
        numbers = np.broadcast_arrays(
            self.start, kind, given.get("mu", 0.0), scale, shape, constant
        )
        return np.stack(numbers[1:], axis=-1).reshape(-1, 5).astype(float)
