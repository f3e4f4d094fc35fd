"""On the arrays of any library, by its own real FFT. The data never leaves its device.

An axis between walls is continued by reflection. Only slices and joins rearrange it, as their gradients are cheap.
"""

import math
from typing import Any

import numpy as np

from ..runtime.types import Array
from ..space.walls import Line
from .call import Call, is_a_number


def evaluate(call: Call, u: Any) -> Any:
    lines = call.A.box.lines
    arrays = _Arrays(u)
    xp = arrays.xp
    walled = {
        axis: _Reflected(line, axis, arrays) for axis, line in enumerate(lines, -len(lines)) if not line.walls.periodic
    }
    wrapped = [axis for axis in range(-len(lines), 0) if axis not in walled]
    angles = []
    directions = []
    for axis, line in enumerate(lines, -len(lines)):
        numbers = np.arange(line.n // 2 + 1 if [axis] == wrapped[-1:] else line.n)
        angles.append(_along(axis, walled[axis].angles if axis in walled else line.angles(numbers)))
        directions.append(_along(axis, line.directions(numbers)))
    factors = _factors(call, angles, directions, arrays)
    if not math.prod(u.shape):
        return u * 1
    for each in walled.values():
        u = each.forward(u)
    if wrapped:
        sizes = [lines[axis].n for axis in wrapped]
        u = xp.fft.irfftn(xp.fft.rfftn(u, axes=wrapped) * factors, s=sizes, axes=wrapped)
    else:
        u = u * factors
    for each in reversed(walled.values()):
        u = each.backward(u)
    return u


class _Arrays:
    """Makes arrays like a given one."""

    def __init__(self, like: Any) -> None:
        from array_api_compat import array_namespace, device

        self.xp: Any = array_namespace(like)
        self.real = like.dtype
        self.complex = self.xp.complex64 if like.dtype == self.xp.float32 else self.xp.complex128
        self._device = device(like)

    def of(self, values: Array) -> Any:
        return self.xp.asarray(
            values, dtype=self.complex if np.iscomplexobj(values) else self.real, device=self._device
        )


def _factors(call: Call, angles: list[Array], directions: list[Array], arrays: _Arrays) -> Any:
    """What depends on plain numbers alone is worked out in double precision, by NumPy."""
    xp = arrays.xp
    pairs = zip(call.parameters, call.with_numbers().parameters, strict=True)
    time, alpha, sigma = (number if is_a_number(given) else xp.astype(given, arrays.real) for given, number in pairs)
    if is_a_number(alpha) and is_a_number(sigma):
        rates = call.A.eigenvalues_at(angles, directions, alpha, sigma)
        if is_a_number(time):
            with np.errstate(all="ignore"):
                return arrays.of(call.function.value(rates, time, np))
        rates = arrays.of(rates)
    else:
        rates = call.A.eigenvalues_at(list(map(arrays.of, angles)), list(map(arrays.of, directions)), alpha, sigma)
    factors = call.function.value(rates, time, xp)
    return xp.where(call.is_in_range(), factors, xp.full_like(factors, math.nan))


def _along(axis: int, values: Array) -> Array:
    return values.reshape(-1, *[1] * (-1 - axis))


class _Reflected:
    """The modes of one axis between walls, in an order of their own.

    Between like walls, every second of the reflected cells holds all the data, so an FFT of the axis's own length
    serves. Its real and its imaginary parts are then two modes. Otherwise a whole period is transformed.
    """

    def __init__(self, line: Line, axis: int, arrays: _Arrays) -> None:
        self._line = line
        self._axis = axis
        self._xp = arrays.xp
        self._is_even = line.walls.signs[0] > 0
        self._is_halved = line.walls.symmetric and not line.walls.points_on_walls
        self._length = line.n if self._is_halved else line.period
        angles = np.arange(self._length // 2 + 1) * (2 * np.pi / line.period)
        self._phases = arrays.of(_along(axis, np.exp(-1j * line.walls.offset * angles)))
        self._is_free = (
            arrays.of(_along(axis, np.abs(line.reflect(np.arange(line.n))[1]))) if line.mode_count < line.n else None
        )
        self.angles = angles if line.walls.symmetric else angles[1::2]
        if self._is_halved:
            self.angles = np.r_[angles, np.pi - angles] if self._is_even else np.r_[np.pi - angles, angles]

    def forward(self, u: Any) -> Any:
        xp = self._xp
        spectrum = xp.fft.rfft(self._continued(u), axis=self._axis) * self._phases
        if self._is_halved:
            return xp.concat([xp.real(spectrum), xp.imag(spectrum)], axis=self._axis)
        modes = xp.real(spectrum) if self._is_even else xp.imag(spectrum)
        return modes if self._line.walls.symmetric else self._part(modes, 1, None, 2)

    def backward(self, modes: Any) -> Any:
        xp = self._xp
        n = self._line.n
        count = self._length // 2 + 1
        if self._is_halved:
            spectrum = self._part(modes, 0, count) + 1j * self._part(modes, count, None)
        else:
            if not self._line.walls.symmetric:
                zeros = xp.zeros_like(modes)
                modes = self._interleaved(xp.concat([zeros, self._part(zeros, 0, 1)], axis=self._axis), modes)
            spectrum = modes if self._is_even else 1j * modes
        values = xp.fft.irfft(spectrum * xp.conj(self._phases), n=self._length, axis=self._axis)
        if self._is_halved:
            half = (n + 1) // 2
            return self._interleaved(self._part(values, 0, half), self._mirrored(self._part(values, half, None)))
        values = self._part(values, 0, n)
        return values if self._is_free is None else values * self._is_free

    def _continued(self, u: Any) -> Any:
        xp = self._xp
        walls = self._line.walls
        if self._is_halved:
            return xp.concat([self._part(u, 0, None, 2), self._mirrored(self._part(u, 1, None, 2))], axis=self._axis)
        u = u if self._is_free is None else u * self._is_free
        there_and_back = xp.concat(
            [u, self._mirrored(self._part(u, 1, -1) if walls.points_on_walls else u)], axis=self._axis
        )
        return there_and_back if walls.symmetric else xp.concat([there_and_back, -there_and_back], axis=self._axis)

    def _mirrored(self, u: Any) -> Any:
        """In the high wall."""
        flipped = self._xp.flip(u, axis=self._axis)
        return flipped if self._line.walls.signs[1] > 0 else -flipped

    def _interleaved(self, first: Any, second: Any) -> Any:
        """`first` may be longer by one."""
        xp = self._xp
        count = second.shape[self._axis]
        shape = list(second.shape)
        shape[self._axis] = 2 * count
        pairs = xp.reshape(xp.stack([self._part(first, 0, count), second], axis=self._axis), tuple(shape))
        return (
            pairs
            if first.shape == second.shape
            else xp.concat([pairs, self._part(first, count, None)], axis=self._axis)
        )

    def _part(self, u: Any, start: int, stop: int | None, step: int | None = None) -> Any:
        return u[..., slice(start, stop, step), *[slice(None)] * (-1 - self._axis)]
