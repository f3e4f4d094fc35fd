"""The compiled route."""

import math
from collections.abc import Sequence

import numpy as np

from ...runtime.threads import PIECE, blocks, for_each
from ...runtime.types import Array, DType
from ...space.operator import Numbers
from ...space.walls import Line
from .. import compiled
from ..base import FACTOR_TEMPORARIES, Apply, ByMode, Route, Scaling
from ..compiled import aligned_empty, readable
from ..real_fft.packing import Packing
from .layouts import FoldLayout, Layout

_POINTS_PER_THREAD = 2**13  # with fewer, handing them over costs more than it saves


def threads_for(points: int, threads: int) -> int:
    """For one way. A caller's code comes between two of those, and meanwhile the helpers fall asleep."""
    return min(points // (2 * _POINTS_PER_THREAD), threads)


def _scratch_memory(layout: Layout, threads: int) -> float:
    return threads * compiled.kernel.scratch_bytes(layout.plan)


class Native(Route):
    name = "native"

    def __init__(self, lines: Sequence[Line], layout: Layout, dtype: DType, threads: int) -> None:
        super().__init__(tuple(line.n for line in lines), dtype, threads)
        self._layout, self.mode_shape = layout, layout.mode_shape

    def work_memory(self, members: int) -> float:
        return _scratch_memory(self._layout, self.threads)

    def mode_numbers(self, rows: slice) -> Numbers:
        return self._layout.mode_numbers(rows)

    def forward(self, u: Array, out: Array | None = None) -> Array:
        out = self._modes_for(u, out)
        compiled.kernel.forward(self._layout.plan, threads_for(u.size, self.threads), readable(u), out)
        return out

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        out = self._field_for(modes, out)
        compiled.kernel.backward(self._layout.plan, threads_for(out.size, self.threads), readable(modes), out)
        return out


class NativeScaling(Scaling):
    """Three passes over memory, in `out` itself: the middle one transforms, scales and transforms back."""

    name = "native"

    def __init__(self, layout: Layout, dtype: DType, threads: int, is_complex: bool = False) -> None:
        """Factors may be complex if waves travel along the first axis alone."""
        self._layout, self.dtype, self._threads = layout, dtype, threads
        self._is_complex = is_complex
        self._bundles = slice(0, layout.factor_shape[0])  # those whose factors are kept here

    def step_memory(self, members: int) -> float:
        count, bundle = self._bundles.stop - self._bundles.start, math.prod(self._layout.factor_shape[1:])
        size = count * bundle
        table = 8 * (size + FACTOR_TEMPORARIES * min(self._threads * PIECE + bundle, size))
        factors = self.dtype.itemsize * size
        result = self.dtype.itemsize * math.prod(self._layout.mode_shape) * count / self._layout.factor_shape[0]
        rounded_copy = factors * (self.dtype.itemsize < 8)
        return max(table + rounded_copy, factors + members * result + _scratch_memory(self._layout, self._threads))

    def tabulate(self, factor: ByMode) -> Array:
        first = self._bundles.start
        table = aligned_empty((self._bundles.stop - first, *self._layout.factor_shape[1:]))

        def fill(bundles: slice) -> None:
            numbers = self._layout.factor_numbers(slice(first + bundles.start, first + bundles.stop))
            for slots in blocks(table.shape[1], PIECE // table.shape[2]):
                some = tuple(k[..., slots, :] if k.shape[-2] > 1 else k for k in numbers)
                values = factor(some)
                table[bundles, slots] = self._layout.parts_of(values, some) if self._is_complex else values

        pieces = blocks(len(table), PIECE // table[0].size)
        for_each(fill, pieces, self._threads if len(pieces) >= 4 else 1)
        return table

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return NativeScaling.bind(self, factors)(u, out)

    def bind(self, factors: Array) -> Apply:
        # On a short line the call costs as much as the work, so nothing is left to look up.
        apply, plan, dtype, threads = compiled.kernel.apply, self._layout.plan, self.dtype, self._threads
        is_complex = self._is_complex

        def step(u: Array, out: Array | None) -> Array:
            if out is None:
                out = aligned_empty(u.shape, dtype)
            try:
                apply(plan, min(u.size // _POINTS_PER_THREAD, threads), u, out, factors, is_complex)
            except (ValueError, TypeError):  # u has strides, is not aligned, or overlaps `out` in part
                out[...] = u
                apply(plan, min(u.size // _POINTS_PER_THREAD, threads), out, out, factors, is_complex)
            return out

        return step


class PaddedFold(NativeScaling):
    """The zero-padded real FFT that the padded route asks for."""

    def __init__(self, instruction_set: str, dtype: DType, threads: int, packing: Packing) -> None:
        phase = packing.phase_step, packing.eighths
        super().__init__(
            FoldLayout(packing.length, (0, 0), packing.numbers, dtype, instruction_set, phase), dtype, threads
        )
        self._length = packing.length

    def bind(self, factors: Array) -> Apply:
        return Scaling.bind(self, factors)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        n, padded = u.shape[-1], aligned_empty((*u.shape[:-1], self._length), self.dtype)
        padded[..., :n], padded[..., n:] = u, 0
        super().apply(padded, factors, padded)
        out = np.empty(u.shape, self.dtype) if out is None else out
        out[...] = padded[..., :n]
        return out
