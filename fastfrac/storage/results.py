"""Saving and opening runs, in the format that the file's suffix names."""

import contextlib
import math
import os
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..runtime.threads import blocks
from ..runtime.types import Array
from ..space.box import AXIS_NAMES
from . import netcdf, netcdf_reading, npy, npz_reading
from .disk import sync_folder
from .record import DamagedFile, Record, Request, UnsuitableFile
from .sizes import CSV_PIECE


def _write_csv(file: IO[bytes], record: Record) -> None:
    """A row per point and a column per time: on one axis, the table that `fastfrac fit` reads."""
    box, times = record.box, record.t.tolist()
    if record.batch or record.dtype.kind == "c":
        raise ValueError("a .csv file holds one real field per time; save batches and complex data as .npz or .nc")
    labels = [*AXIS_NAMES[: box.ndim], *(["u"] if len(times) == 1 else (f"t={t!r}" for t in times))]
    file.write(f"{','.join(labels)}\n".encode())
    first, *others = box.lines
    for rows in blocks(first.n, CSV_PIECE // (len(labels) * math.prod(box.shape[1:]))):
        points = np.meshgrid(first.points(rows), *(line.points(slice(0, line.n)) for line in others), indexing="ij")
        columns = [
            column.ravel().tolist() for column in (*points, *(record.read((i,), rows) for i in range(len(times))))
        ]
        file.write("".join(",".join(map(repr, row)) + "\n" for row in zip(*columns, strict=True)).encode())


WRITERS = {".nc": netcdf.write, ".npz": npy.write_npz, ".npy": npy.write_npy, ".csv": _write_csv}
READERS = {**dict.fromkeys((".nc", ".nc4", ".cdf"), netcdf_reading.open_run), ".npz": npz_reading.open_run}


def check_folder(path: Path) -> None:
    """Raise now what writing to `path` would raise later."""
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; name a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write {path}: the folder {path.parent} is not writable")


def writer_for(path: Path) -> Callable[[IO[bytes], Record], None]:
    check_folder(path)
    suffix = path.suffix.lower()
    if suffix not in WRITERS:
        raise ValueError(f"cannot tell the format of {path}; end its name in one of: {', '.join(WRITERS)}")
    if suffix == ".nc":
        netcdf.library()
    return WRITERS[suffix]


@contextlib.contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    draft = draft or _beside(path)
    try:
        with open(draft, "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _beside(path: Path) -> Path:
    return path.with_name(f".fastfrac-{uuid.uuid4().hex[:12]}.tmp")


def save(path: Path, record: Record, u: Array) -> None:
    """Write `record`, whose values are `u`; on a distributed grid, this rank's part of them."""
    box, ranks = record.box, record.box.ranks

    def write(source: Record) -> None:
        writer = writer_for(path)
        with replacing(path) as file:
            writer(file, source)

    if ranks.size == 1:
        write(record)
        return
    ranks.from_first(lambda: writer_for(path))
    spool = npy.ArrayFile(ranks.from_first(lambda: _beside(path)), record.shape, record.dtype, box.ndim)
    try:
        ranks.from_first(spool.create)
        for index in np.ndindex(record.shape[: -box.ndim]):
            ranks.write_in_turns(partial(spool.write, index, box.local_slice[0].start, u[index]), u[index].nbytes)
        ranks.from_first(lambda: write(replace(record, read=spool.read)))
    finally:
        spool.path.unlink(missing_ok=True)


@contextlib.contextmanager
def open_run(path: Path, request: Request = Request()) -> Iterator[Record]:  # noqa: B008
    if path.suffix.lower() not in READERS:
        raise ValueError(f"{path} is not a saved run; only .nc and .npz files keep the grid and parameters")
    with open(path, "rb"):  # a missing or forbidden file raises its own error
        pass
    with contextlib.ExitStack() as stack:
        with _reading(path):
            record = stack.enter_context(READERS[path.suffix.lower()](path, request))

        def read(index: tuple[int, ...], rows: slice) -> Array:
            with _reading(path):
                return record.read(index, rows)

        yield replace(record, read=read)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Bad bytes come out of the libraries as errors of every kind."""
    try:
        yield
    except (UnsuitableFile, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DamagedFile(f"{path} is truncated or damaged ({' '.join(str(error).split())})") from error
