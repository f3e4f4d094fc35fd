"""MPI ranks on one machine. They share the kernel's passes over one array, as threads do, and send no messages."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ...runtime.shared_memory import shared_array
from ...runtime.types import Array, DType
from ...space.box import Box
from ...space.operator import Numbers
from .. import compiled
from ..base import Apply, FieldByField, Scaling, Way
from ..native import layouts
from ..native.layouts import Layout
from ..native.route import NativeScaling, threads_for

_FEWEST_SHARES = 2  # for each rank, so that the last has both single rows of a fold
NAME = "shared native"


class SharedField(ABC):
    """A rank has its own points and its own bundles of the last pass. Between the two, it waits for the others."""

    own_modes: Array  # a view
    bundles: slice

    def __init__(self, box: Box, layout: Layout, whole: Array, threads: int) -> None:
        self.layout = layout
        self.shape = box.local_shape
        self.dtype = whole.dtype
        self._ranks, self._whole = box.ranks, whole
        self._threads = threads_for(math.prod(self.shape), threads)
        self._own_points = whole.reshape(-1)[: box.size].reshape(box.shape)[box.local_slice[0]]

    @abstractmethod
    def mode_numbers(self, rows: slice) -> Numbers:
        """Of `own_modes`."""

    @abstractmethod
    def enter(self, u: Array) -> None:
        """Take all passes but the last, and wait."""

    @abstractmethod
    def leave(self, out: Array) -> None:
        """Wait, and take those passes back."""

    @abstractmethod
    def last_pass(self, way: Way, *factors: Array) -> None: ...

    def _pass(self, number: int, way: Way, bundles: slice, *factors: Array) -> None:
        part = bundles.start, bundles.stop
        compiled.kernel.part_of_pass(self.layout.plan, self._threads, number, way, part, self._whole, *factors)

    def wait(self) -> None:
        self._ranks.barrier()

    def memory(self, threads: int) -> float:
        return self._whole.nbytes / self._ranks.size + threads * compiled.kernel.scratch_bytes(self.layout.plan)


class _SharedBox(SharedField):
    """A rank's modes are a part of the second axis."""

    def __init__(self, box: Box, layout: Layout, whole: Array, threads: int, instruction_set: str) -> None:
        super().__init__(box, layout, whole, threads)
        inner = [line for line in box.lines[1:] if line.n > 1]
        axes = (self.shape[0], *map(layouts.kernel_axis, inner))
        self._inner = compiled.kernel.plan(instruction_set, whole.itemsize, "box", axes)
        self._last = len(inner)
        count, thickness, bundles = _slabs(box, layout)
        own = box.ranks.split(count)[box.ranks.rank]
        self.bundles = slice(own.start * bundles, min(own.stop * bundles, layout.factor_shape[0]))
        self._part = slice(own.start * thickness, own.stop * thickness)
        self.own_modes = whole[:, self._part]

    def mode_numbers(self, rows: slice) -> Numbers:
        first, second, *third = self.layout.mode_numbers(rows)
        return first, second[:, self._part], *third

    def enter(self, u: Array) -> None:
        compiled.kernel.forward(self._inner, self._threads, compiled.readable(u), self._own_points)
        self.wait()

    def leave(self, out: Array) -> None:
        self.wait()
        compiled.kernel.backward(self._inner, self._threads, self._own_points, out)

    def last_pass(self, way: Way, *factors: Array) -> None:
        self._pass(self._last, way, self.bundles, *factors)


class _SharedLine(SharedField):
    """A rank's modes are some rows of the fold."""

    def __init__(self, box: Box, layout: Layout, whole: Array, threads: int) -> None:
        super().__init__(box, layout, whole, threads)
        lanes = layout.factor_shape[2]
        self.bundles = box.ranks.split(layout.factor_shape[0])[box.ranks.rank]
        self._columns = box.ranks.split(-(-whole.shape[1] // lanes))[box.ranks.rank]
        self._first_row = self.bundles.start * lanes
        self.own_modes = whole[self._first_row : self.bundles.stop * lanes]

    def mode_numbers(self, rows: slice) -> Numbers:
        return self.layout.mode_numbers(slice(self._first_row + rows.start, self._first_row + rows.stop))

    def enter(self, u: Array) -> None:
        self._own_points[...] = u
        self.wait()
        self._pass(0, "forward", self._columns)
        self.wait()

    def leave(self, out: Array) -> None:
        self.wait()
        self._pass(0, "backward", self._columns)
        self.wait()
        out[...] = self._own_points

    def last_pass(self, way: Way, *factors: Array) -> None:
        self._pass(1, way, self.bundles, *factors)


def _slabs(box: Box, layout: Layout) -> tuple[int, int, int]:
    """Cuts of the second axis that end with a bundle: how many there are, and the slots and the bundles in each."""
    lanes, third = layout.factor_shape[2], math.prod(box.shape[2:])
    columns = math.lcm(lanes, third)
    thickness = columns // third
    return -(-box.shape[1] // thickness), thickness, columns // lanes


def shared_field(box: Box, dtype: DType, threads: int, instruction_set: str | None) -> SharedField | None:
    """None on all ranks, unless each has the same kernel and enough to do, and they can share memory."""
    ranks = box.ranks
    if ranks.size == 1 or len(set(ranks.share(instruction_set))) > 1 or instruction_set is None:
        return None
    layout = layouts.layout_for(box.lines, dtype, instruction_set)
    if layout is None:
        return None
    shares = layout.factor_shape[0] if box.ndim == 1 else _slabs(box, layout)[0]
    if shares < _FEWEST_SHARES * ranks.size:
        return None
    whole = shared_array(ranks, layout.mode_shape, dtype)
    if whole is None:
        return None
    if box.ndim == 1:
        return _SharedLine(box, layout, whole, threads)
    return _SharedBox(box, layout, whole, threads, instruction_set)


class SharedRoute(FieldByField):
    name = NAME
    threads_from = 0
    threads_across_batch = False  # MPI is called from one thread only

    def __init__(self, field: SharedField, threads: int) -> None:
        super().__init__(field.shape, field.dtype, threads)
        self._field, self.mode_shape = field, field.own_modes.shape

    def work_memory(self, members: int) -> float:
        return self._field.memory(self.threads)

    def mode_numbers(self, rows: slice) -> Numbers:
        return self._field.mode_numbers(rows)

    def _run(self, source: Array, target: Array, way: Way, modes: Array, threads: int) -> None:
        field = self._field
        field.wait()  # another rank may still be reading what the last call left
        if way == "backward":
            field.own_modes[...] = source
        else:
            field.enter(source)
            field.last_pass("forward")
        if way == "forward":
            target[...] = field.own_modes
            return
        if way == "apply":
            field.own_modes *= modes
        field.last_pass("backward")
        field.leave(target)


class SharedScaling(NativeScaling):
    name = NAME

    def __init__(self, field: SharedField, threads: int) -> None:
        super().__init__(field.layout, field.dtype, threads)
        self._field, self._bundles = field, field.bundles

    def step_memory(self, members: int) -> float:
        return super().step_memory(members) + self._field.memory(0)

    def bind(self, factors: Array) -> Apply:
        return Scaling.bind(self, factors)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        field = self._field
        if out is None:
            out = compiled.aligned_empty(u.shape, self.dtype)
        elif out is not u and np.may_share_memory(u, out):
            u = u.copy()
        for member in np.ndindex(u.shape[: -len(field.shape)]):
            field.enter(u[member])
            field.last_pass("apply", factors)
            field.leave(out[member])
        return out
