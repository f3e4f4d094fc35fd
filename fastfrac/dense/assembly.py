"""From the matrices of the axes to the matrix of the box."""

import math
from functools import reduce
from typing import Protocol

import numpy as np

from .. import memory
from ..checks import Array
from ..grid import Grid
from .axis import Axis


class Operator(Protocol):
    @property
    def grid(self) -> Grid: ...
    @property
    def alpha(self) -> float: ...
    @property
    def sigma(self) -> float: ...
    @property
    def scheme(self) -> str: ...
    @property
    def form(self) -> str: ...


def axes_of(A: Operator) -> list[Axis]:
    return [Axis(line, A.scheme, A.alpha) for line in A.grid._lines]


def is_sum_of_axes(A: Operator) -> bool:
    return A.grid.ndim == 1 or A.form == "directional" or A.alpha == 2


def combine_rates(A: Operator, rates: list[Array]) -> Array:
    """The eigenvalues of A on products of waves, from each axis's own; they broadcast."""
    power = 1.0 if is_sum_of_axes(A) else 2 / A.alpha
    return -A.sigma * reduce(np.add, [np.abs(rate) ** power for rate in rates]) ** (1 / power)


def require_room(grid: Grid, matrices: int) -> None:
    grid._refuse_if_split("the dense matrix")
    memory.require(
        8.0 * matrices * grid.size**2, f"the dense matrix of {grid.size} points", "use fewer points, or a fast backend"
    )


def matrix(A: Operator) -> Array:
    """A as a square array that acts on u.ravel(). Nodes on Dirichlet walls have zero rows and columns."""
    if not isinstance(getattr(A, "grid", None), Grid):
        raise TypeError(f"A must be a FractionalDiffusion, got {type(A).__name__}")
    grid = A.grid
    require_room(grid, 1 if grid.ndim == 1 and A.scheme != "spectral" else 4)
    axes = axes_of(A)
    if grid.ndim == 1:
        whole = axes[0].matrix()
        whole *= A.sigma
        return whole

    free = free_points(grid)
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
    if len(free) == grid.size:
        return inner
    whole = np.zeros((grid.size, grid.size))
    whole[np.ix_(free, free)] = inner
    return whole


def free_points(grid: Grid) -> Array:
    """Where in u.ravel() the points that are not on a Dirichlet wall are."""
    return np.flatnonzero(grid._pin(np.ones(grid.shape)))


def eigenpairs(square: Array, weights: Array, singular: bool) -> tuple[Array, Array, Array]:
    """Values, right vectors and their inverse, of a negative matrix that is symmetric under `weights`."""
    roots = np.sqrt(weights)
    values, vectors = np.linalg.eigh(square * roots[:, None] / roots)
    if singular:
        values[-1] = 0  # exactly: a small power would magnify the eigensolver's 1e-16
    return np.minimum(values, 0), vectors / roots[:, None], vectors.T * roots
