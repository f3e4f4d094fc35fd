"""Conjugate gradients and GMRES. SciPy's cannot sum over MPI ranks, and test the residual before the preconditioner.

That residual stalls at round-off times the operator's norm. The preconditioned one is about as large as the error.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ....runtime.ranks import Ranks
from ....runtime.types import Array

Map: TypeAlias = Callable[[Array], Array]  # it returns a new array
Enough: TypeAlias = Callable[[float], float]  # from the norm of the solution to that of an error which will do

_MOST_ITERATIONS = 20000
_BASIS_VALUES = 2**27
_SHORTEST_BASIS = 20  # fields, however large the grid
_LONGEST_BASIS = 300
_CANCELLED = 0.01  # of a vector; if less is left after orthogonalising, the rest is not clean
# On a large grid a long basis costs more than the transforms, so GMRES keeps it short while that converges well.
_LARGE_GRID = 2**13  # points
_FIRST_LENGTH_IF_LARGE = 8
_FIRST_LENGTH = 40
_GAIN_IF_SHORT = 0.05  # of the residual in one cycle, without which the basis grows by:
_GAIN = 1e-3
_LONGER = 3
_STAGNANT = 0.95  # of the residual, after a cycle with the longest basis


class Stalled(Exception):
    """An iteration does not converge. Whoever knows the last good state makes this a SolverError."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}: the drift or the contrast of sigma is too strong, or the operator is singular; "
            "use a shorter dt, or backend='dense' on a small grid"
        )


def norm(ranks: Ranks, v: Array) -> float:
    return math.sqrt(ranks.total(float(np.vdot(v, v))))


def basis_length(points: int, most: int = _LONGEST_BASIS) -> int:
    """How many fields a Krylov space may hold."""
    return min(max(_BASIS_VALUES // points, _SHORTEST_BASIS), most)


def orthogonalise(ranks: Ranks, basis: Array, v: Array, cancelled: float = _CANCELLED) -> tuple[Array, float]:
    """Takes the rows of `basis` out of `v`. Returns how much of each it held, and the norm of the rest."""
    held = ranks.total(basis @ v)
    v -= held @ basis
    rest = norm(ranks, v)
    if rest < cancelled * np.linalg.norm(held):
        again = ranks.total(basis @ v)
        v -= again @ basis
        held = held + again
        rest = norm(ranks, v)
    return held, rest


def conjugate_gradients(
    matrix: Map, inverse: Map, dot: Callable[[Array, Array], float], b: Array, enough: Enough
) -> Array:
    """For a positive `matrix` that is symmetric under `dot`, as its approximate `inverse` is. `b` is used up."""
    x = np.zeros(b.shape)
    step = inverse(b)
    direction = step
    energy = dot(b, step)
    allowed = math.inf
    for count in range(_MOST_ITERATIONS):
        error = math.sqrt(dot(step, step))
        if error <= allowed and error <= (allowed := enough(math.sqrt(dot(x, x)))):
            return x
        image = matrix(direction)
        if not (curvature := dot(direction, image)) > 0:
            break
        image *= energy / curvature
        b -= image
        x += np.multiply(direction, energy / curvature, image)
        step = inverse(b)
        earlier = energy
        energy = dot(b, step)
        allowed = allowed if count else math.inf
        direction *= energy / earlier
        direction += step
    raise Stalled(f"conjugate gradients did not converge in {count + 1} iterations")


def gmres(
    matrix: Map, inverse: Map, ranks: Ranks, b: Array, enough: Enough, points: int, most: int = _LONGEST_BASIS
) -> Array:
    """`points` is the size of the whole field. A restart takes its residual from the recurrence, without round-off."""
    longest = basis_length(points, most)
    x = np.zeros(b.size)
    residual = inverse(b).reshape(-1)
    length = min(_FIRST_LENGTH_IF_LARGE if points > _LARGE_GRID else _FIRST_LENGTH, longest)
    basis = np.empty((0, b.size))
    count = 0
    while (start := norm(ranks, residual)) > enough(size := norm(ranks, x)):
        basis = basis if len(basis) > length else np.empty((length + 1, b.size))
        np.divide(residual, start, basis[0])
        # The least-squares problem is kept solved, as its QR factors.
        rotations = np.ones((1, 1))
        triangle = np.zeros((length, length))
        for m in range(1, length + 1):
            v = inverse(matrix(basis[m - 1].reshape(b.shape))).reshape(-1)
            held, rest = orthogonalise(ranks, basis[:m], v)
            np.divide(v, rest or 1, basis[m])
            column = rotations @ held
            if not (radius := math.hypot(column[-1], rest)) > 0:
                raise Stalled("GMRES met a singular system")
            cos = column[-1] / radius
            sin = rest / radius
            earlier = rotations
            rotations = np.zeros((m + 1, m + 1))
            rotations[:m, :m] = earlier
            rotations[m, :m] = -sin * earlier[-1]
            rotations[m - 1 :, m] = (sin, cos)
            rotations[m - 1, :m] *= cos
            triangle[:m, m - 1] = column
            triangle[m - 1, m - 1] = radius
            size = size or start / radius
            if (error := start * abs(rotations[m, 0])) <= enough(size):
                break
        x += np.linalg.solve(triangle[:m, :m], start * rotations[:m, 0]) @ basis[:m]
        residual = start * rotations[m, 0] * rotations[m] @ basis[: m + 1]
        count = count + m
        if not math.isfinite(error) or (m == longest and error > _STAGNANT * start) or count > _MOST_ITERATIONS:
            raise Stalled(f"GMRES did not converge in {count} iterations")
        if error > start * (_GAIN_IF_SHORT if length < _SHORTEST_BASIS else _GAIN):
            length = min(_LONGER * length, longest)
    if not math.isfinite(start):
        raise Stalled("GMRES met values that are not finite")
    return x.reshape(b.shape)
