"""The table of file formats, by suffix."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ..space.box import Box
from . import csv, netcdf, netcdf_reading, npy, npz_reading
from .record import PIECE, Record, Request

Size = Callable[[Box, int, int], float]  # bytes, for a box, a number of snapshots and the size of a value


def _binary_size(box: Box, snapshots: int, itemsize: int) -> float:
    return snapshots * box.size * itemsize + 8 * sum(box.shape)


def _two_pieces(box: Box, snapshots: int, itemsize: int) -> float:
    return 2 * itemsize * min(max(PIECE, math.prod(box.shape[1:])), box.size)


@dataclass(frozen=True)
class Format:
    write: Callable[[IO[bytes], Record], None] | None
    read: Callable[[Path, Request], AbstractContextManager[Record]] | None = None
    size: Size = _binary_size  # on disk, besides the snapshots that it is made from
    memory: Size = _two_pieces  # that writing takes
    load_library: Callable[[], object] = lambda: None  # raises before a run what writing would raise after it
    has_variables: bool = False  # to choose between


FORMATS = {
    ".nc": Format(netcdf.write, netcdf_reading.open_run, load_library=netcdf.library, has_variables=True),
    ".npz": Format(npy.write_npz, npz_reading.open_run),
    ".npy": Format(npy.write_npy, size=lambda *_: 0, memory=lambda *_: 0),  # the snapshots are this file already
    ".csv": Format(csv.write, size=csv.size, memory=csv.memory),
    **dict.fromkeys((".nc4", ".cdf"), Format(None, netcdf_reading.open_run, has_variables=True)),
}


def format_of(path: Path) -> Format:
    """An unknown suffix has a format that can be neither written nor read."""
    return FORMATS.get(path.suffix.lower(), Format(None))


def suffixes(must_read: bool = False) -> str:
    """Those that can be written."""
    return ", ".join(suffix for suffix, entry in FORMATS.items() if entry.write and (entry.read or not must_read))
