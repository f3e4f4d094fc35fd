"""Sharing work between the cores of one process."""

import contextlib
import contextvars
import functools
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

from . import cgroups

T = TypeVar("T")

PIECE = 2**15  # elementwise work is cut into pieces of this many values, which stay in cache

# A fork waits for this. It is held around imports and FFTW's planner, whose own locks a child would inherit closed.
FORK_LOCK = threading.RLock()


class cached_property(functools.cached_property[T]):
    """Without the lock that Python 3.11 shares between all instances, and that a fork can leave closed."""

    def __set_name__(self, owner: type, name: str) -> None:
        super().__set_name__(owner, name)
        vars(self)["lock"] = contextlib.nullcontext()


def cores() -> int:
    """How many cores this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(count, cgroups.core_quota() or count)


def blocks(total: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def even_blocks(total: int, size: float, threads: int) -> list[slice]:
    """Blocks of about `size`, as many as keep all threads equally busy."""
    return split(total, min(total, threads * max(1, round(total / max(size, 1) / threads))))


def split(total: int, count: int) -> list[slice]:
    """`count` slices, as even as can be."""
    each, extra = divmod(total, max(count, 1))
    return [slice(i * each + min(i, extra), (i + 1) * each + min(i + 1, extra)) for i in range(count)]


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="fastfrac")


def for_each(work: Callable[[T], object], tasks: Sequence[T], threads: int) -> None:
    """Call `work` on every task, on up to `threads` threads of which the caller's is one."""
    if threads <= 1 or len(tasks) <= 1:
        for task in tasks:
            work(task)
        return
    waiting = list(reversed(tasks))

    def drain() -> None:
        while True:
            try:
                task = waiting.pop()
            except IndexError:
                return
            work(task)

    helpers = []
    try:
        # The pool takes no work once the interpreter is shutting down; the caller then does it all.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(threads, len(tasks)) - 1):
                # The context carries np.errstate.
                helpers.append(_pool().submit(contextvars.copy_context().run, drain))
        drain()
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()


class BufferPool(Generic[T]):
    """Buffers and plans that serve one thread at a time; more are made when all of a size are in use.

    One that is not given back, after an exception, is simply dropped.
    """

    def __init__(self, make: Callable[[int], T]) -> None:
        self._make = make
        self._free: defaultdict[int, list[T]] = defaultdict(list)

    def take(self, size: int) -> T:
        try:
            return self._free[size].pop()
        except IndexError:
            return self._make(size)

    def give_back(self, size: int, buffer: T) -> None:
        self._free[size].append(buffer)

    def prepare(self, tasks: Sequence[slice]) -> None:
        for size in {task.stop - task.start for task in tasks}:
            self.give_back(size, self.take(size))

    def for_each(self, work: Callable[[T, slice], object], tasks: Sequence[slice], threads: int) -> None:
        """Call `work` on every task, with a buffer of the task's length."""

        def with_buffer(task: slice) -> None:
            buffer = self.take(task.stop - task.start)
            work(buffer, task)
            self.give_back(task.stop - task.start, buffer)

        for_each(with_buffer, tasks, threads)


class _BlasLimit:
    """BLAS has one thread count for the process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit: Any = None


_blas_limit = functools.cache(_BlasLimit)


@functools.cache
def _blas() -> Any:
    with FORK_LOCK:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    """Keep matrix products within `threads` cores."""
    if threads >= cores():
        yield
        return
    state = _blas_limit()
    with state.lock:
        if not state.users:
            state.limit = _blas().limit(limits=threads)
        state.users += 1
    try:
        yield
    finally:
        with state.lock:
            state.users -= 1
            if not state.users:
                state.limit.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=FORK_LOCK.acquire, after_in_parent=FORK_LOCK.release, after_in_child=FORK_LOCK.release)
    # Neither the pool's threads nor a held lock survive a fork.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_blas_limit.cache_clear)
