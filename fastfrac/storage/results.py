"""Saving and opening runs, in the format that the file's suffix names."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..runtime.types import Array
from . import fields, npy
from .disk import sync_folder
from .formats import format_of, suffixes
from .record import DamagedFile, Record, Request, UnsuitableFile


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
    entry = format_of(path)
    if entry.write is None:
        raise ValueError(f"cannot tell the format of {path}; end its name in one of: {suffixes()}")
    entry.load_library()
    return entry.write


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
    ranks.from_first(lambda: bool(writer_for(path)))
    record = replace(record, parameters=fields.gathered(record.parameters, ranks))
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
    if (reader := format_of(path).read) is None:
        raise ValueError(f"{path} is not a saved run; the formats that keep the grid are {suffixes(must_read=True)}")
    with open(path, "rb"):  # a missing or forbidden file raises its own error
        pass
    with contextlib.ExitStack() as stack:
        opening = reader(path, request)
        with _reading(path):
            record = stack.enter_context(opening)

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
