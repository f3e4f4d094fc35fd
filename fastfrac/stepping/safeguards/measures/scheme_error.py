"""The error of a scheme, estimated from one state of a run.

A mode that the scheme damps too fast by a share e, for x e-folds, is too small by about e x. That factor is applied to
the modes of a state. A large state is replaced by small ones: a coarse copy, and windows around its sharpest places.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from ....runtime.types import Array
from ....space.operator import Operator
from ....space.schemes import SCHEMES
from ....space.walls import WALLS, Line

_SIDES = {1: 2048, 2: 96, 3: 24}  # of the small copies


class Estimate:
    def __init__(self, A: Operator, elapsed: float, e_folds: Callable[[Array], Array]) -> None:
        self._A = A.spreading()
        self._exact = dataclasses.replace(A.spreading(), scheme="spectral")
        self._decay = A.decay
        is_upwind = SCHEMES[A.scheme].is_upwind
        self._speeds = [is_upwind * v.fastest / h for v, h in zip(A.velocities, A.box.spacing, strict=True)]
        self._box = A.box
        self._elapsed = elapsed
        self._e_folds = e_folds

    def bound(self, dead_after: float) -> float:
        """Of the relative error of any mode that has not yet decayed by so many e-folds. It needs no data."""
        lines = self._box.lines
        worst = 0.0
        for axis, line in enumerate(lines):
            angles = [np.zeros(1)] * len(lines)
            angles[axis] = np.pi * 0.8 ** np.arange(math.log(2 * line.n) / -math.log(0.8))
            alive = -self._elapsed * self._exact.eigenvalues_at(angles) < dead_after
            worst = max(worst, float(np.abs(self._factors(angles))[alive].max(initial=0)))
        return worst

    def share_of_peak(self, u: Array, least_peaks: Array) -> float:
        """The largest error of a batch member. `least_peaks` has one value for each, real or complex."""
        box = self._box
        ranks = self._box.ranks
        fields = u.reshape(-1, *box.local_shape)
        flat = fields.reshape(len(fields), -1)
        peaks = ranks.largest(np.maximum(flat.max(axis=1), -flat.min(axis=1)))
        sides = [_SIDES[box.ndim]] * box.ndim
        coarse_lines = [dataclasses.replace(line, n=min(line.n, sides[0])) for line in box.lines]
        coarse = self._sample(fields, coarse_lines)
        errors = self._errors(coarse, coarse_lines, [slice(None)] * box.ndim)
        if coarse.shape[1:] != box.shape:
            for index, field in enumerate(fields):
                for centre in self._sharp_places(field, coarse[index]):
                    lines, inner = zip(*map(_window, box.lines, centre, sides), strict=True)
                    errors[index] = max(errors[index], self._errors(self._sample(field[None], lines), lines, inner)[0])
        return float((errors / np.maximum(peaks, np.resize(least_peaks, len(peaks)))).max())

    def _factors(self, angles: Sequence[Array]) -> Array:
        """What each mode lacks, as a share of what it has."""
        rates, exact = (A.eigenvalues_at(angles) - self._decay for A in (self._A, self._exact))
        for speed, theta in zip(self._speeds, angles, strict=True):
            rates = rates - 2 * speed * np.sin(theta / 2) ** 2 if speed else rates  # an upwind drift smears too
        excess = 1 - np.divide(exact, rates, out=np.ones(rates.shape), where=rates != 0)
        e_folds = self._e_folds(np.minimum(-min(self._elapsed, 1e300) * rates, 1e9))
        return np.asarray(np.expm1(np.minimum(excess * e_folds, 1)))

    def _errors(self, fields: Array, lines: Sequence[Line], inner: Sequence[slice]) -> Array:
        pairs = zip(lines, self._box.spacing, strict=True)
        angles = np.ix_(*(line.angles(np.arange(line.n)) * (spacing / line.spacing) for line, spacing in pairs))
        for axis, line in enumerate(lines, 1):
            fields = line.transform(fields, axis)
        fields *= self._factors(angles)
        for axis, line in enumerate(lines, 1):
            fields = line.transform(fields, axis, inverse=True)
        return np.asarray(np.abs(fields[:, *inner]).reshape(len(fields), -1).max(axis=1))

    def _sample(self, fields: Array, lines: Sequence[Line]) -> Array:
        """The fields at the points of `lines`, by linear interpolation. Each rank adds the share of its own rows."""
        for axis, (line, fine, own) in enumerate(zip(lines, self._box.lines, self._box.local_slice, strict=True), 1):
            if line == fine and own.stop - own.start == fine.n:
                continue
            places = (line.points(slice(0, line.n)) - fine.low) / fine.spacing - fine.walls.offset
            below = np.floor(places.clip(0, fine.n - 1)).astype(int)
            shares = []
            for index, weight in ((below, 1 - (places - below)), (below + 1, places - below)):
                weight = (weight * (index >= own.start) * (index < own.stop)).reshape(-1, *[1] * (len(lines) - axis))
                shares.append(weight * fields.take(index - own.start, axis, mode="clip"))
            fields = shares[0] + shares[1]
        return self._box.ranks.total(fields.astype(float))

    def _sharp_places(self, field: Array, coarse: Array) -> Iterator[Sequence[int]]:
        """The highest and lowest point, and the largest change between neighbours of the coarse copy."""
        box = self._box
        for sign, flat in ((1, field.argmax()), (-1, field.argmin())):
            first, *others = map(int, np.unravel_index(flat, field.shape))
            own = sign * float(field[first, *others]), (first + box.local_slice[0].start, *others)
            yield max(box.ranks.share(own))[1]
        changes = reduce(np.add, (np.abs(np.diff(coarse, 1, i, coarse.take([0], i))) for i in range(coarse.ndim)))
        place = np.unravel_index(changes.argmax(), coarse.shape)
        yield [int(i * n / m) for i, n, m in zip(place, box.shape, coarse.shape, strict=True)]


def _window(line: Line, centre: int, side: int) -> tuple[Line, slice]:
    """A short line around point `centre`, and the part of it that its own walls do not disturb."""
    if line.n <= side:
        return line, slice(None)
    first = min(max(centre - side // 2, 0), line.n - side)
    is_real = first == 0, first == line.n - side
    signs = tuple(sign if real and sign else 1 for sign, real in zip(line.walls.signs, is_real, strict=True))
    walls = next(w for w in WALLS.values() if (w.signs, w.offset) == (signs, line.walls.offset))
    low = line.low + first * line.spacing
    inner = slice(0 if is_real[0] else side // 4, side if is_real[1] else -side // 4)
    return Line(walls, side, low, low + (side - walls.points_on_walls) * line.spacing), inner
