"""Transforms along one axis of a block of a box: the pieces of the slab route."""

from typing import Any, Protocol

import numpy as np

from ..checks import Array
from ..walls import Line
from .packed import PackedLines
from .packing import can_pack, pack
from .plans import buffer, complex_type, fftw_plan, turns


class AxisTransform(Protocol):
    def forward(self, u: Array, modes: Array) -> None: ...

    def backward(self, modes: Array, u: Array) -> None: ...


def last_axis_numbers(line: Line, fftw: bool) -> Array:
    """The modes that `along_rows` gives: an even count, so that the other axes can take them in pairs."""
    if fftw and can_pack(line):
        return pack(line).interleaved_numbers(np.arange(line.n // 2 + 1))
    return np.minimum(np.arange(line.n + line.n % 2), line.n - 1)


def along_rows(line: Line, fftw: bool, dtype: np.dtype[Any], rows: int) -> AxisTransform:
    return PackedLines(pack(line), dtype, rows) if fftw and can_pack(line) else _ScipyRows(line)


def down_columns(line: Line, fftw: bool, dtype: np.dtype[Any], shape: tuple[int, ...]) -> AxisTransform:
    """For the last axis but one of blocks of this shape. Modes keep their natural order."""
    return _PairedColumns(line, dtype, shape) if fftw and can_pack(line) else _ScipyColumns(line)


class _ScipyRows:
    def __init__(self, line: Line) -> None:
        self._line = line

    def forward(self, u: Array, modes: Array) -> None:
        modes[:, : self._line.n] = self._line.transform(u, -1)
        modes[:, self._line.n :] = 0

    def backward(self, modes: Array, u: Array) -> None:
        u[...] = self._line.transform(modes[:, : self._line.n], -1, inverse=True)


class _ScipyColumns:
    def __init__(self, line: Line) -> None:
        self._line = line

    def forward(self, u: Array, modes: Array) -> None:
        modes[...] = self._line.transform(u, -2)

    def backward(self, modes: Array, u: Array) -> None:
        u[...] = self._line.transform(modes, -2, inverse=True)


class _PairedColumns:
    """Two real columns as one complex one, since only FFTW's complex FFT is vectorised across columns.

    With Z the FFT of the packed column, mode k is w_k Z_k + conj(w_k) Z_-k. The cosine transform has
    w_k = exp(-i pi k / 2n); Hartley's, for a periodic axis, has w_k = exp(i pi / 4).
    """

    def __init__(self, line: Line, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        n, self._type = line.n, complex_type(dtype)
        shape = (*shape[:-1], shape[-1] // 2)
        self._a, self._b = a, b = buffer(shape, self._type, True), buffer(shape, self._type, True)
        self._fft, self._inverse_fft = fftw_plan(a, b, -2, True), fftw_plan(b, a, -2, False)
        parts = a.view(dtype)
        self._runs = [(run.move, run.points, parts[..., run.start : run.stop, :]) for run in pack(line).runs]
        self._order = -1 if line.walls.signs[0] < 0 else 1

        k = np.arange(n)[:, None]
        w = turns(np.ones_like(k), 8, dtype) if line.walls.periodic else turns(-k, 4 * n, dtype)
        self._there = w, w.conj()
        self._back = w.conj() / (2 * n), (w if line.walls.periodic else -1j * w.conj() * (k > 0)) / (2 * n)

    def forward(self, u: Array, modes: Array) -> None:
        for move, points, place in self._runs:
            move(u[..., points, :], place)
        self._fft()
        self._mix(self._b, self._there, modes.view(self._type)[..., :: self._order, :])

    def backward(self, modes: Array, u: Array) -> None:
        self._mix(modes.view(self._type)[..., :: self._order, :], self._back, self._b)
        self._inverse_fft()
        for move, points, place in self._runs:
            move(place, u[..., points, :])

    def _mix(self, z: Array, weights: tuple[Array, Array], out: Array) -> None:
        same, opposite = weights
        np.multiply(z[..., :1, :], opposite[:1], self._a[..., :1, :])
        np.multiply(z[..., :0:-1, :], opposite[1:], self._a[..., 1:, :])
        np.multiply(z, same, self._b)
        np.add(self._a, self._b, out)
