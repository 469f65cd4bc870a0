"""The family integral in a PyTensor graph: by our kernel, or else in PyTensor's own operations."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import disconnected_grad
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter

from bayescr.numerics.arrays import Floats
from bayescr.numerics.family import integrate_each
from bayescr.numerics.rules import Rule, gauss_hermite, sampling_rule
from bayescr.symbolic.op import Call, is_used

_PURE_NODES = {1: 61, 2: 31, 3: 15}
_NEWTON_STEPS = 8


def pure_log_integral(events: Any, hazard: Any, chol: Any, causes: int) -> Any:
    """Each family's log ∫ exp(Σ_r D_r W_r - H_r e^{W_r}) φ(u) du, where W = chol · u.

    Gauss-Hermite nodes are centred at each family's mode, and scaled by the curvature there.
    """
    d, h, factor = events, disconnected_grad(hazard), disconnected_grad(chol)
    variance = (factor**2).sum(axis=-1)
    w = pt.log((1 + variance * d) / (1 + variance * h))  # where a gamma frailty's mode would be
    for _ in range(_NEWTON_STEPS):
        expected = h * pt.exp(w)
        curvature = np.eye(causes) + factor.mT @ (expected[:, :, None] * factor)
        mode = pt.linalg.solve(curvature, pt.vecmat(d + expected * (w - 1), factor), b_ndim=1)
        w = w + pt.minimum(pt.matvec(factor, mode) - w, 2.0)
    spread = pt.linalg.cholesky(pt.linalg.inv(curvature))
    rule = gauss_hermite(causes, _PURE_NODES.get(causes, 7))
    u = mode[:, :, None] + spread @ rule.nodes()  # (family, cause, node)
    w = chol @ u
    log_mass = (events[:, :, None] * w - hazard[:, :, None] * pt.exp(w) - u**2 / 2).sum(axis=1)
    log_volume = pt.log(pt.diagonal(spread, axis1=1, axis2=2)).sum(axis=1)
    top = disconnected_grad(log_mass.max(axis=1))
    return top + pt.log(pt.exp(log_mass - top[:, None] + rule.log_weight).sum(axis=1)) + log_volume


class _Integral(Call):
    """From `chol`, H and D, by cause, to each family's log I and its slopes in the first two."""

    def __init__(self, causes: int, rule: Rule | None) -> None:
        self.causes, self._rule = causes, rule

    def _split(self, joined: Any) -> tuple[Any, Any, Any]:
        size = self.causes
        both = joined[size * size :].reshape((2, size, -1))
        return joined[: size * size].reshape((size, size)), both[0], both[1]

    def evaluate(self, joined: Floats) -> tuple[Floats, Floats]:
        chol, hazard, events = self._split(joined)
        sd = math.sqrt(np.nan_to_num((chol * chol).sum(axis=1).max()))
        rule = self._rule or sampling_rule(self.causes, sd)
        found = integrate_each(events, hazard, chol, rule)
        return found[0], found[1:].ravel()

    def pure(self, joined: Any) -> list[Any]:
        """Both outputs, without the kernel."""
        chol, hazard, events = self._split(joined)
        each = chol * pt.ones((hazard.shape[1], 1, 1))
        values = pure_log_integral(events.T, hazard.T, each, self.causes)
        by: Any = pytensor.grad(values.sum(), [each, hazard])
        return [values, pt.concatenate([by[0].transpose(1, 2, 0).ravel(), by[1].ravel()])]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        if is_used(cotangents[1]):  # second derivatives
            pairs = zip(self.pure(inputs[0]), cotangents, strict=True)
            return [
                pytensor.grad(None, inputs[0], known_grads={k: v for k, v in pairs if is_used(v)})
            ]
        size = self.causes**2
        slopes = outputs[1].reshape((size + self.causes, -1)) * cotangents[0]
        by_hazard = slopes[size:].ravel()
        return [pt.concatenate([slopes[:size].sum(axis=1), by_hazard, pt.zeros_like(by_hazard)])]


@node_rewriter([_Integral])
def _without_the_kernel(graph: Any, node: Any) -> list[Any]:
    return list(node.op.pure(node.inputs[0]))


optdb.register(
    "bayescr_pure_integral", dfs_rewriter(_without_the_kernel), "jax", "pytorch", position=0
)


def log_integral(events: Any, hazard: Any, chol: Any, causes: int, rule: Rule | None = None) -> Any:
    """Each family's log I, from (family, cause) arrays. A 1-D rule means independence."""
    if rule is not None and rule.shared.shape[1] + 1 < causes:
        one = _Integral(1, rule)
        return sum(one.on(chol[r, r], hazard[:, r], events[:, r])[0] for r in range(causes))
    return _Integral(causes, rule).on(chol, hazard.T, events.T)[0]
