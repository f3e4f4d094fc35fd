"""What a transform route offers."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from ..runtime.threads import PIECE, blocks, for_each
from ..runtime.types import Array, DType
from ..space.operator import Numbers
from .compiled import aligned_empty

ByMode = Callable[[Numbers], Array]
Way = Literal["forward", "backward", "apply"]
Apply = Callable[[Array, Array | None], Array]  # from u and `out` to the result

_LARGEST_FOR_ONE_THREAD = 2**22  # points in a field
FACTOR_TEMPORARIES = 5  # arrays that exist at once while a factor is computed from mode numbers


@contextlib.contextmanager
def unbuffered() -> Iterator[None]:
    """Stop NumPy from copying rows of a few hundred values into longer buffers, which triples their cost."""
    with np.errstate():  # restores the buffer size too
        np.setbufsize(64)
        yield


class Scaling(ABC):
    """Multiplies each mode of a field by its own factor.

    Arrays are real, of the route's dtype, and may have leading batch axes. `out` is contiguous, and may be
    the input itself. No input is changed otherwise.
    """

    name: str
    dtype: DType

    @abstractmethod
    def tabulate(self, factor: ByMode) -> Array:
        """`factor` of every mode in double precision, laid out as `apply` wants it."""

    @abstractmethod
    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array: ...

    @abstractmethod
    def step_memory(self, members: int) -> float:
        """The peak, in bytes, of tabulating factors and applying them to a batch, with the result."""

    def table_memory(self) -> float:
        """The peak of `tabulate`, in bytes."""
        return self.step_memory(0)

    def prepare(self) -> None:  # noqa: B027
        """Plan now what the first call would."""

    def bind(self, factors: Array) -> Apply:
        """`apply` with these factors."""
        return lambda u, out: self.apply(u, factors, out)


class ByBatchSize(Scaling):
    """One route is the fastest for a few short lines, and another for many. Their tables lie end to end."""

    def __init__(self, few: Scaling, many: Scaling, many_from: int) -> None:
        """`many_from` counts the values in a batch."""
        self._few, self._many, self._many_from = few, many, many_from
        self.name, self.dtype = few.name, few.dtype

    def step_memory(self, members: int) -> float:
        return self._many.step_memory(members)

    def prepare(self) -> None:
        self._few.prepare()

    def tabulate(self, factor: ByMode) -> Array:
        first, second = self._few.tabulate(factor), self._many.tabulate(factor)
        self._cut, self._shape = first.size, second.shape
        return np.concatenate([first, second], axis=None)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return self.bind(factors)(u, out)

    def bind(self, factors: Array) -> Apply:
        few, many = self._few.bind(factors[: self._cut]), self._many.bind(factors[self._cut :].reshape(self._shape))
        return lambda u, out: (few if u.size < self._many_from else many)(u, out)


class Route(Scaling):
    """A Scaling that also hands out the modes, in an order and a scale that only it knows."""

    mode_shape: tuple[int, ...]
    consecutive = False  # whether the modes form one row, in order of their numbers

    def __init__(self, shape: tuple[int, ...], dtype: DType, threads: int) -> None:
        self.shape, self.dtype, self.threads = shape, dtype, threads

    @abstractmethod
    def mode_numbers(self, rows: slice) -> Numbers:
        """Which mode each entry of modes[rows] belongs to."""

    @abstractmethod
    def forward(self, u: Array, out: Array | None = None) -> Array: ...

    @abstractmethod
    def backward(self, modes: Array, out: Array | None = None) -> Array: ...

    @abstractmethod
    def work_memory(self, members: int) -> float:
        """The bytes of plans and buffers that transforming a batch takes, besides its input and output."""

    def table_memory(self) -> float:
        size, row = math.prod(self.mode_shape), math.prod(self.mode_shape[1:])
        return 8 * (size + FACTOR_TEMPORARIES * min(self.threads * max(PIECE, row), size))

    def step_memory(self, members: int) -> float:
        factors, result = (self.dtype.itemsize * math.prod(shape) for shape in (self.mode_shape, self.shape))
        rounded_copy = factors * (self.dtype.itemsize < 8)
        return max(self.table_memory() + rounded_copy, factors + members * result + self.work_memory(members))

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return self.backward(self.forward(u) * factors, out)

    def for_rows(self, work: Callable[[slice], object]) -> None:
        """Call `work` on slices that cover the first axis of the modes."""
        rows = blocks(self.mode_shape[0], PIECE // max(math.prod(self.mode_shape[1:]), 1))
        for_each(work, rows, self.threads if len(rows) >= 4 else 1)

    def tabulate(self, factor: ByMode) -> Array:
        table = aligned_empty(self.mode_shape)

        def fill(rows: slice) -> None:
            table[rows] = factor(self.mode_numbers(rows))

        self.for_rows(fill)
        return table

    def _modes_for(self, u: Array, out: Array | None) -> Array:
        return aligned_empty(u.shape[: -len(self.shape)] + self.mode_shape, self.dtype) if out is None else out

    def _field_for(self, modes: Array, out: Array | None) -> Array:
        return aligned_empty(modes.shape[: -len(self.mode_shape)] + self.shape, self.dtype) if out is None else out


class FieldByField(Route):
    """A route for fields so large that a batch is best taken one member at a time."""

    threads_from: int  # the points in a field from which it pays to share one between threads
    threads_across_batch = True

    @abstractmethod
    def _run(self, source: Array, target: Array, way: Way, modes: Array, threads: int) -> None:
        """`modes` is the one of `source` and `target` that holds modes or, to apply, their factors."""

    def forward(self, u: Array, out: Array | None = None) -> Array:
        return self._each(u, self._modes_for(u, out), "forward", len(self.shape), None)

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        return self._each(modes, self._field_for(modes, out), "backward", len(self.mode_shape), None)

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return self._each(u, np.empty(u.shape, self.dtype) if out is None else out, "apply", len(self.shape), factors)

    def _threads_for(self, members: int) -> tuple[int, int]:
        """How many threads work within a member of a batch, and how many across the members."""
        # A thread to each member needs less waiting, but a work array each.
        size, evenly = math.prod(self.shape), members % self.threads == 0 or members > 4 * self.threads
        apart = size < self.threads_from or (evenly and size <= _LARGEST_FOR_ONE_THREAD)
        return (1, min(self.threads, members)) if apart and self.threads_across_batch else (self.threads, 1)

    def _each(self, source: Array, target: Array, way: Way, ndim: int, factors: Array | None) -> Array:
        members = list(np.ndindex(source.shape[:-ndim]))
        within, across = self._threads_for(len(members))

        def run(member: tuple[int, ...]) -> None:
            modes = factors if factors is not None else (target if way == "forward" else source)[member]
            self._run(source[member], target[member], way, modes, within)

        with unbuffered():
            for_each(run, members, across)
        return target
