"""The memory of a Caputo derivative, with every past state kept."""

import numpy as np
from scipy import special

from ..runtime import memory
from ..runtime.types import Array


class WholeHistory:
    def __init__(self, order: float, steps: int, shape: tuple[int, ...]) -> None:
        memory.require(8.0 * steps * np.prod(shape), f"the whole history of {steps} steps", "use a fast backend")
        k = np.arange(steps, 0, -1)
        self._weights = special.rgamma(-order) / special.poch(k - order, 1 + order)
        self._changes, self._count = np.zeros((steps, *shape)), 0

    def weighted_sum(self) -> Array:
        return np.tensordot(self._weights[len(self._weights) - self._count :], self._changes[: self._count], 1)

    def add(self, change: Array) -> None:
        self._changes[self._count] = change
        self._count += 1

    def kept(self, count: int) -> list[Array]:
        return list(self._changes[:count])

    def go_on_from(self, count: int) -> None:
        self._count = count
