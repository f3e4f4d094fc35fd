"""An expansion for any A: it is projected onto a small space for each field."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...runtime.types import Array
from .base import Fields
from .expansion import SLOWEST, Accuracy, Summand, Unreachable
from .krylov.rational import Combination, RationalSpace
from .krylov.shifted import restore_mass
from .krylov.solver import Solver
from .scalar.phi import FADED

_SHIFT = 6.0  # times the middle of the range of rates that it serves
_RANGE_OF_A_SHIFT = 300.0  # a wider one would cost more vectors than another shift does
_SOLVE_SHARE = 0.01  # of rtol
_DECAYED = 0.03  # of its peak; the solves of a smaller field need more digits
_FIRST_LENGTH = 16
_SHORTEST_GROWTH = 2  # vectors between two checks
_FEWEST_CHECKS = 5  # on the way to the longest space
_USUAL_GAIN = 0.25  # digits for each vector
_LEAST_GAIN = 0.05
_MOST_DIGITS = 20
_SAMPLED_POINTS = 1024  # at which the size of a sum is taken, which errs on the safe side
_TESTS_PER_DECADE = 2
_PAST_THE_FASTEST = 100
_OFF_THE_AXIS = 1 - 0.1j  # so that no test rate is an eigenvalue of the projection


class KrylovExpansion:
    def __init__(
        self, fields: Fields, solvers: Sequence[Solver], summands: Sequence[Summand], accuracy: Accuracy, longest: int
    ) -> None:
        """There is a solver for each species. No space is longer than `longest`."""
        self._members = {}
        for index in np.ndindex(fields.state_shape[: -fields.box.ndim]):
            solver = solvers[index[fields.is_complex] if fields.is_system else 0]
            own = [Summand(fields.box.pin(np.array(field[index], float)), functions) for field, functions in summands]
            self._members[index] = _Member(solver, own, accuracy, longest)

    def sum(self, index: int, out: Array) -> Array:
        for member, expansion in self._members.items():
            expansion.sum(index, out[member])
        return out


class _Member:
    """One field. A summand is judged by the larger of itself and those before it, and at last by the whole sum."""

    def __init__(self, solver: Solver, summands: Sequence[Summand], accuracy: Accuracy, longest: int) -> None:
        """Picks the shifts and the test rates from the run's own scales, and projects each summand."""
        medium = solver.medium
        box = medium.box
        self._solver = solver
        self._accuracy = accuracy
        self._longest = longest
        self._summands = [summand for summand in summands if box.ranks.anywhere(summand.field.any())]
        slow = min(accuracy.slow, medium.fastest_rate or math.inf)
        fast = min(accuracy.fast, medium.fastest_rate or math.inf)
        count = max(math.ceil(math.log(fast / slow) / math.log(_RANGE_OF_A_SHIFT)), 1)
        self._shifts = [_SHIFT * slow * (fast / slow) ** ((k + 0.5) / count) for k in range(count)]
        decades = math.log10(_PAST_THE_FASTEST * fast / (SLOWEST * slow))
        exponents = np.arange(_TESTS_PER_DECADE * decades + 1) / _TESTS_PER_DECADE
        self._tests = -medium.A.decay - SLOWEST * slow * 10**exponents * _OFF_THE_AXIS
        size = math.prod(box.local_shape)
        highest = [np.abs(summand.field).argmax() for summand in self._summands]
        self._sampled = np.union1d(np.arange(0, size, size // _SAMPLED_POINTS | 1), highest).astype(int)
        self._terms: list[tuple[Array, Array]] = []  # coefficients, and their basis
        self._masses: Array | None = None
        if self._summands and medium.keeps_mass:
            rate = np.array([-medium.A.decay])
            masses = [box.integrate(field) * functions(rate)[:, 0] for field, functions in self._summands]
            self._masses = np.sum(masses, axis=0)
        if self._summands:
            least_share = self._project(_SOLVE_SHARE * accuracy.rtol)
            if least_share < _DECAYED and not all(solver.shifted(shift).is_direct for shift in self._shifts):
                self._project(_SOLVE_SHARE * accuracy.rtol * least_share)
        self._summands = []

    def sum(self, index: int, out: Array) -> None:
        out[...] = 0
        for coefficients, basis in self._terms:
            out += (coefficients[index] @ basis).reshape(out.shape)
        if self._masses is not None:
            restore_mass(self._solver.medium, out, float(self._masses[index]))

    def _project(self, rtol: float) -> float:
        """With solves to `rtol`. Returns the least share of its peak that the sum has after that peak."""
        self._terms = []
        total: Array | float = 0.0  # at the sampled points
        errors: Array | float = 0.0
        for field, functions in self._summands:
            space = RationalSpace(self._solver, field, self._shifts, rtol, self._longest)
            found, values = self._converged(space, functions, total)
            total = total + values
            errors = errors + found.errors
            self._terms.append(_shortest_form(found.coefficients, space.basis[: space.length]))
            del space
        sizes = self._sizes(np.asarray(total))
        if not (errors <= self._allowed(sizes)).all():
            raise Unreachable("its solution does not fit into a small space")
        return max(float(sizes[sizes.argmax() :].min() / (sizes.max() or 1)), FADED)

    def _converged(
        self, space: RationalSpace, functions: Callable[[Array], Array], others: Array | float
    ) -> tuple[Combination, Array]:
        """Grow the space until it is good enough, or can get no better. With the values at the sampled points."""
        length = _FIRST_LENGTH
        earlier = 0, math.inf
        nudged = False
        while True:
            space.grow_to(length)
            found = space.combine(functions, self._tests, nudged)
            values = found.coefficients @ space.basis[: space.length, self._sampled]
            allowed = self._allowed(self._sizes(np.maximum(np.abs(values), np.abs(others)))) / len(self._summands)
            if not nudged and (2 * found.round_off > allowed).any() and not self._solver.medium.A.is_symmetric:
                nudged = True
                continue
            excess = float(np.max(found.errors / (np.maximum(allowed, 2 * found.round_off) + 1e-300)))
            if excess <= 1 or space.is_full:
                return found, values
            digits = min(math.log10(excess), _MOST_DIGITS)
            gain = (earlier[1] - digits) / (space.length - earlier[0])  # in digits a vector
            earlier = space.length, digits
            wanted = math.ceil(digits / (gain if _LEAST_GAIN < gain < math.inf else _USUAL_GAIN))
            length = space.length + min(max(wanted, _SHORTEST_GROWTH), self._longest // _FEWEST_CHECKS)

    def _sizes(self, values: Array) -> Array:
        sizes: Array = np.abs(values).max(axis=1)
        return self._solver.medium.box.ranks.largest(sizes)

    def _allowed(self, sizes: Array) -> Array:
        rtol = self._accuracy.rtol
        return np.asarray(np.maximum(rtol * sizes, min(rtol * FADED * sizes.max(), self._accuracy.atol)))


def _shortest_form(coefficients: Array, basis: Array) -> tuple[Array, Array]:
    """Few sums take less memory than their basis."""
    if len(coefficients) < len(basis):
        return np.eye(len(coefficients)), coefficients @ basis
    return coefficients, basis
