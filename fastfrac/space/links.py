"""The diffusion between neighbours where sigma varies.

A jump has the geometric mean of the sigmas at its two ends. But ordinary diffusion cannot jump, and its layers add
their resistances. So as alpha nears 2, the difference schemes give neighbours the harmonic mean instead.
"""

import math

import numpy as np

from ..runtime.threads import PIECE, blocks
from ..runtime.types import Array
from .box import Wall
from .operator import Operator
from .schemes import SCHEMES
from .walls import Line

_FADE_FROM = 1.9  # below this alpha, the geometric mean is as near the limit of fine grids


def harmonic_share(A: Operator) -> float:
    """The power of the harmonic mean in a link. The geometric mean has the rest."""
    if A.strength.values is None or math.isinf(SCHEMES[A.scheme].order) or A.alpha <= _FADE_FROM:
        return 0.0
    z = (A.alpha - _FADE_FROM) / (2 - _FADE_FROM)
    return z * z * (3 - 2 * z)


def link(a: Array, b: Array, share: float) -> Array:
    """The sigma between two neighbours that have the sigmas a and b."""
    geometric = np.sqrt(a) * np.sqrt(b)
    harmonic_over_geometric = np.divide(2 * geometric, a + b, out=np.zeros_like(geometric), where=geometric > 0)
    return np.asarray(geometric * harmonic_over_geometric**share)


class Links:
    """Along one axis. For a three-point operator they are all of its diffusion; else what the geometric mean lacks.

    A point gains `_before` and `_after` times its differences from its two neighbours, and `_own` times itself.
    Differences keep a weak link exact beside strong ones.
    """

    def __init__(self, A: Operator, axis: int) -> None:
        """Finds the weights from sigma on the faces between points."""
        assert A.strength.values is not None
        self._box = box = A.box
        self.axis = axis
        line = box.lines[axis]
        sigma = box.with_neighbours(A.strength.values, axis)
        on_faces = link(sigma[:-1], sigma[1:], harmonic_share(A))
        if A.is_three_point:
            part = box.local_slice[axis]
            weights = line.weights(np.arange(part.start, part.stop)).reshape(-1, *[1] * (box.ndim - 1))
            self._before = on_faces[:-1] / (weights * line.spacing**2)
            self._after = on_faces[1:] / (weights * line.spacing**2)
            self._own = np.moveaxis(_loss_at_the_walls(A, axis), axis, 0)
            return
        lacking = (on_faces - link(sigma[:-1], sigma[1:], 0)) / A.strength.typical
        rates = _neighbour_rates(A.spreading(), axis)
        closed_rates = rates if box.is_closed else _neighbour_rates(A.closed(), axis)
        self._before = lacking[:-1] * rates[0]
        self._after = lacking[1:] * rates[1]
        self._own = self._before + self._after - lacking[:-1] * closed_rates[0] - lacking[1:] * closed_rates[1]

    def add(self, u: Array, out: Array) -> None:
        """To `out`, their effect on one field, whose nodes on absorbing walls are 0."""
        longer = self._box.with_neighbours(u, self.axis)
        differences = longer[1:] - longer[:-1]
        out = np.moveaxis(out, self.axis, 0)
        out += self._after * differences[1:] - self._before * differences[:-1] + self._own * longer[1:-1]


def _loss_at_the_walls(A: Operator, axis: int) -> Array:
    """A cell is linked with an absorbing wall over half its width. A node has a neighbour on the wall instead."""
    assert A.strength.values is not None
    line = A.box.lines[axis]
    rates = np.zeros(A.box.local_shape)
    for side, sign in enumerate(line.walls.signs):
        if sign < 0 and not line.walls.points_on_walls:
            layer = A.box.layer(Wall(axis, side))
            rates[layer] -= 2 * A.strength.values[layer] / line.spacing**2
    return rates


def _neighbour_rates(A: Operator, axis: int) -> list[Array]:
    """The entries of a uniform A for the point before each point, and for the one after; with `axis` first."""
    box = A.box
    box.ranks.require_memory(64 * (math.prod(box.local_shape) + box.shape[0]), f"layers on {box.size} points")
    first, *inner = (np.arange(n) for n in box.shape)
    # Each rank needs all modes of the first axis for its own rows, so it takes a few columns of them at a time.
    column_size = box.size // box.shape[1] if inner else 0
    pieces = [[inner[0][part], *inner[1:]] for part in blocks(box.shape[1], PIECE // column_size)] if inner else [[]]
    found = []
    for step in (-1, 1):
        steps = [step * (other == axis) for other in range(box.ndim)]
        spectra = (A.eigenvalues_of(np.ix_(first, *columns)) for columns in pieces)
        parts = [_entries(box.lines[0], spectrum, steps[0], box.local_slice[0]) for spectrum in spectra]
        values = np.concatenate(parts, 1) if inner else parts[0]
        for other in range(1, box.ndim):
            values = _entries(box.lines[other], values.swapaxes(0, other), steps[other], slice(None)).swapaxes(0, other)
        found.append(np.moveaxis(values, axis, 0))
    return found


def _entries(line: Line, factors: Array, step: int, rows: slice) -> Array:
    """Entry (i, i + step) of the matrix that has these `factors` for its modes, for each i in `rows`.

    It is c(i - j) ± c(i + j + 2 offset), where c is the inverse Fourier transform of the factors along axis 0.
    """
    walls = line.walls
    doubling = 1 if walls.symmetric else 2  # between unlike walls, a period holds only the odd frequencies
    numbers = np.arange(line.period // 2 + 1) if walls.periodic else np.arange(line.n)[line.free]
    spectrum = np.zeros((line.period // 2 + 1, *factors.shape[1:]))
    spectrum[((numbers + walls.shift) * doubling).astype(int)] = factors[numbers] * doubling
    kernel = np.fft.irfft(spectrum, line.period, axis=0) if line.period > 1 else spectrum
    i = np.arange(line.n)[rows]
    mirrored = (2 * i + step + round(2 * walls.offset)) % line.period
    shares = line.weights(i + step)
    if walls.periodic and line.n == 2 and step:
        shares = shares / 2  # the one other point is both neighbours
    entries = kernel[step % line.period] + walls.signs[0] * kernel[mirrored]
    return np.asarray(entries * shares.reshape(-1, *[1] * (factors.ndim - 1)))
