"""From the matrices of the axes to the matrix of the box."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.box import Box
from ..space.operator import Operator
from . import cut, links
from .axis import axes_of, combine_rates
from .drift import drifts, is_carried_by_waves


def require_room(box: Box, matrices: int) -> None:
    box.refuse_if_split("the dense matrix")
    memory.require(
        8.0 * matrices * box.size**2, f"the dense matrix of {box.size} points", "use fewer points, or a fast backend"
    )


def turning_axes(A: Operator) -> dict[int, tuple[float, float]]:
    """The periodic axes that have a skew, or a drift that no stencil carries; with the strength of each."""
    pairs = {
        axis: (skew * A.strength.along(axis), (A.velocities[axis].uniform or 0) * is_carried_by_waves(A, axis))
        for axis, skew in enumerate(A.skews)
        if A.exterior != "zero"
    }
    return {axis: pair for axis, pair in pairs.items() if any(pair)}


def assemble(A: Operator) -> Array:
    box = A.box
    require_room(box, 1 if A.is_real_diagonal else 4)
    if A.exterior == "zero":
        free = free_points(box)
        whole = _on_all_points(box, cut.rows(cut.stencil(A)).reshape(max(len(free), 1), -1).copy())
    else:
        whole = _spreading(A)
    if A.strength.values is not None:
        roots = np.sqrt(A.strength.values / A.strength.typical).ravel()
        returned = roots * ((whole if box.is_closed else _spreading(A.closed())) @ roots)
        whole *= roots
        whole *= roots[:, None]
        whole[np.diag_indices(box.size)] -= returned
        correction = links.correction(A).tocoo()
        whole[correction.row, correction.col] += correction.data
    for index, strengths in turning_axes(A).items():
        axis, ranks = axes_of(A)[index], np.arange(box.shape[index])
        whole += _along_one_axis(axis.turned(ranks, *strengths).T @ axis.waves(ranks), index, box.shape)
    for drift in drifts(A).values():
        whole += drift.matrix.toarray()
    whole[np.diag_indices(box.size)] -= np.ravel(A.decay_rates)
    is_pinned = ~box.pin(np.ones(box.shape, bool)).ravel()
    whole[is_pinned] = whole[:, is_pinned] = 0
    if A.is_adjoint:
        weights = np.broadcast_to(box.weights(), box.shape).ravel()
        return np.asarray(whole.T * weights / weights[:, None])
    return whole


def _along_one_axis(part: Array, axis: int, shape: Sequence[int]) -> Array:
    return np.kron(np.eye(math.prod(shape[:axis])), np.kron(part, np.eye(math.prod(shape[axis + 1 :]))))


def _spreading(A: Operator) -> Array:
    """The symmetric diffusion between reflected walls, with the typical sigma."""
    box = A.box
    require_room(box, 1 if box.ndim == 1 and A.scheme != "spectral" else 4)
    axes = axes_of(A)
    if box.ndim == 1:
        whole = axes[0].matrix()
        whole *= A.strength.typical
        return whole

    free = free_points(box)
    parts = [axis.matrix()[axis.line.free, axis.line.free] for axis in axes]
    if A.is_sum_of_axes:
        inner = np.zeros((len(free), len(free)))
        for i, part in enumerate(parts):
            inner += _along_one_axis(A.strength.along(i) * part, i, list(map(len, parts)))
    else:
        # The power of a Kronecker sum, through the eigenvectors of its terms.
        spectra = [
            eigenpairs(part, axis.weights[axis.line.free], axis.line.walls.conserving)
            for part, axis in zip(parts, axes, strict=True)
        ]
        values, right, left = zip(*spectra, strict=True)
        rates = combine_rates(A, list(np.ix_(*values))).reshape(-1)
        inner = (reduce(np.kron, right) * rates) @ reduce(np.kron, left)
    return _on_all_points(box, inner)


def _on_all_points(box: Box, inner: Array) -> Array:
    if len(free := free_points(box)) == box.size:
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
