"""A sparse stand-in for shift - A: the drift itself, and ordinary diffusion of the right strength at one wavelength."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....runtime.types import Array
from ....space.links import harmonic_share, link
from .iterations import Map
from .medium import Medium


def local_inverse(medium: Medium, shift: float, wavenumbers: Sequence[float]) -> Map:
    """Diffusion is matched at a wavenumber for each axis. Under MPI each rank solves for its own part."""
    box = medium.box
    diagonal = np.full(box.local_shape, shift)
    if medium.A.sink:
        diagonal += medium.A.sink.excess
    links = []
    for axis, wavenumber in enumerate(wavenumbers):
        before, own, after = _three_points(medium, axis, wavenumber)
        diagonal -= own
        links.append((-before, -after))
    free = box.pin(np.ones(box.local_shape))
    diagonal = np.where(free, diagonal, 1)
    links = [(before * free, after * free) for before, after in links]
    if box.ndim == 1 and box.local_shape[0] > 2 and not box.lines[0].walls.periodic:
        from scipy.linalg import lapack

        *factors, _ = lapack.dgttrf(links[0][0][1:], diagonal, links[0][1][:-1])
        return lambda r: box.pin(lapack.dgttrs(*factors, r)[0])
    lu = _sparse_lu(medium, diagonal, links)
    return lambda r: box.pin(lu.solve(r.reshape(-1)).reshape(r.shape))


def _three_points(medium: Medium, axis: int, wavenumber: float) -> list[Array]:
    """The weights of the point before, the point itself and the next."""
    A = medium.A
    box = medium.box
    line = box.lines[axis]
    part = box.local_slice[axis]
    h = box.spacing[axis]
    sigma = A.strength.along(axis) if A.strength.values is None else A.strength.values
    rates = np.broadcast_to(sigma * wavenumber ** (A.alpha - 2) / h**2, box.local_shape)
    index = np.arange(part.start, part.stop).reshape(-1, *[1] * (box.ndim - 1 - axis))
    rows = []
    own = np.zeros(box.local_shape)
    for side, sign in enumerate(line.walls.signs):
        at_wall = (index == side * (line.n - 1)) & (sign != 0)
        to_the_neighbour = link(rates, np.roll(rates, 1 - 2 * side, axis), harmonic_share(A))
        row = np.where(at_wall, 0, to_the_neighbour) / line.weights(index)
        own -= row + at_wall * (1 - sign) * rates
        rows.append(row)
    rows.insert(1, own)
    for flux in medium.fluxes:
        if flux.axis == axis:
            return [row + drift for row, drift in zip(rows, (flux.before, flux.own, flux.after), strict=True)]
    rate = (A.velocities[axis].uniform or 0) / h * (-1 if A.is_adjoint else 1)
    return [rows[0] + max(rate, 0), rows[1] - abs(rate), rows[2] - min(rate, 0)]


def _sparse_lu(medium: Medium, diagonal: Array, links: list[tuple[Array, Array]]) -> Any:
    """`links` are the weights of the point before and of the next, for each axis."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    box = medium.box
    index = np.arange(diagonal.size).reshape(diagonal.shape)
    entries = [(diagonal, index)]
    for axis, pair in enumerate(links):
        wraps = box.lines[axis].walls.periodic and box.local_shape[axis] == box.shape[axis]
        for side, weights in enumerate(pair):
            weights.swapaxes(0, axis)[-side] *= wraps
            entries.append((weights, np.roll(index, 1 - 2 * side, axis)))
    values, columns = (np.concatenate(part, None) for part in zip(*entries, strict=True))
    matrix = coo_array((values, (np.tile(index.reshape(-1), len(entries)), columns))).tocsc()
    matrix.eliminate_zeros()
    box.ranks.require_memory(100 * index.size * math.log2(index.size + 1), "the preconditioner for a strong drift")
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
