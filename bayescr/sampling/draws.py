"""What a sampler returns."""

from dataclasses import dataclass
from typing import Any

from bayescr.numerics.arrays import Floats


@dataclass(frozen=True)
class Draws:
    """Unconstrained draws, and what the sampler says of them."""

    theta: Floats  # (chain, draw, parameter)
    stats: dict[str, Any]  # each (chain, draw)
    attrs: dict[str, Any]
