"""Refusing a job that cannot fit, before it allocates."""

import math
import sys

import numpy as np

from . import cgroups
from .threads import FORK_LOCK

# Asking the system costs more than a small job does.
_ALWAYS_FITS = 2**26


def require(size: float, job: str, remedy: str = "use fewer points", processes: int = 1) -> None:
    """Raise MemoryError unless `size` more bytes are to be had, by each of so many processes on this machine."""
    if size * processes > _ALWAYS_FITS:
        for need, free in ((size * processes, available()), (size, _free_under_ulimit())):
            if need > free:
                raise MemoryError(f"{job} needs {describe(need)} of memory, but {describe(free)} is free; {remedy}")


def keep_freed_blocks() -> None:
    """Stop glibc from handing the temporaries of a function back to the system after every call.

    Touching them anew can cost twice as much as the function. Once glibc has seen a large block freed, it keeps
    blocks up to that size, and this one is never touched.
    """
    np.empty(2**25 - 2**13, np.uint8)


def describe(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1024 or unit == "PiB":
            break
        size /= 1024
    return f"{size:.4g} {unit}"


def available() -> float:
    """The bytes that the machine and this process's control groups can still give."""
    return min(_free_on_the_machine(), cgroups.free_memory())


def _free_on_the_machine() -> float:
    # Importing psutil takes as long as a large solve can, and Linux has the answer ready.
    for line in cgroups.read_lines("/proc/meminfo"):
        if line.startswith("MemAvailable:"):
            return 1024 * float(line.split()[1])
    with FORK_LOCK:
        import psutil
    return float(psutil.virtual_memory().available)


def _free_under_ulimit() -> float:
    """What `ulimit -v` and `ulimit -d` leave of this process's own address space."""
    if sys.platform == "win32":
        return math.inf
    try:
        import resource
    except ImportError:
        return math.inf
    free = math.inf
    for kind, usage in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with FORK_LOCK:
                import psutil
            free = min(free, max(limit - getattr(psutil.Process().memory_info(), usage, 0), 0))
    return free
