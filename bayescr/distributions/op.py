"""A likelihood as a PyTensor op."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_funcify

from bayescr.likelihood.base import Likelihood


class LogLikelihood(Op):
    """From the parameters, joined in one vector, to the log likelihood and its gradient.

    The gradient comes out of the same pass as the value, so `pullback` costs nothing.
    """

    def __init__(self, likelihood: Likelihood, shapes: dict[str, tuple[int, ...]]) -> None:
        self._likelihood, self._shapes = likelihood, shapes
        self._ends = np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1]

    def make_node(self, *inputs: Any) -> Apply[Any]:
        return Apply(self, [pt.as_tensor(inputs[0])], [pt.dscalar(), pt.dvector()])

    def evaluate(self, joined: Any) -> tuple[Any, Any]:
        """The two outputs, as arrays."""
        pieces = zip(self._shapes.items(), np.split(np.array(joined), self._ends), strict=True)
        value, by = self._likelihood(
            {name: piece.reshape(shape) for (name, shape), piece in pieces}
        )
        return np.array(value), np.concatenate([by[name].ravel() for name in self._shapes])

    def perform(self, node: Apply[Any], inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = self.evaluate(inputs[0])

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "no second derivatives")]
        return [cotangents[0] * outputs[1]]


@numba_funcify.register(LogLikelihood)
def _call_from_numba(op: LogLikelihood, **kwargs: Any) -> Callable[..., Any]:
    """Call out to the kernel that is compiled already, which releases the GIL while it runs.

    Linking the kernel into each graph would have LLVM optimise it again for each.
    """
    evaluate, scalar, vector = (
        op.evaluate,
        numba.types.Array(numba.float64, 0, "C"),
        numba.float64[::1],
    )

    @numba.njit
    def log_likelihood(joined: Any) -> Any:
        with numba.objmode(value=scalar, gradient=vector):
            value, gradient = evaluate(joined)
        return value, gradient

    return log_likelihood
