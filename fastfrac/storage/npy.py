"""NumPy's .npy and .npz formats, a piece at a time. Nothing is ever unpickled."""

import io
import math
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from ..runtime.types import Array, DType
from ..space.box import AXIS_NAMES
from .record import DamagedFile, Record


def _header(shape: tuple[int, ...], dtype: DType) -> bytes:
    text = io.BytesIO()
    np.lib.format.write_array_header_1_0(text, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return text.getvalue()


class Layout:
    """Where the values of a C-ordered .npy stream lie. Its last `ndim` axes are a grid's."""

    def __init__(self, shape: tuple[int, ...], dtype: DType, start: int, ndim: int) -> None:
        self.shape, self.dtype, self._start, self._ndim = shape, dtype, start, ndim

    def offset(self, index: tuple[int, ...], row: int) -> int:
        outer, inner = (self.shape[: len(self.shape) - self._ndim + 1], self.shape[len(self.shape) - self._ndim + 1 :])
        return self._start + int(np.ravel_multi_index((*index, row), outer)) * math.prod(inner) * self.dtype.itemsize

    def read(self, file: IO[bytes], index: tuple[int, ...], rows: slice) -> Array:
        values = np.empty((rows.stop - rows.start, *self.shape[len(self.shape) - self._ndim + 1 :]), self.dtype)
        file.seek(self.offset(index, rows.start))
        raw = values.reshape(-1).view(np.uint8)
        for start in range(0, len(raw), 2**23):
            part = raw[start : start + 2**23]
            if file.readinto(part) != len(part):  # type: ignore[attr-defined]
                raise DamagedFile("it ends before its last value")
        return values


class ArrayFile:
    """A .npy file in which each rank reads and writes its own rows.

    It is not memory-mapped: a mapping would count as memory in use, and a full disk would kill the process.
    """

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DType, ndim: int) -> None:
        self.path, self._header = path, _header(shape, dtype)
        self._layout = Layout(shape, dtype, len(self._header), ndim)

    def create(self) -> None:
        self.path.write_bytes(self._header)

    def write(self, index: tuple[int, ...], first_row: int, values: Array) -> None:
        with open(self.path, "r+b") as file:
            file.seek(self._layout.offset(index, first_row))
            file.write(np.ascontiguousarray(values, self._layout.dtype).data)

    def read(self, index: tuple[int, ...], rows: slice) -> Array:
        with open(self.path, "rb") as file:
            return self._layout.read(file, index, rows)

    def sync(self) -> None:
        with open(self.path, "r+b") as file:
            os.fsync(file.fileno())


def _stream(file: IO[bytes], shape: tuple[int, ...], dtype: DType, pieces: Iterable[Array]) -> None:
    file.write(_header(shape, dtype))
    for piece in pieces:
        file.write(np.ascontiguousarray(piece, dtype).data)


def write_npy(file: IO[bytes], record: Record) -> None:
    shape = record.shape[1:] if len(record.t) == 1 else record.shape
    _stream(file, shape, record.dtype, (values for *_, values in record.pieces()))


def write_npz(file: IO[bytes], record: Record) -> None:
    with zipfile.ZipFile(file, "w") as archive:

        def add(name: str, shape: tuple[int, ...], dtype: DType, pieces: Iterable[Array]) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _stream(member, shape, dtype, pieces)

        small = {"format_version": record.version, "header": record.header(), "t": record.t}
        for name, value in (small | record.arrays).items():
            array = np.asarray(value)
            add(name, array.shape, array.dtype, [array])
        for axis, n in enumerate(record.box.shape):
            add(AXIS_NAMES[axis], (n,), np.dtype(float), (points for _, points in record.coordinates(axis)))
        add("u", record.shape, record.dtype, (values for *_, values in record.pieces()))
