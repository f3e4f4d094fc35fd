"""Refusing a job that cannot fit, before it allocates."""

import os

# Asking the system costs more than a small job does.
_ALWAYS_FITS = 2**26


def require(size: float, job: str, remedy: str = "use fewer points") -> None:
    """Raise MemoryError unless `size` more bytes are to be had."""
    if size > _ALWAYS_FITS and size > (free := available()):
        raise MemoryError(f"{job} needs {describe(size)} of memory, but {describe(free)} is free; {remedy}")


def describe(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1024 or unit == "PiB":
            break
        size /= 1024
    return f"{size:.4g} {unit}"


def available() -> float:
    """The bytes that the machine and this process's container can still give."""
    free = _entry("/proc/meminfo", "MemAvailable:") * 1024
    if free == float("inf") and hasattr(os, "sysconf"):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = _entry("/sys/fs/cgroup/memory.max", "")
    used = _entry("/sys/fs/cgroup/memory.stat", "anon ")
    return min(free, limit - used) if used < limit else free


def _entry(path: str, key: str) -> float:
    try:
        with open(path) as lines:
            return next(float(line[len(key) :].split()[0]) for line in lines if line.startswith(key))
    except (OSError, ValueError, StopIteration):
        return float("inf")
