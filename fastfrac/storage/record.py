"""What a stored run holds, whatever the file format."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from ..grid import Grid
from ..threads import blocks
from ..version import __version__

FORMAT_VERSION = 1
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
    boundary: str | list[str] = "neumann"


@dataclass(frozen=True)
class Record:
    """A run whose states are read on demand, so that it need not fit in memory."""

    grid: Grid
    t: Array
    batch: tuple[int, ...]  # the axes between time and space
    dtype: np.dtype[Any]
    parameters: dict[str, Any]
    stats: dict[str, Any]
    # From an index into time and the batch, and a slice of the first grid axis, to those values.
    read: Callable[[tuple[int, ...], slice], Array]
    has_bounds: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.t), *self.batch, *self.grid.shape)

    def pieces(self) -> Iterator[tuple[tuple[int, ...], slice, Array]]:
        """All values, in C order."""
        for index in np.ndindex(len(self.t), *self.batch):
            for rows in blocks(self.grid.shape[0], PIECE // math.prod(self.grid.shape[1:])):
                yield index, rows, self.read(index, rows)

    def coordinates(self, axis: int) -> Iterator[tuple[slice, Array]]:
        line = self.grid._lines[axis]
        return ((part, line.points(part)) for part in blocks(line.n, PIECE))

    def header(self) -> str:
        grid = {name: getattr(self.grid, name) for name in ("shape", "bounds", "boundary", "centering")}
        return json.dumps({"written_by": __version__, "grid": grid, "parameters": self.parameters, "stats": self.stats})


def check_version(path: object, version: Any) -> None:
    if version is None:
        raise UnsuitableFile(f"{path} was not saved by fastfrac: it has no format_version; pass a plain array as .npy")
    if int(version) > FORMAT_VERSION:
        raise UnsuitableFile(
            f"{path} has format version {int(version)}, newer than the {FORMAT_VERSION} that fastfrac "
            f"{__version__} reads; upgrade fastfrac"
        )


def from_header(
    header: str, t: Array, shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[tuple[int, ...], slice], Array]
) -> Record:
    fields = json.loads(header)
    grid = Grid(**fields["grid"])
    record = Record(grid, t, shape[1 : -grid.ndim], dtype, fields["parameters"], fields["stats"], read)
    if record.shape != shape or dtype.kind not in "fc" or not len(t):
        raise DamagedFile(f"u has shape {shape} and dtype {dtype}, which do not fit its times and grid")
    return record
