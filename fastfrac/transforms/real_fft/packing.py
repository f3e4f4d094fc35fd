"""How the points of a line enter a real FFT, so that its output, times a phase, holds the modes.

FFTW's own cosine transforms use no vector instructions, but its real and complex FFTs do. With the points
ordered (u_0, u_2, ..., u_3, u_1), exp(-i pi k / 2n) FFT_k has cosine k as its real part and cosine n - k
as its imaginary part. Negating the odd points gives the sines, in reverse.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...runtime.types import Array
from ...space.walls import Line


@dataclass(frozen=True)
class Run:
    """The points u[points], times `sign`, fill the FFT's input from `start` to `stop`."""

    start: int
    stop: int
    points: slice
    sign: int = 1

    @property
    def move(self) -> Callable[[Array, Array], object]:
        """Copies a source to a target, with the sign."""
        return _negate if self.sign < 0 else _copy


@dataclass(frozen=True)
class Packing:
    n: int
    length: int  # of the FFT; zeros fill what the runs leave
    runs: tuple[Run, ...]
    phase_step: int  # frequency k is multiplied by exp(2 pi i k phase_step / 4 length)
    numbers: Callable[[Array], tuple[Array, Array]]  # the modes in a frequency's real and imaginary part
    eighths: int = 0  # of a full circle: a further phase that all frequencies share

    @property
    def phase(self) -> complex:
        return cmath.exp(2j * cmath.pi * self.eighths / 8)

    def interleaved_numbers(self, frequencies: Array) -> Array:
        return np.stack(self.numbers(frequencies), axis=-1).reshape(*frequencies.shape[:-1], -1)


def can_pack(line: Line) -> bool:
    return line.walls.periodic or line.walls.type == 2


def pack(line: Line) -> Packing:
    n = line.n
    if line.walls.periodic:
        return Packing(n, n, (Run(0, n, slice(None)),), 0, lambda k: (k, k))
    sign, half = line.walls.signs[0], (n + 1) // 2
    runs = Run(0, half, slice(0, n, 2)), Run(half, n, slice(n - 1 - n % 2, 0, -2), sign)
    return Packing(n, n, runs, -1, partial(_mirrored_numbers, n, sign))


def _mirrored_numbers(n: int, sign: int, k: Array) -> tuple[Array, Array]:
    # Frequency 0 has no imaginary part, so any valid number will do for it.
    return (k, np.minimum(n - k, n - 1)) if sign > 0 else (n - 1 - k, np.maximum(k - 1, 0))


def _negate(source: Array, target: Array) -> None:
    # Not np.negative, which in NumPy 2.4 gives wrong values for some strides.
    np.multiply(source, -1.0, target)


def _copy(source: Array, target: Array) -> None:
    target[...] = source
