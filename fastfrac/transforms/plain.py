"""The reference route: SciPy's own transforms. It needs no planning and serves every grid."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from ..runtime.threads import for_each, split
from ..runtime.types import Array, DType
from ..space import fft_memory
from ..space.operator import Numbers
from ..space.walls import Line, Walls
from .base import Route

_THREADS_FROM = 2**16


class Plain(Route):
    name = "scipy"

    def __init__(self, lines: Sequence[Line], dtype: DType, threads: int) -> None:
        super().__init__(tuple(line.n for line in lines), dtype, threads)
        self._lines = lines
        axes = list(enumerate(lines, -len(lines)))
        self._free: tuple[Any, ...] = (..., *(line.free for line in lines))
        self._pinned = any(line.mode_count < line.n for line in lines)
        self._empty = not all(line.mode_count for line in lines)
        alike: dict[Walls, list[int]] = {}
        for axis, line in axes:
            if not line.walls.periodic:
                alike.setdefault(line.walls, []).append(axis)
        self._there = [_transform(walls.transform, walls.type, group) for walls, group in alike.items()]
        self._back = [_transform("i" + walls.transform, walls.type, group) for walls, group in alike.items()]
        self._wrapped = [axis for axis, line in axes if line.walls.periodic]
        self._numbers = [line.free for line in lines]
        if self._wrapped:
            halved = self._wrapped[-1]
            self._numbers[halved] = slice(0, lines[halved].n // 2 + 1)
        # With a periodic axis the modes are complex, and a last axis holds their two parts.
        self.mode_shape = tuple(part.stop - part.start for part in self._numbers) + (2,) * bool(self._wrapped)
        self.consecutive = len(self.mode_shape) == 1

    def work_memory(self, members: int) -> float:
        # These cannot be transformed in place. SciPy copies the modes once more for a second periodic axis.
        copies = min(len(self._wrapped), 2) or self._pinned
        fields = copies * members * math.prod(self.mode_shape) * self.dtype.itemsize
        return fields + fft_memory.of_box(self._lines, members, self.dtype.itemsize, self.threads)

    def mode_numbers(self, rows: slice) -> Numbers:
        first, *others = self._numbers
        numbers: Numbers = (np.arange(first.start + rows.start, first.start + rows.stop),)
        if others:
            numbers = np.ix_(*numbers, *(np.arange(part.start, part.stop) for part in others))
        return tuple(along[..., None] for along in numbers) if self._wrapped else numbers

    def forward(self, u: Array, out: Array | None = None) -> Array:
        if self._empty:
            return self._modes_for(u, out)
        workers = self._workers(u)
        modes, ours = u[self._free] if self._pinned else u, False
        for transform in self._there:
            modes, ours = transform(modes, ours, workers), True
        if self._wrapped:
            spectrum = scipy.fft.rfftn(modes, axes=self._wrapped, workers=workers)
            modes = spectrum[..., None].view(self.dtype)
        if out is None:
            return modes
        out[...] = modes
        return out

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        out = self._field_for(modes, out)
        if self._wrapped or self._pinned:
            return self._consume(modes.copy(), out)
        out[...] = modes
        return self._consume(out, out)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        modes = self.forward(u)
        if self.threads > 1 and modes.size >= 8 * _THREADS_FROM:
            # Whole members where there are enough, as parts of short lines would share cache lines.
            members = modes.reshape(-1, *factors.shape)
            by_rows = members if len(members) >= 4 * self.threads else members.swapaxes(0, 1)
            scale = np.broadcast_to(factors if by_rows is members else factors[:, None], by_rows.shape)
            shares = split(len(by_rows), self.threads)
            for_each(lambda rows: np.multiply(by_rows[rows], scale[rows], by_rows[rows]), shares, self.threads)
            modes = members.reshape(modes.shape)
        else:
            modes *= factors
        return self._consume(modes, out)

    def _consume(self, modes: Array, out: Array | None) -> Array:
        """The way back, free to overwrite `modes`."""
        if self._pinned:
            out = self._field_for(modes, out)
            for axis, free in enumerate(self._free[1:], -len(self.shape)):
                along = out.swapaxes(axis, 0)
                along[: free.start] = along[free.stop :] = 0
            if self._empty:
                return out
        workers = self._workers(modes)
        u = modes
        if self._wrapped:
            spectrum = modes.view(np.result_type(self.dtype, np.complex64))[..., 0]
            sizes = [self.shape[axis] for axis in self._wrapped]
            u = scipy.fft.irfftn(spectrum, sizes, self._wrapped, overwrite_x=True, workers=workers)
        for transform in self._back:
            u = transform(u, True, workers)
        if out is None:
            return u
        out[self._free] = u  # no copy is made when the transforms ran in place
        return out

    def _workers(self, data: Array) -> int:
        return self.threads if data.size >= _THREADS_FROM else 1


def _transform(name: str, kind: int, axes: list[int]) -> Callable[[Array, bool, int], Array]:
    """From the data, whether it may be overwritten, and the workers, to its transform along `axes`."""
    function, along = (getattr(scipy.fft, name + "n"), axes) if len(axes) > 1 else (getattr(scipy.fft, name), axes[0])
    return lambda data, overwrite, workers: function(data, kind, None, along, None, overwrite, workers)
