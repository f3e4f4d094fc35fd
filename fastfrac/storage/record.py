"""What a stored run holds, whatever the file format."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import SupportsInt

import numpy as np

from ..runtime.threads import blocks
from ..runtime.types import Array, DType, Json
from ..space.box import Boundary, Box
from ..version import __version__
from . import fields

FORMAT_VERSION = 2  # the newest. A file that needs nothing of it is written as version 1
PIECE = 2**20  # values written at a time


class DamagedFile(ValueError):
    """The file is cut short, or its bytes have changed."""


class UnsuitableFile(ValueError):
    """The file is whole, but does not hold what is needed."""


@dataclass(frozen=True)
class Request:
    """What the caller wants of a file. The walls and the centering serve only where the file names none."""

    verify: bool = True  # the checksums of values that are not read, too
    any_variable: bool = False  # also from a file that fastfrac did not write
    variable: str | None = None
    centering: str | None = None
    boundary: Boundary = "neumann"


@dataclass(frozen=True)
class Record:
    """A run whose states are read on demand, so that it need not fit in memory."""

    box: Box
    t: Array
    batch: tuple[int, ...]  # the axes between time and space
    dtype: DType
    parameters: Json
    stats: Json
    # From an index into time and the batch, and a slice of the first grid axis, to those values.
    read: Callable[[tuple[int, ...], slice], Array]
    has_bounds: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.t), *self.batch, *self.box.shape)

    @property
    def arrays(self) -> dict[str, Array]:
        """Those among the parameters."""
        return fields.separated(self.parameters)[1]

    @property
    def version(self) -> int:
        return 2 if self.arrays or "time_order" in self.parameters else 1

    def pieces(self) -> Iterator[tuple[tuple[int, ...], slice, Array]]:
        """All values, in C order."""
        for index in np.ndindex(len(self.t), *self.batch):
            for rows in blocks(self.box.shape[0], PIECE // math.prod(self.box.shape[1:])):
                yield index, rows, self.read(index, rows)

    def coordinates(self, axis: int) -> Iterator[tuple[slice, Array]]:
        line = self.box.lines[axis]
        return ((part, line.points(part)) for part in blocks(line.n, PIECE))

    def header(self) -> str:
        box = {name: getattr(self.box, name) for name in ("shape", "bounds", "boundary", "centering")}
        parameters, _ = fields.separated(self.parameters)
        return json.dumps({"written_by": __version__, "grid": box, "parameters": parameters, "stats": self.stats})


def check_version(path: object, version: SupportsInt | None) -> None:
    if version is None:
        raise UnsuitableFile(f"{path} was not saved by fastfrac: it has no format_version; pass a plain array as .npy")
    if int(version) > FORMAT_VERSION:
        raise UnsuitableFile(
            f"{path} has format version {int(version)}, newer than the {FORMAT_VERSION} that fastfrac "
            f"{__version__} reads; upgrade fastfrac"
        )


def from_header(
    header: str,
    t: Array,
    shape: tuple[int, ...],
    dtype: DType,
    read: Callable[[tuple[int, ...], slice], Array],
    read_array: Callable[[str], Array | None] = lambda name: None,
) -> Record:
    items = json.loads(header)
    box = Box(**items["grid"])
    record = Record(
        box, t, shape[1 : -box.ndim], dtype, fields.joined(items["parameters"], read_array), items["stats"], read
    )
    if record.shape != shape or dtype.kind not in "fc" or not len(t):
        raise DamagedFile(f"u has shape {shape} and dtype {dtype}, which do not fit its times and grid")
    return record
