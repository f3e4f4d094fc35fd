"""The Jacobian of a reaction that acts at each point alone: a small matrix for each point, by differences."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from ....runtime.threads import blocks
from ....runtime.types import Array
from ...problem.problem import Problem

# Of a value. It is large, as the round-off in a difference would spoil what the reaction conserves.
_NUDGE = 1e-5
_LEAST_VALUE = 1e-4  # of its field's size, for the nudge of a smaller one
_PIECE = 2**12  # matrices that are inverted at once

Rates = Callable[[Array], Array]  # of a state on the points, which it may change


class Jacobian:
    """Its unknowns at a point are the species, and their real and imaginary parts."""

    def __init__(self, problem: Problem) -> None:
        self._ranks = problem.box.ranks
        self._points = math.prod(problem.box.local_shape)
        self.unknowns = (1 + problem.is_complex) * len(problem.operators)
        columns = problem.members // self.unknowns * self._points
        self._is_nudged = np.random.default_rng(self._ranks.rank).permutation(columns) % 2 == 0
        self._matrices = np.zeros((self.unknowns, self.unknowns, columns))
        self._is_new = True

    def measure(self, reaction: Rates, u: Array, rates: Array, sizes: Array) -> bool:
        """Returns whether the reaction is pointwise. `sizes` are those that each field has, or is about to have."""
        least = np.resize(_LEAST_VALUE * np.where(sizes > 0, sizes, 1), u.size // self._points)
        nudges = _NUDGE * np.maximum(np.abs(u).reshape(-1, self._points), least[:, None]).reshape(self.unknowns, -1)
        values = u.reshape(nudges.shape)
        rates = rates.reshape(nudges.shape)
        for column, nudge in enumerate(nudges):
            nudged = values.copy()
            nudged[column] += nudge
            change = reaction(nudged.reshape(u.shape)).reshape(rates.shape) - rates
            np.divide(change, nudge, self._matrices[:, column])
        np.copyto(self._matrices, 0, where=~np.isfinite(self._matrices))  # at the edge of the reaction's domain

        # Half of the points are nudged, and the others must not notice. The halves take turns.
        for _ in range(1 + self._is_new):
            self._is_nudged = ~self._is_nudged
            found = reaction((values + nudges * self._is_nudged).reshape(u.shape)).reshape(rates.shape)
            if self._ranks.anywhere(((np.abs(found - rates) > 0) & ~self._is_nudged).any()):
                self._matrices.fill(0)
                return False
        self._is_new = False
        return True

    @property
    def fastest_decay(self) -> float:
        """The largest rate at which an unknown damps itself."""
        return self._ranks.largest(max(-float(self._matrices.diagonal().min()), 0.0))

    def is_faster_than(self, rate: float) -> bool:
        """Whether an unknown acts on itself at that rate, directly or through another. Their units cancel."""
        J = self._matrices
        pairs = combinations_with_replacement(range(self.unknowns), 2)
        return self._ranks.anywhere(any(np.abs(J[i, j] * J[j, i]).max() > rate * rate for i, j in pairs))

    def times(self, v: Array) -> Array:
        return _product(self._matrices, v)

    def resolvent(self, tau: float | Array) -> tuple[Callable[[Array], Array], bool]:
        """(1 - tau J)^-1; and whether some growth is so fast that this would turn it into decay.

        `tau` may have a value for each species.
        """
        shifted = self._matrices * -(tau if isinstance(tau, float) else np.resize(tau, (self.unknowns, 1, 1)))
        for row in range(self.unknowns):
            shifted[row, row] += 1
        inverses, determinants = _inverted(shifted)
        return lambda v: _product(inverses, v), self._ranks.anywhere(determinants.min() <= 0)


def _product(matrices: Array, v: Array) -> Array:
    return np.asarray(np.einsum("ijp,jp->ip", matrices, v.reshape(len(matrices), -1)).reshape(v.shape))


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """With the determinants. A singular matrix gives values that are not finite."""
    if len(matrices) == 1:
        return 1 / matrices, matrices
    determinants = np.empty(matrices.shape[2])
    for part in blocks(len(determinants), _PIECE):
        stacked = matrices[..., part].transpose(2, 0, 1)
        determinants[part] = np.linalg.det(stacked)
        stacked[determinants[part] == 0] = np.nan
        stacked[...] = np.linalg.inv(stacked)
    return matrices, determinants
