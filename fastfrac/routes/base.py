"""What a transform route offers."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks import Array
from ..threads import blocks, for_each

Numbers = tuple[Array, ...]  # mode numbers, an array per axis; they broadcast against each other
ByMode = Callable[[Numbers], Array]

# Elementwise work is cut into pieces that stay in cache.
PIECE = 2**15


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
    dtype: np.dtype[Any]

    @abstractmethod
    def tabulate(self, factor: ByMode) -> Array:
        """`factor` of every mode in double precision, laid out as `apply` wants it."""

    @abstractmethod
    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array: ...

    def prepare(self) -> None:  # noqa: B027
        """Plan now what the first call would."""


class Route(Scaling):
    """A Scaling that also hands out the modes, in an order and a scale that only it knows."""

    mode_shape: tuple[int, ...]

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], threads: int) -> None:
        self.shape, self.dtype, self.threads = shape, dtype, threads

    @abstractmethod
    def mode_numbers(self, rows: slice) -> Numbers:
        """Which mode each entry of modes[rows] belongs to."""

    @abstractmethod
    def forward(self, u: Array, out: Array | None = None) -> Array: ...

    @abstractmethod
    def backward(self, modes: Array, out: Array | None = None) -> Array: ...

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        modes = self.forward(u)
        modes *= factors
        return self.backward(modes, out)

    def for_rows(self, work: Callable[[slice], object]) -> None:
        """Call `work` on slices that cover the first axis of the modes."""
        rows = blocks(self.mode_shape[0], PIECE // max(math.prod(self.mode_shape[1:]), 1))
        for_each(work, rows, self.threads)

    def tabulate(self, factor: ByMode) -> Array:
        table = np.empty(self.mode_shape)

        def fill(rows: slice) -> None:
            table[rows] = factor(self.mode_numbers(rows))

        self.for_rows(fill)
        return table

    def _modes_for(self, u: Array, out: Array | None) -> Array:
        return np.empty(u.shape[: -len(self.shape)] + self.mode_shape, self.dtype) if out is None else out

    def _field_for(self, modes: Array, out: Array | None) -> Array:
        return np.empty(modes.shape[: -len(self.mode_shape)] + self.shape, self.dtype) if out is None else out


class FieldByField(Route):
    """A route for fields so large that a batch is best taken one member at a time."""

    threads_from: int  # the points in a field from which it pays to share one between threads

    @abstractmethod
    def _run(self, source: Array, target: Array, job: Array | str, threads: int) -> None:
        """`job` is "forward", "backward", or the factors to apply on the way there and back."""

    def forward(self, u: Array, out: Array | None = None) -> Array:
        return self._each(u, self._modes_for(u, out), "forward", len(self.shape))

    def backward(self, modes: Array, out: Array | None = None) -> Array:
        return self._each(modes, self._field_for(modes, out), "backward", len(self.mode_shape))

    def apply(self, u: Array, factors: Array, out: Array | None = None) -> Array:
        return self._each(u, np.empty(u.shape, self.dtype) if out is None else out, factors, len(self.shape))

    def _each(self, source: Array, target: Array, job: Array | str, ndim: int) -> Array:
        within, across = (self.threads, 1) if math.prod(self.shape) >= self.threads_from else (1, self.threads)
        members = list(np.ndindex(source.shape[:-ndim]))
        with unbuffered():
            for_each(lambda member: self._run(source[member], target[member], job, within), members, across)
        return target
