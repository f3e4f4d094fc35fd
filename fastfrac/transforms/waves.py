"""Travelling waves: modes with complex factors, which a drift or a skew along a periodic axis gives."""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime.types import Array, DType
from ..space.box import Box
from .base import ByMode, Route, Scaling
from .compiled import aligned_empty, instruction_set_for
from .distributed.box import DistributedBox
from .native.choice import native_layout, native_scaling
from .native.waves import NativeWaves
from .plain import Plain


class Waves(Scaling):
    """The modes are complex arrays. They are held as real ones, with a last axis of two parts."""

    def __init__(self, box: Box, backend: str, dtype: DType, threads: int) -> None:
        self._complex, self._is_split, self.dtype = np.result_type(dtype, np.complex64), box.ranks.size > 1, dtype
        instruction_set = instruction_set_for(backend)
        self._route: Route
        if self._is_split:
            self._route = DistributedBox(box.lines, self._complex, threads, None, box.ranks)
        elif instruction_set and (layout := native_layout(box, backend, dtype)):
            self._route = NativeWaves(box.lines, layout, dtype, threads, instruction_set)
        else:
            self._route = Plain(box.lines, dtype, threads)
        self.name, self.mode_shape = self._route.name, self._route.mode_shape + (2,) * self._is_split

    def step_memory(self, members: int) -> float:
        size = math.prod(self.mode_shape)
        return 8 * size + self._route.work_memory(members) + 2 * self.dtype.itemsize * members * size

    def tabulate(self, factor: ByMode) -> Array:
        table = aligned_empty(self.mode_shape)

        def fill(rows: slice) -> None:
            values = factor(self._route.mode_numbers(rows))
            table.view(complex)[rows] = values[..., None] if self._is_split else values

        self._route.for_rows(fill)
        return table

    def as_complex(self, modes: Array) -> Array:
        return modes.view(self._complex)

    def forward(self, u: Array, out: Array | None = None) -> Array:
        if not self._is_split:
            return self._route.forward(u, out)
        target = None if out is None else self.as_complex(out)[..., 0]
        return self._route.forward(u.astype(self._complex), target)[..., None].view(self.dtype)

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        if not self._is_split:
            return self._route.backward(modes, out)
        u = self._route.backward(self.as_complex(modes)[..., 0]).real
        out = np.empty(u.shape, self.dtype) if out is None else out
        out[...] = u
        return out

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        if isinstance(self._route, NativeWaves):
            return self._route.apply(u, factors, out)
        modes = self.as_complex(np.ascontiguousarray(self.forward(u)))
        modes *= self.as_complex(factors)
        return self.backward(modes.view(self.dtype), out)


def choose_wave_scaling(box: Box, wave_axes: Sequence[int], backend: str, dtype: DType, threads: int) -> Scaling:
    """Where waves travel only along the first axis, the pass along it takes the complex factors itself."""
    is_fused = list(wave_axes) == [0] and box.shape[0] > 1
    fused = native_scaling(box, backend, dtype, threads, is_complex=True) if is_fused else None
    return fused or Waves(box, backend, dtype, threads)
