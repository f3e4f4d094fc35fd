"""The disk space and the memory that it takes to turn snapshots into a result file."""

import math

import numpy as np

from ..space.box import Box
from .record import PIECE

_VALUE_TEXT = 20  # characters of a value in a .csv file, with its comma
CSV_PIECE = 2**17  # numbers that are formatted at a time, unless one row of the first axis has more
_FLOAT_IN_A_LIST, _STRING_IN_A_LIST = 40, 64  # bytes, besides the characters


def on_disk(suffix: str, box: Box, snapshots: int, itemsize: int) -> float:
    """The snapshots and the result, which for a moment exist side by side."""
    values = snapshots * box.size * itemsize
    if suffix == ".csv":
        return values + box.size * _line_length(box, snapshots)
    return values if suffix == ".npy" else 2 * values + 8 * sum(box.shape)


def in_memory(suffix: str, box: Box, snapshots: int, itemsize: int) -> float:
    row = math.prod(box.shape[1:])
    if suffix != ".csv":
        return 0 if suffix == ".npy" else 2 * itemsize * min(max(PIECE, row), box.size)
    columns = box.ndim + snapshots
    lines = min(max(CSV_PIECE // columns, row), box.size)
    # The text exists as lines, and joined.
    return lines * (columns * _FLOAT_IN_A_LIST + 8 * box.ndim + _STRING_IN_A_LIST + 2 * _line_length(box, snapshots))


def _line_length(box: Box, snapshots: int) -> float:
    # A coordinate that is round in binary prints short, so its length is sampled.
    places = (np.arange(min(n, 16)) + (box.centering == "cell") / 2 for n in box.shape)
    samples = (low + h * along for (low, _), h, along in zip(box.bounds, box.spacing, places, strict=True))
    coordinates = sum(len(",".join(map(repr, x.tolist()))) / len(x) for x in samples)
    return coordinates + snapshots * _VALUE_TEXT
