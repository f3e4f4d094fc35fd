"""A rational Krylov space: a field, solved with shift - A again and again, for a few shifts in turn.

With S = s / (s - A) for the last shift s, the basis V has S V = V H + v r, where v is the next vector and r is a row.
So f(A) on the first vector is about V f(H), and the error is a divided difference of f, applied to v.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....runtime.types import Array
from .iterations import norm, orthogonalise
from .shifted import TIGHT
from .solver import Solver

_EXHAUSTED = 1e-13  # of a new vector, left after the others are taken out: the space holds the exact result
_CANCELLED = 1.0  # nearly every vector is orthogonalised twice, as a long basis would compound the errors
_INSTANT = 1e-30  # an eigenvalue of S that stands for 0
_ROUND_OFF = 4 * float(np.finfo(float).eps)  # of the sum of a combination's terms, which may cancel
_NUDGE = 2e-3  # of each rate
_NUDGES = np.exp([0.25j * np.pi, 0.75j * np.pi])  # with their conjugates, the fourth roots of -1
_HARMLESS_GROWTH = 5  # times the slowest test rate
_SAFETY = 2  # as the error need not have the shape of the last vectors
_FREQUENCIES = 6  # at which the error is tested, where waves travel

Functions = Callable[[Array], Array]  # from rates to a row for each function


class Combination(NamedTuple):
    """Functions of A on a field, each a row."""

    coefficients: Array  # of the basis
    errors: Array  # the largest at any point, as estimated
    round_off: Array  # the part of those that no longer space will take away


class RationalSpace:
    """It begins with the solved field, which is far smoother than one that stands for a wall's data."""

    def __init__(self, solver: Solver, field: Array, shifts: Sequence[float], rtol: float, longest: int) -> None:
        """`rtol` is for the solves with the least shift."""
        self._medium = solver.medium
        self._ranks = solver.medium.box.ranks
        self._shape = field.shape
        self._shifts = shifts
        self._solvers = [solver.shifted(shift) for shift in shifts]
        # A solve with a large shift changes a slow mode only a little, and that little must be right.
        self._rtols = [max(rtol * min(shifts) / shift, TIGHT / 10) for shift in shifts]
        self.basis = np.empty((longest + 1, field.size))
        self._columns = np.zeros((longest + 1, longest))
        self.length = 0
        self.is_exact = False
        unit = self._ranks.largest(float(np.abs(field).max()))
        self.basis[0] = self._solve(field / unit, 0)
        size = norm(self._ranks, self.basis[0])
        self.basis[0] /= size
        self._size = size * unit

    @property
    def is_full(self) -> bool:
        return self.is_exact or self.length + 1 == len(self.basis)

    def grow_to(self, length: int) -> None:
        while self.length < length and not self.is_full:
            m = self.length + 1
            v = self._solve(self.basis[m - 1].reshape(self._shape), m)
            held, rest = orthogonalise(self._ranks, self.basis[:m], v, _CANCELLED)
            self.is_exact = bool(rest <= _EXHAUSTED * np.abs(held).max())
            self._columns[:m, m - 1] = held
            self._columns[m, m - 1] = 0 if self.is_exact else rest
            np.divide(v, rest or 1, self.basis[m])
            self.length = m

    def combine(self, functions: Functions, real_tests: Array, nudged: bool) -> Combination:
        """`functions` gives a row for each, at given rates. The error is the worst if v were any one test mode.

        A drift can make the eigenvectors of H all but parallel. A small nudge spreads them again, and the mean over
        four nudges around a circle is off only at the fourth order.
        """
        m = self.length
        shift = self._shifts[m % len(self._shifts)]
        ratios = np.take(self._shifts, np.arange(1, m + 1), mode="wrap") / shift
        pencil = self._columns[:m, :m] * (1 - ratios) + np.diag(ratios)
        projected = self._columns[: m + 1, :m] @ np.linalg.inv(pencil)
        H = projected[:m]
        matrices = H[None]
        if nudged:
            noise = np.random.default_rng(0).normal(0, _NUDGE / math.sqrt(m), (m, m))
            matrices = H + _NUDGES[:, None, None] * (H @ noise @ (np.eye(m) - H))
        gains, vectors = np.linalg.eig(matrices)
        gains = np.where(np.abs(gains) < _INSTANT, _INSTANT, gains).astype(complex)
        amplitudes = np.linalg.solve(vectors, np.eye(m, 1)).mT * self._size
        rates = shift * (1 - 1 / gains)
        # A growing mode of H is mirrored, or it could overflow. It may be a true one, so all of it counts as error.
        slowest = np.abs(real_tests).min()
        grows = rates.real > _HARMLESS_GROWTH * slowest
        rates = np.where(grows, -rates.conj(), rates)
        tests = np.concatenate([real_tests, self._waves_to_test(rates[0], slowest)])
        everywhere = np.concatenate([rates.ravel(), tests])
        values = functions(everywhere) * (1 - everywhere / self._shifts[0])
        terms = values[:, : rates.size].reshape(-1, *rates.shape).swapaxes(0, 1) * amplitudes
        tested = values[:, rates.size :]

        def misses(tests: Array, tested: Array) -> Array:
            divided = (projected[m] @ vectors)[..., None] / (gains[..., None] - shift / (shift - tests))
            return np.asarray((terms @ divided - tested * (amplitudes @ divided)).mean(axis=0))

        worst = np.abs(misses(tests, tested) + misses(tests.conj(), tested.conj()).conj()).max(axis=1) / 2
        worst += (np.abs(terms) * (grows & (np.abs(gains) > _ROUND_OFF))[:, None]).sum(axis=2).max(axis=0)
        each = terms @ vectors.mT
        coefficients = each.real.mean(axis=0)
        second_order = np.linalg.norm(each[0].imag - each[-1].imag, axis=1) / 2
        fourth_order = np.nan_to_num(second_order**2 / np.linalg.norm(coefficients, axis=1))
        height = self._ranks.largest(float(np.abs(self.basis[m - 1 : m + 1]).max()))
        round_off = height * (_ROUND_OFF * np.abs(terms).sum(axis=2).max(axis=0) + fourth_order)
        return Combination(coefficients, np.nan_to_num(_SAFETY * height * worst + round_off, nan=np.inf), round_off)

    def _solve(self, v: Array, count: int) -> Array:
        turn = count % len(self._shifts)
        return self._solvers[turn].solve(self._shifts[turn] * v, self._rtols[turn]).reshape(-1)

    def _waves_to_test(self, rates: Array, slowest: float) -> Array:
        """At some of the frequencies that the space has found, with as little damping as the medium allows."""
        if self._medium.A.is_symmetric:
            return np.zeros(0)
        frequencies = np.sort(rates.imag[rates.imag > slowest])[::-1]
        frequencies = frequencies[:: len(frequencies) // _FREQUENCIES + 1]
        return np.asarray(1j * frequencies - self._medium.least_damping(frequencies) - slowest)
