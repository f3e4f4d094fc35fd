"""Results as a text table."""

import math
from typing import IO

import numpy as np

from ..runtime.threads import blocks
from ..space.box import AXIS_NAMES, Box
from .record import Record

_VALUE_TEXT = 20  # characters of a value in a .csv file, with its comma
_PIECE = 2**17  # numbers that are formatted at a time, unless one row of the first axis has more
_FLOAT_IN_A_LIST, _STRING_IN_A_LIST = 40, 64  # bytes, besides the characters


def write(file: IO[bytes], record: Record) -> None:
    """A row per point and a column per time: on one axis, the table that `fastfrac fit` reads."""
    box, times = record.box, record.t.tolist()
    if record.batch or record.dtype.kind == "c":
        raise ValueError("a .csv file holds one real field per time; save batches and complex data as .npz or .nc")
    labels = [*AXIS_NAMES[: box.ndim], *(["u"] if len(times) == 1 else (f"t={t!r}" for t in times))]
    file.write(f"{','.join(labels)}\n".encode())
    first, *others = box.lines
    for rows in blocks(first.n, _PIECE // (len(labels) * math.prod(box.shape[1:]))):
        points = np.meshgrid(first.points(rows), *(line.points(slice(0, line.n)) for line in others), indexing="ij")
        columns = [
            column.ravel().tolist() for column in (*points, *(record.read((i,), rows) for i in range(len(times))))
        ]
        file.write("".join(",".join(map(repr, row)) + "\n" for row in zip(*columns, strict=True)).encode())


def size(box: Box, snapshots: int, itemsize: int) -> float:
    return box.size * _line_length(box, snapshots)


def memory(box: Box, snapshots: int, itemsize: int) -> float:
    row = math.prod(box.shape[1:])
    columns = box.ndim + snapshots
    lines = min(max(_PIECE // columns, row), box.size)
    # The text exists as lines, and joined.
    return lines * (columns * _FLOAT_IN_A_LIST + 8 * box.ndim + _STRING_IN_A_LIST + 2 * _line_length(box, snapshots))


def _line_length(box: Box, snapshots: int) -> float:
    # A coordinate that is round in binary prints short, so its length is sampled.
    places = (np.arange(min(n, 16)) + (box.centering == "cell") / 2 for n in box.shape)
    samples = (low + h * along for (low, _), h, along in zip(box.bounds, box.spacing, places, strict=True))
    coordinates = sum(len(",".join(map(repr, x.tolist()))) / len(x) for x in samples)
    return coordinates + snapshots * _VALUE_TEXT
