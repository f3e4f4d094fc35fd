"""Complex modes from the kernel's real ones; kernel/waves.h explains how."""

import math
from collections.abc import Sequence

import numpy as np

from ...runtime.types import Array, DType
from ...space.operator import Numbers
from ...space.walls import Line
from .. import compiled
from ..base import Route, Way
from ..compiled import aligned_empty, readable
from .layouts import FoldLayout, Layout, slot_frequencies, slot_numbers
from .route import Native, threads_for

# A fold with two single rows ends with the real part of the first, the imaginary part of the second, and the others.
_INTO_PAIRS, _OUT_OF_PAIRS = [-4, -2, -1, -3], [-4, -1, -3, -2]


class NativeWaves(Route):
    """The last axis of the modes holds their real and imaginary parts."""

    name = "native"

    def __init__(self, lines: Sequence[Line], layout: Layout, dtype: DType, threads: int, instruction_set: str) -> None:
        super().__init__(tuple(line.n for line in lines), dtype, threads)
        self._real, self._instruction_set = Native(lines, layout, dtype, threads), instruction_set
        self._fold = layout if isinstance(layout, FoldLayout) else None
        self._has_two_singles = self._fold is not None and self._fold.rows % 2 == 0
        slots = layout.mode_shape
        if self._fold:
            halved = 0
            pairs = [slots[0] // 2]
            self._numbers = [self._fold.of_complex_row, self._fold.of_column]
        else:
            halved = max(axis for axis, line in enumerate(lines) if line.walls.periodic)
            pairs = [slot_frequencies(line.n, False)[1] * line.walls.periodic for line in lines]
            self._numbers = [slot_numbers(line) for line in lines]
            self._numbers[halved] = np.delete(self._numbers[halved], np.s_[1 : 2 * pairs[halved] : 2])
        *_, first, second, last = [(1, 0), (1, 0), *zip(slots, pairs[: halved + 1], strict=False)]
        self._axes = first, second, last, math.prod(slots[halved + 1 :])
        self.mode_shape = (*map(len, self._numbers), 2)

    def work_memory(self, members: int) -> float:
        return self._real.work_memory(members) + members * self.dtype.itemsize * math.prod(self._real.mode_shape)

    def mode_numbers(self, rows: slice) -> Numbers:
        numbers = tuple(along[..., None] for along in np.ix_(self._numbers[0][rows], *self._numbers[1:]))
        return (numbers[0] + numbers[1],) if self._fold else numbers

    def forward(self, u: Array, out: Array | None = None) -> Array:
        out = self._modes_for(u, out)
        real = self._real.forward(u)
        if self._has_two_singles:
            real[..., -4:, :] = real[..., _INTO_PAIRS, :]
        self._mix("forward", real, out)
        return out

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        out = self._field_for(modes, out)
        batch = out.shape[: -len(self.shape)]
        real = aligned_empty(batch + self._real.mode_shape, self.dtype) if self._fold else out
        self._mix("backward", real, readable(modes))
        if self._has_two_singles:
            real[..., -4:, :] = real[..., _OUT_OF_PAIRS, :]
        return self._real.backward(real, out)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        """For a box, whose real modes fit into `out`. The factors are complex, and laid out like the modes."""
        if out is None:
            out = aligned_empty(u.shape, self.dtype)
        elif out is not u and np.may_share_memory(u, out):
            u = u.copy()
        self._real.forward(u, out)
        self._mix("apply", out, factors)
        return self._real.backward(out, out)

    def _mix(self, way: Way, real: Array, others: Array) -> None:
        threads = threads_for(real.size, self.threads)
        compiled.kernel.waves(self._instruction_set, self.dtype.itemsize, self._axes, threads, way, real, others)
