"""The log posterior of a recipe's `pm.Model`, computed without PyTensor.

PyTensor takes most of a minute to compile such a graph, and does so again for each change of
prior. The likelihood is compiled code already, and what surrounds it is a few small arrays, so
NumPy runs that as fast. Tests hold this value and gradient to the `pm.Model`'s.
"""

import math
from typing import Any

import numpy as np

from bayescr import parallel
from bayescr.graph.parts import SampledFrailties
from bayescr.graph.recipe import Recipe
from bayescr.likelihood.parameters import NAMES, take
from bayescr.numerics.arrays import Bools, Floats, Point

_WORTH_A_THREAD = 8000  # a pass of about 0.1 ms


class Density:
    """The log prior plus `power` times the log likelihood, over one unconstrained vector."""

    def __init__(self, recipe: Recipe, power: float = 1.0) -> None:
        self.recipe, self._power = recipe, power
        variables = recipe.variables
        self.start = np.concatenate([variable.start.ravel() for variable in variables])
        ends = np.cumsum([variable.start.size for variable in variables]).tolist()
        self._layout = {
            v.name: (slice(end - v.start.size, end), v.start.shape)
            for v, end in zip(variables, ends, strict=True)
        }
        # All the normal priors are computed together; the precision is 0 for the rest.
        self._mean, self._precision = np.zeros((2, self.start.size))
        self._others = {}
        for variable in variables:
            if (normal := variable.normal()) is None:
                self._others[variable.name] = variable.elementwise()
            else:
                where = self._layout[variable.name][0]
                self._mean[where], self._precision[where] = np.ravel(normal[0]), normal[1] ** -2
        self._constants = np.zeros(self.start.size)
        normal_at = self._precision > 0
        self._constants[normal_at] = np.log(self._precision[normal_at] / (2 * math.pi)) / 2
        self._constant = float(self._constants.sum())

    def __reduce__(self) -> tuple[Any, ...]:
        return Density, (self.recipe, self._power)

    @property
    def threads(self) -> int:
        """How many passes are worth running at once. Short ones would only fight over the GIL."""
        return parallel.cores() if self.recipe.likelihood.work >= _WORTH_A_THREAD else 1

    def where(self, *names: str) -> Bools:
        """Which coordinates belong to these variables."""
        mask = np.zeros(self.start.size, bool)
        for name in self._layout.keys() & set(names):
            mask[self._layout[name][0]] = True
        return mask

    def _split(self, theta: Floats) -> Point:
        lead = theta.shape[:-1]
        return {k: theta[..., at].reshape(lead + shape) for k, (at, shape) in self._layout.items()}

    def normal_priors(self, theta: Floats) -> tuple[Any, Floats]:
        """The normal priors' log density and its gradient, at one point or at each row."""
        distance = self._mean - theta
        gradient = distance * self._precision
        return self._constant - np.vecdot(distance, gradient) / 2, gradient

    @np.errstate(all="ignore")  # far out, the value is -inf or NaN, and samplers reject it
    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log density and its gradient: one pass over the data."""
        parallel.check()
        total, gradient = self.normal_priors(theta)
        free, slopes = {k: theta[at].reshape(shape) for k, (at, shape) in self._layout.items()}, {}
        for name, prior in self._others.items():
            out = prior(free[name])
            free[name], slopes[name] = out[0], out[1]
            total += sum(out[2].flat)
            gradient[self._layout[name][0]] = out[3].ravel()
        values = self.recipe.forward(free, np)
        log_likelihood, by = self.recipe.likelihood(values)
        for part in reversed(self.recipe.parts):
            part.backward(values, by)
        for name, slope in slopes.items():
            by[name] = by[name] * slope
        gradient += self._power * np.concatenate([by[name].ravel() for name in self._layout])
        return float(total + self._power * log_likelihood), gradient

    @np.errstate(all="ignore")
    def heights(self, thetas: Floats) -> Floats:
        """The log density alone at each row of `thetas`: a shorter pass over the data for each."""
        total = self.normal_priors(thetas)[0]
        free = self._split(thetas)
        for name, prior in self._others.items():
            total += prior(free[name])[2].reshape(len(thetas), -1).sum(axis=1)
        values, value = self.values(thetas), self.recipe.likelihood.value
        draws = {name: np.array(values[name], order="C") for name in NAMES if name in values}
        return total + self._power * np.array([value(take(draws, i)) for i in range(len(thetas))])

    def values(self, theta: Floats) -> Point:
        """The variables and parameters at one point, or at each row of `theta`."""
        free = self._split(theta)
        free |= {name: prior(free[name])[0] for name, prior in self._others.items()}
        return self.recipe.forward(free, np)

    def log_priors(self, thetas: Floats) -> Point:
        """Each population variable's log prior at each row of `thetas`, without Jacobians."""
        each = self._split(self._constants - (thetas - self._mean) ** 2 * self._precision / 2)
        for name, prior in self._others.items():
            _, slope, log_prior, _ = prior(self._split(thetas)[name])
            each[name] = log_prior - np.log(np.abs(slope))
        each.pop(SampledFrailties.name, None)
        return {k: v.sum(axis=tuple(range(1, v.ndim))) for k, v in each.items() if v.size}
