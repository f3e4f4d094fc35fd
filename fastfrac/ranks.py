"""The processes that share a grid. mpi4py is never imported here: a communicator is only called."""

import contextlib
import functools
import os
import pickle
import socket
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from . import checks, factoring, memory, threads
from .checks import Array

T = TypeVar("T")

# MPI counts are 32-bit, so long messages go in pieces of this many values.
MESSAGE_LENGTH = 2**24


class Team:
    """The ranks of a communicator, or this process alone.

    Every exchange of small values also carries failures. A rank that fails inside `together` therefore
    meets the others at their next exchange, whichever that is, and all of them raise.
    """

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Alltoallv"):
            raise TypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, got {comm!r}")
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._neighbours = 1
        self._core_share: int | None = None
        if self.size > 1:
            here = socket.gethostname()
            allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
            node = [theirs for host, theirs in self.share((here, allowed)) if host == here]
            self._neighbours = len(node)
            self._core_share = max(1, threads.cores() // sum(bool(allowed & theirs) for theirs in node))

    def thread_count(self, asked: object) -> int:
        if asked is None:
            return self._core_share or threads.cores()
        return min(checks.whole("threads", asked, least=1), threads.cores())

    def require_memory(self, size: float, job: str, remedy: str = "use fewer points") -> None:
        memory.require(size * self._neighbours, job, remedy)

    def share(self, value: T) -> list[T]:
        """Every rank's `value`."""
        return [value] if self.size == 1 else self._exchange(value, None)

    def together(self) -> contextlib.AbstractContextManager[None]:
        """If this block raises on any rank, it raises on all."""
        return _ALONE if self.size == 1 else self._failing_together()

    @contextlib.contextmanager
    def _failing_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not hasattr(error, "_known_to_all_ranks"):
                self._exchange(None, error)
            raise
        self.share(None)

    def agree(self, what: str, value: object) -> None:
        """Refuse arguments that differ between ranks, as those would wait for each other forever."""
        values = self.share(value)
        for rank, other in enumerate(values):
            if other != values[0]:
                raise _known_to_all(
                    ValueError(f"{what} must be the same on every rank, got {values[0]} on rank 0 "
                               f"and {other} on rank {rank}")
                )  # fmt: skip

    def on_first(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0, and give every rank its result or its error."""
        with self.together():
            result = action() if self.rank == 0 else None
        return self.share(result)[0]  # type: ignore[return-value]

    def total(self, value: Any) -> Any:
        return value if self.size == 1 else functools.reduce(np.add, self.share(value))

    def largest(self, value: Any) -> Any:
        return value if self.size == 1 else functools.reduce(np.maximum, self.share(value))

    def split(self, count: int) -> list[slice]:
        """`count` items dealt to the ranks in runs as even as can be."""
        return threads.split(count, self.size)

    def stream(self, part: Array) -> Iterator[Array]:
        """On rank 0, the values of every rank's `part` in order, a piece at a time. Must be exhausted."""
        flat = part.reshape(-1)
        for rank, size in enumerate(self.share(flat.size)):
            for piece in threads.blocks(size, MESSAGE_LENGTH // 32):
                if self.rank == 0 == rank:
                    yield flat[piece]
                elif self.rank == 0:
                    received = np.empty(piece.stop - piece.start, flat.dtype)
                    self.comm.Recv(received, source=rank, tag=_STREAM_TAG)
                    yield received
                elif self.rank == rank:
                    self.comm.Ssend(np.ascontiguousarray(flat[piece]), dest=0, tag=_STREAM_TAG)

    def _exchange(self, value: Any, error: BaseException | None) -> list[Any]:
        letters = self.comm.allgather((value, None if error is None else _portable(error)))
        if error is not None:
            raise _known_to_all(error)
        for rank, (_, failure) in enumerate(letters):
            if failure is not None:
                failure.add_note(f"(raised on rank {rank})")
                raise _known_to_all(failure)
        return [value for value, _ in letters]


_STREAM_TAG = 26214
_ALONE = contextlib.nullcontext()


def _known_to_all(error: BaseException) -> BaseException:
    vars(error)["_known_to_all_ranks"] = True
    return error


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def row_count(n: int, ranks: int) -> int:
    """Into how many equal runs of an even length a 1-D grid is cut; ranks own whole runs."""

    def choices(size: int) -> list[int]:
        # A lopsided cut would leave one rank with most of a pass.
        longest = min(size // (2 * ranks), max(2**14, 64 * ranks))
        return [] if size % 2 else [runs for runs in factoring.divisors(size // 2) if ranks <= runs <= longest]

    if fitting := choices(n):
        return factoring.nearest(fitting, max(32, 8 * ranks))
    least = 2 * ranks**2
    nearby = next(size for size in range(max(n, least), 2 * (n + least)) if choices(size))
    raise ValueError(
        f"a 1-D grid of {n} cells cannot be distributed over {ranks} ranks, as it does not fold into a "
        f"table with rows and columns for each; {nearby} cells can"
    )
