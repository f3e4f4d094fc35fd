"""The cosine, sine or Fourier series of a field, between and beyond its points."""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime import memory
from ..runtime.threads import blocks
from ..runtime.types import Array
from . import fft_memory
from .walls import Line

_TABLE_SIZE = 2**21


def evaluate(lines: Sequence[Line], u: Array, points: Sequence[Array]) -> Array:
    """The series of `u` at `points`, an array of one shape for each axis."""
    if np.iscomplexobj(u):
        return evaluate(lines, u.real, points) + 1j * evaluate(lines, u.imag, points)
    transforms = fft_memory.of_box(lines, u.size // math.prod(line.n for line in lines), 8, 1)
    memory.require(3 * 8 * u.size + transforms, f"interpolating {u.size} values")
    amplitudes = u.astype(float, copy=False)
    for axis, line in enumerate(lines, -len(lines)):
        norms = line.norms(np.arange(line.n)).reshape(-1, *[1] * (-1 - axis))
        amplitudes = line.transform(amplitudes, axis) / norms

    count = points[0].size
    batch = u.shape[: -len(lines)]
    values = np.empty((*batch, count), u.dtype)
    for chunk in blocks(count, _TABLE_SIZE // max(u.size // lines[-1].n, *(line.n for line in lines))):
        tables = [_modes_at(line, along.flat[chunk]) for line, along in zip(lines, points, strict=True)]
        partial = amplitudes @ tables.pop().T
        while tables:
            partial = np.einsum("...kp,pk->...p", partial, tables.pop())
        values[..., chunk] = partial
    return values.reshape((*batch, *points[0].shape))


def _modes_at(line: Line, x: Array) -> Array:
    x = x.astype(float)
    table = line.modes(np.arange(line.n), (x - line.low) / line.spacing - line.walls.offset)
    for wall, sign in zip((line.low, line.high), line.walls.signs, strict=True):
        if sign < 0:
            table[x == wall] = 0
    return table
