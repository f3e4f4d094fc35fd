"""Steps under a Caputo derivative, by the Grünwald–Letnikov sum in time.

The sum of g_k times the change since the start, k steps ago, equals Q_n = dt^order (A u_n + forcing) for implicit
Euler. Crank–Nicolson sets it to a mean of Q_n and Q_(n-1), and adds half of Q_0 to Q_1 to keep its order on rough data.

The history is compressed, so that a step takes the same time however many came before. The g_k are an integral of
exp(-k y) over y, so a quadrature turns all but the last few steps into running sums, one for each node.
"""

import math
from typing import Protocol

import numpy as np

from ...runtime.types import Array
from .base import Method

_NEAR = 8  # steps that are always kept as they are
_BLOCK = 8  # steps that enter the running sums at once, by one matrix product
_STEP = 0.3  # in log y
_FASTEST_LOG_RATE = 1.5  # a faster term is gone after _NEAR steps
_SLOWEST_LOG_RATE = -30  # in units of one over the run
_SLOW = 3  # e-folds over the whole run, below which rates look alike
_SLOW_NODES = 7  # that stand for those


def share_of_new_rate(method: Method, order: float) -> float:
    """Of Q_n in the mean."""
    return 1 - order / 2 * (method.order > 1)


class History(Protocol):
    def weighted_sum(self) -> Array:
        """For the next step."""

    def add(self, change: Array) -> None: ...

    def kept(self, count: int) -> list[Array]:
        """The arrays that hold the history after `count` steps, to be saved or filled."""

    def go_on_from(self, count: int) -> None:
        """Once those are filled."""


class CompressedHistory:
    def __init__(self, order: float, steps: int, shape: tuple[int, ...]) -> None:
        self._shape = shape
        size = math.prod(shape)
        k = np.arange(1, _NEAR + _BLOCK + 1)
        self._near_weights = np.cumprod((k - 1 - order) / k)[::-1].copy()
        rates, weights = _quadrature(order, steps)
        self._far_weights = weights * np.exp(-np.outer(k[_NEAR:], rates))
        self._fading = np.exp(-_BLOCK * rates)[:, None]
        self._entering = np.exp(-np.outer(rates, k[_BLOCK - 1 :: -1] - 1))
        self._sums, self._recent, self._far = (np.zeros((rows, size)) for rows in (len(rates), len(k), _BLOCK))
        self._filled = 0

    @staticmethod
    def fields(order: float, steps: int) -> int:
        """How many arrays of the state's size it takes."""
        return len(_quadrature(order, steps)[0]) + _NEAR + 3 * _BLOCK

    def weighted_sum(self) -> Array:
        total = self._near_weights[len(self._near_weights) - self._filled :] @ self._recent[: self._filled]
        if self._filled >= _NEAR:
            total += self._far[self._filled - _NEAR]
        return np.asarray(total.reshape(self._shape))

    def add(self, change: Array) -> None:
        self._recent[self._filled] = change.reshape(-1)
        self._filled += 1
        if self._filled == len(self._recent):
            self._sums *= self._fading
            for first in range(0, len(self._sums), _BLOCK):
                self._sums[first : first + _BLOCK] += self._entering[first : first + _BLOCK] @ self._recent[:_BLOCK]
            self._recent[:_NEAR] = self._recent[_BLOCK:]
            self.go_on_from(_NEAR)

    def kept(self, count: int) -> list[Array]:
        return [row.reshape(self._shape) for row in (*self._sums, *self._recent[: _unsummed(count)])]

    def go_on_from(self, count: int) -> None:
        self._filled = _unsummed(count)
        np.matmul(self._far_weights, self._sums, self._far)


def _unsummed(count: int) -> int:
    return count if count < _NEAR else _NEAR + (count - _NEAR) % _BLOCK


def _quadrature(order: float, steps: int) -> tuple[Array, Array]:
    """Rates y and weights c for which g_k is the sum of c exp(-k y), from k = _NEAR + 1 to `steps`."""
    if steps < _NEAR + _BLOCK:
        return np.zeros(0), np.zeros(0)
    rates = np.exp(np.arange(_FASTEST_LOG_RATE, _SLOWEST_LOG_RATE - math.log(steps), -_STEP))
    weights = _STEP * rates * np.expm1(rates) ** order
    is_slow = rates * steps < _SLOW
    # The many slow rates all look alike within the run, so the Gauss rule for their weights replaces them.
    powers = np.vander(rates[is_slow] * steps / _SLOW, _SLOW_NODES, increasing=True)
    basis, _ = np.linalg.qr(np.sqrt(weights[is_slow, None]) * powers)
    slow, vectors = np.linalg.eigh(basis.T * rates[is_slow] @ basis)
    weights = np.r_[weights[~is_slow], weights[is_slow].sum() * vectors[0] ** 2]
    return np.r_[rates[~is_slow], slow], -math.sin(math.pi * order) / math.pi * weights
