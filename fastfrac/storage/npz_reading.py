"""Reading a run from a .npz archive, a piece at a time. Nothing is ever unpickled."""

import contextlib
import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from .npy import Layout
from .record import DamagedFile, Record, Request, UnsuitableFile, check_version, from_header

_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and of an extra field


class _Member:
    """One array of the archive."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._info = archive, archive.getinfo(f"{name}.npy")
        with archive.open(self._info) as stream:
            is_old = np.lib.format.read_magic(stream) == (1, 0)
            parse = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
            self.shape, self.fortran_order, self.dtype = parse(stream)
            self._start = stream.tell()
        if self.dtype.hasobject or self._start + math.prod(self.shape) * self.dtype.itemsize != self._info.file_size:
            raise DamagedFile(f"{name} does not hold the {self.shape} plain values that it claims")

    def whole(self) -> Array:
        memory.require(self._info.file_size, f"reading {self._info.filename}")
        with self._archive.open(self._info) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    def verify(self) -> None:
        """zipfile checks the CRC of a member that is read from end to end."""
        with self._archive.open(self._info) as stream:
            while stream.read(2**22):
                pass

    @contextlib.contextmanager
    def opened(self, path: Path) -> Iterator[tuple[IO[bytes], int]]:
        """A stream to seek in, and where the values start in it."""
        if self._info.compress_type != zipfile.ZIP_STORED:
            with self._archive.open(self._info) as stream:
                yield stream, self._start
            return
        # Not through zipfile, whose seek in a stored member goes to the wrong place in Python 3.12.1 and 3.13.0.
        with open(path, "rb") as file:
            file.seek(self._info.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            yield file, file.tell() + sum(lengths) + self._start


@contextlib.contextmanager
def open_run(path: Path, request: Request) -> Iterator[Record]:
    with open(path, "rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise UnsuitableFile(f"{path} is not a .npz archive")
    with zipfile.ZipFile(path) as archive:
        has_version = "format_version.npy" in archive.namelist()
        check_version(path, _Member(archive, "format_version").whole() if has_version else None)
        u, header, t = _Member(archive, "u"), str(_Member(archive, "header").whole()), _Member(archive, "t").whole()
        in_memory = u.whole() if u.fortran_order else None
        if request.verify:
            u.verify()
        with u.opened(path) as (stream, start):

            def read(index: tuple[int, ...], rows: slice) -> Array:
                if in_memory is not None:
                    return np.array(in_memory[index][rows], order="C")
                return Layout(u.shape, u.dtype, start, len(u.shape) - len(index)).read(stream, index, rows)

            record = from_header(header, t, u.shape, u.dtype, read, lambda name: _Member(archive, name).whole())
            if request.verify:
                _check_coordinates(path, archive, record)
            yield record


def _check_coordinates(path: Path, archive: zipfile.ZipFile, record: Record) -> None:
    for axis, name in enumerate(AXIS_NAMES[: record.box.ndim]):
        if f"{name}.npy" not in archive.namelist():
            continue
        member, slack = _Member(archive, name), 0.01 * record.box.spacing[axis]
        with member.opened(path) as (stream, start):
            layout = Layout(member.shape, member.dtype, start, 1)
            if member.shape != record.box.shape[axis : axis + 1] or not all(
                np.allclose(layout.read(stream, (), part), points, 1e-6, slack)
                for part, points in record.coordinates(axis)
            ):
                raise UnsuitableFile(
                    f"{path}: {name} has changed since the run was saved, and no longer fits the grid in its header; "
                    "save changed data as .nc, or its values as .npy"
                )
