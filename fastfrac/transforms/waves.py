"""Travelling waves: modes with complex factors, which a drift or a skew along a periodic axis gives."""

import math

import numpy as np

from ..runtime.types import Array, DType
from ..space.box import Box
from .base import Apply, ByMode
from .distributed_box import DistributedBox
from .plain import Plain


class Waves:
    """The modes are complex arrays. They are held as real ones, with a last axis of two parts."""

    def __init__(self, box: Box, dtype: DType, threads: int) -> None:
        self._complex, self._is_split, self.dtype = np.result_type(dtype, np.complex64), box.ranks.size > 1, dtype
        if self._is_split:
            self._route: Plain | DistributedBox = DistributedBox(box.lines, self._complex, threads, None, box.ranks)
        else:
            self._route = Plain(box.lines, dtype, threads)
        self.name, self.mode_shape = self._route.name, self._route.mode_shape + (2,) * self._is_split

    def work_memory(self, members: int) -> float:
        return self._route.work_memory(members) + self.dtype.itemsize * members * math.prod(self.mode_shape)

    def tabulate(self, factor: ByMode) -> Array:
        """A complex table, which broadcasts against `as_complex` of the modes."""
        table = np.empty((*self.mode_shape[:-1], 1), complex)

        def fill(rows: slice) -> None:
            values = factor(self._route.mode_numbers(rows))
            table[rows] = values[..., None] if self._is_split else values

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

    def bind(self, factor: ByMode) -> Apply:
        table = self.tabulate(factor).astype(self._complex, copy=False)

        @np.errstate(under="ignore")
        def apply(u: Array, out: Array | None) -> Array:
            modes = self.as_complex(np.ascontiguousarray(self.forward(u)))
            modes *= table
            return self.backward(modes.view(self.dtype), out)

        return apply
