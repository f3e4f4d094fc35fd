"""The result of a run."""

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from . import memory
from .checks import Array
from .grid import Grid
from .underflow import ignoring_underflow

if TYPE_CHECKING:
    import xarray

    from .storage.record import Record


class Stats(dict[str, Any]):
    """steps, rejections, evaluations and route, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"stats has no {name!r}; it has: {', '.join(self)}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The states `u[i]` at the times `t[i]`, with the `parameters` of the run that gave them."""

    t: Array
    u: Array
    grid: Grid
    stats: Stats = field(default_factory=Stats)
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def final(self) -> Array:
        return self.u[-1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .nc or .npz file, which `load` reads back, or bare values as .npy or .csv.

        A file of that name is replaced, but only once the new one is complete.
        """
        from .storage import paths, results

        results.save(paths.user_path(path), self._record(), self.u)

    def to_xarray(self) -> "xarray.Dataset":
        """The Dataset that a .nc file of this run holds."""
        from .storage import netcdf

        self.grid._refuse_if_split("to_xarray")
        return netcdf.as_dataset(self._record(), self.u)

    def _record(self) -> "Record":
        from .storage.record import Record

        u, batch = self.u, self.u.shape[1 : -self.grid.ndim]
        return Record(self.grid, self.t, batch, u.dtype, self.parameters, self.stats, lambda i, rows: u[i][rows])

    @ignoring_underflow
    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw profiles in 1-D, images in 2-D or slices in 3-D, and return the matplotlib Figure.

        With a path the figure is saved there; without one it is pyplot's, to show or to change.
        """
        from . import plots

        rows: dict[str, list[plots.Panel]] = {}
        for index in plots.times_to_draw(len(self.t), self.grid.ndim):
            for label, u in plots.fields_of(self.u[index], self.grid.ndim).items():
                rows.setdefault(label, []).extend(plots.panels(self.grid, self.t[index], u))
        figure = plots.draw(self.grid, rows, self.parameters, on_screen=path is None)
        if path is not None:
            self.grid._team.on_first(lambda: figure.savefig(path))
        return figure

    def __repr__(self) -> str:
        return f"<Solution up to t={self.t[-1]:g}, u of shape {self.u.shape}, {dict(self.stats)}>"


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a .nc or .npz file written by Solution.save or by the command."""
    from .storage import paths, results

    with results.open_run(paths.user_path(path)) as record:
        memory.require(math.prod(record.shape) * record.dtype.itemsize, str(path), "open a .nc file lazily with xarray")
        u = np.empty(record.shape, record.dtype)
        for index, rows, values in record.pieces():
            u[index][rows] = values
    return Solution(record.t, u, record.grid, Stats(record.stats), record.parameters)
