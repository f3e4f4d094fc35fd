"""The processes that share a grid. A process alone never imports mpi4py."""

import contextlib
import functools
import os
import pickle
import reprlib
import socket
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from . import checks, interrupts, memory, threads
from .types import Array

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

T = TypeVar("T")
Number = TypeVar("Number", float, Array)

# MPI counts are 32-bit, so long messages go in pieces of this many values.
MESSAGE_LENGTH = 2**24
_LARGEST_PAGE = 2**16  # bytes


class Ranks:
    """The ranks of a communicator, or this process alone.

    Every exchange of small values also carries failures, and one precedes every transfer of arrays. A rank that
    fails inside `together` therefore meets the others at their next exchange, whichever that is, and all raise.
    Each public call is wrapped in it, so code behind that may simply raise.
    """

    @classmethod
    def of(cls, comm: "Comm | None") -> "Ranks":
        """MPI can make only so many duplicates of a communicator, so one object is kept with each."""
        if comm is None:
            return _SERIAL
        if not hasattr(comm, "Alltoallv"):
            raise TypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, got {comm!r}")
        if not isinstance(ranks := comm.Get_attr(_attribute_key()), Ranks):
            comm.Set_attr(_attribute_key(), ranks := cls(comm))
        return ranks

    def __init__(self, comm: "Comm | None") -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._neighbours = 1
        self._core_share: int | None = None
        if comm is not None and self.size > 1:
            self._duplicate = comm.Dup()  # on which the user has no messages
            _abort_on_uncaught_errors()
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
        memory.require(size, job, remedy, self._neighbours)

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
            if not _is_known_to_all(error):
                self._exchange(None, error)
            raise
        self.barrier()

    def agree(self, values: Mapping[str, object]) -> None:
        """Refuse values that differ between ranks, as those would wait for each other forever."""
        first, *others = self.share(values)
        for rank, theirs in enumerate(others, 1):
            for name, value in first.items():
                if theirs.get(name) != value:
                    found = f"{reprlib.repr(value)} on rank 0 and {reprlib.repr(theirs.get(name))} on rank {rank}"
                    raise _known_to_all(ValueError(f"{name} must be the same on every rank, got {found}"))

    def barrier(self) -> None:
        self.share(None)

    def from_first(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0, and give every rank its result."""
        return self.share([action()] if self.rank == 0 else [])[0][0]

    def total(self, value: Number) -> Number:
        return value if self.size == 1 else cast(Number, np.sum(self.share(value), axis=0))

    def largest(self, value: Number) -> Number:
        return value if self.size == 1 else cast(Number, np.max(self.share(value), axis=0))

    def anywhere(self, condition: bool | np.bool_) -> bool:
        return bool(condition) if self.size == 1 else any(self.share(condition))

    def close(self) -> None:
        if self.size > 1:
            self._duplicate.Free()

    def split(self, count: int) -> list[slice]:
        """`count` items dealt to the ranks in runs as even as can be."""
        return threads.split(count, self.size)

    def write_in_turns(self, write: Callable[[], object], size: int) -> None:
        """Call `write` on every rank, to open one file, fill its `size` bytes after the previous rank's, and close it.

        A network file system may send whole pages, so ranks whose bytes can share a page do not write at once.
        """
        turns = 1
        if self._neighbours < self.size:
            turns = min(2 + _LARGEST_PAGE // max(min(self.share(size)), 1), self.size)
        for turn in range(turns):
            with self.together():
                if self.rank % turns == turn:
                    write()

    def all_to_all(self, outgoing: Sequence[object], incoming: Sequence[object]) -> None:
        """The arguments are those of Alltoallv."""
        with self._transfer():
            self._duplicate.Alltoallv(outgoing, incoming)

    def gather(self, part: Array, whole: Array) -> None:
        """Fill the flat array `whole` on rank 0 with the values of every rank's `part`, in order."""
        flat = np.ascontiguousarray(part).reshape(-1)
        sizes = self.share(flat.size)
        if self.rank == 0:
            whole[: flat.size] = flat
        if self.size == 1:
            return
        with self._transfer():
            for rank, target in enumerate(np.split(whole, np.cumsum(sizes)[:-1])[1:], 1):
                for piece in threads.blocks(sizes[rank], MESSAGE_LENGTH):
                    if self.rank == 0:
                        self._duplicate.Recv(target[piece], source=rank)
                    elif self.rank == rank:
                        self._duplicate.Ssend(flat[piece], dest=0)

    @contextlib.contextmanager
    def _transfer(self) -> Iterator[None]:
        """Starts only if all ranks have come this far. From then on they cannot be told of a failure."""
        with interrupts.postponed():
            self.share(None)
            try:
                yield
            except BaseException as error:
                print(f"fastfrac: error: rank {self.rank} failed in a transfer: {error!r}", file=sys.stderr, flush=True)
                time.sleep(0.5)  # or the launcher may drop the message
                self._duplicate.Abort(1)
                raise

    def _exchange(self, value: T, error: BaseException | None) -> list[T]:
        # Ctrl-C must not hide another rank's failure.
        with interrupts.postponed():
            letters = self._duplicate.allgather((value, None if error is None else _portable(error)))
            if error is not None:
                raise _known_to_all(error)
            for rank, (_, failure) in enumerate(letters):
                if failure is not None:
                    failure.add_note(f"(raised on rank {rank})")
                    raise _known_to_all(failure)
        return [value for value, _ in letters]


_ALONE, _SERIAL = contextlib.nullcontext(), Ranks(None)


@functools.cache
def _attribute_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, ranks: ranks.close())


@functools.cache
def _abort_on_uncaught_errors() -> None:
    """A rank that dies alone would wait in MPI_Finalize for the others, and they for it."""
    from mpi4py.run import set_abort_status

    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        if not _is_known_to_all(error) and not hasattr(sys, "ps1"):  # a prompt goes on after an error
            set_abort_status(error if isinstance(error, KeyboardInterrupt) else 1)
        show(kind, error, traceback)

    sys.excepthook = hook


def _is_known_to_all(error: BaseException) -> bool:
    return hasattr(error, "_known_to_all_ranks")


def _known_to_all(error: BaseException) -> BaseException:
    vars(error)["_known_to_all_ranks"] = True
    return error


def _portable(error: BaseException) -> BaseException:
    try:
        return cast(BaseException, pickle.loads(pickle.dumps(error)))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
