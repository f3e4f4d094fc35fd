"""From the matrices of the axes to the matrix of the box."""

import math
from functools import reduce

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.box import Box
from ..space.operator import Operator
from .axis import Axis


def axes_of(A: Operator) -> list[Axis]:
    return [Axis(line, A.scheme, A.alpha) for line in A.box.lines]


def is_sum_of_axes(A: Operator) -> bool:
    return A.box.ndim == 1 or A.form == "directional" or A.alpha == 2


def combine_rates(A: Operator, rates: list[Array]) -> Array:
    """The eigenvalues of A on products of waves, from each axis's own; they broadcast."""
    power = 1.0 if is_sum_of_axes(A) else 2 / A.alpha
    return -A.sigma * reduce(np.add, [np.abs(rate) ** power for rate in rates]) ** (1 / power)


def require_room(box: Box, matrices: int) -> None:
    box.refuse_if_split("the dense matrix")
    memory.require(
        8.0 * matrices * box.size**2, f"the dense matrix of {box.size} points", "use fewer points, or a fast backend"
    )


def assemble(A: Operator) -> Array:
    box = A.box
    require_room(box, 1 if box.ndim == 1 and A.scheme != "spectral" else 4)
    axes = axes_of(A)
    if box.ndim == 1:
        whole = axes[0].matrix()
        whole *= A.sigma
        return whole

    free = free_points(box)
    parts = [axis.matrix()[axis.line.free, axis.line.free] for axis in axes]
    if is_sum_of_axes(A):
        inner = np.zeros((len(free), len(free)))
        for i, part in enumerate(parts):
            before, after = (np.eye(math.prod(map(len, side))) for side in (parts[:i], parts[i + 1 :]))
            inner += np.kron(before, np.kron(A.sigma * part, after))
    else:
        # The power of a Kronecker sum, through the eigenvectors of its terms.
        spectra = [
            eigenpairs(part, axis.weights[axis.line.free], axis.line.walls.conserving)
            for part, axis in zip(parts, axes, strict=True)
        ]
        values, right, left = zip(*spectra, strict=True)
        rates = combine_rates(A, list(np.ix_(*values))).reshape(-1)
        inner = (reduce(np.kron, right) * rates) @ reduce(np.kron, left)
    if len(free) == box.size:
        return inner
    whole = np.zeros((box.size, box.size))
    whole[np.ix_(free, free)] = inner
    return whole


def free_points(box: Box) -> Array:
    """Where in u.ravel() the points that are not on a Dirichlet wall are."""
    return np.flatnonzero(box.pin(np.ones(box.shape)))


def eigenpairs(square: Array, weights: Array, singular: bool) -> tuple[Array, Array, Array]:
    """Values, right vectors and their inverse, of a negative matrix that is symmetric under `weights`."""
    roots = np.sqrt(weights)
    values, vectors = np.linalg.eigh(square * roots[:, None] / roots)
    if singular:
        values[-1] = 0  # exactly: a small power would magnify the eigensolver's 1e-16
    return np.minimum(values, 0), vectors / roots[:, None], vectors.T * roots
