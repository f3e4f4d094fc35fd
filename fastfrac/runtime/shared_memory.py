"""An array that all the ranks on one machine read and write.

MPI's own windows must be freed by all ranks at once, which garbage collection cannot promise, and they live in
/dev/shm, which a container keeps small. So this is an anonymous file of Linux, which goes with its last user.
"""

import contextlib
import math
import mmap
import os

import numpy as np

from .ranks import Ranks
from .types import Array, DType


def shared_array(ranks: Ranks, shape: tuple[int, ...], dtype: DType) -> Array | None:
    """None on all ranks, unless all can reach it. It takes no memory until it is written."""
    size = math.prod(shape) * dtype.itemsize
    with contextlib.ExitStack() as files:
        address = ranks.from_first(lambda: _create(size, files))
        memory = address and _map(*address, size)
        if ranks.anywhere(not memory) or not memory:
            return None
    return np.frombuffer(memory, dtype).reshape(shape)


def _create(size: int, files: contextlib.ExitStack) -> tuple[str, str] | None:
    """The file's path and its name."""
    name = f"fastfrac-{os.urandom(16).hex()}"
    try:
        file = os.memfd_create(name)
        files.callback(os.close, file)
        os.ftruncate(file, size)
    except (AttributeError, OSError):
        return None
    return f"/proc/{os.getpid()}/fd/{file}", name


def _map(path: str, name: str, size: int) -> mmap.mmap | None:
    try:
        if name not in os.readlink(path):  # on another machine, or in another container, it is some other file
            return None
        with open(path, "r+b") as file:
            return mmap.mmap(file.fileno(), size)
    except OSError:
        return None
