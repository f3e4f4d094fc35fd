"""Solution: the result of a run."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .grid import Grid
from .runtime import memory
from .runtime.entry import entry_point
from .runtime.types import Array, Json
from .space.box import box_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from .storage.record import Record


class Stats(dict[str, Any]):
    """steps, rejections, evaluations, route and method, as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"stats has no {name!r}; it has: {', '.join(self)}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The states ``u[i]`` of a run at the times ``t[i]``, as `solve` and `load` return them.

    Attributes
    ----------
    t : ndarray
        The times.
    u : ndarray
        The states, of shape ``(len(t), *u0.shape)``.
    grid : Grid
    stats : dict
        `steps`, `rejections`, `evaluations` (of the reaction, or else of the source), the transform `route`, and the
        `method` that was used last. They can be read as attributes too.
    parameters : dict
        alpha, sigma, scheme and form, and the options of the run that are numbers or names. The other options of
        the model are there if they were used, fields included.

    Examples
    --------
    >>> import fastfrac as ff
    >>> run = ff.solve(ff.FractionalDiffusion(ff.Grid(100), alpha=1.5), 1.0, t_end=2, dt=0.5, t_eval=[1, 2])
    >>> run.u.shape, run.stats.steps, run.parameters["method"]
    ((2, 100), 4, 'implicit-euler')
    """

    t: Array
    u: Array
    grid: Grid
    stats: Stats = field(default_factory=Stats)
    parameters: Json = field(default_factory=dict)

    @property
    def final(self) -> Array:
        """The last state.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.solve(ff.FractionalDiffusion(ff.Grid(2), alpha=2), 1.0, t_end=2, source=0.5).final
        array([2., 2.])
        """
        return self.u[-1, ...]

    @entry_point("self", "path")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file. One of that name is replaced, but only once the new one is complete.

        Parameters
        ----------
        path : str or path-like
            Its suffix gives the format. ".nc" (NetCDF) and ".npz" hold everything, and `load` reads them back.
            ".npy" holds u alone, and ".csv" the coordinates and a column for each time.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.solve(ff.FractionalDiffusion(ff.Grid(2), alpha=2), 1.0, t_end=2).save("run.csv")
        >>> with open("run.csv") as table:
        ...     print(table.read().split())
        ['x,u', '0.25,1.0', '0.75,1.0']
        """
        from .storage import paths, results

        results.save(paths.user_path(path), self._record(), self.u)

    def to_xarray(self) -> xarray.Dataset:
        """The run as the Dataset that a ".nc" file holds. It needs the netcdf extra.

        Returns
        -------
        xarray.Dataset
            The variable u on the coordinates t, x, y and z, with the parameters as attributes.

        Examples
        --------
        >>> import fastfrac as ff
        >>> run = ff.solve(ff.FractionalDiffusion(ff.Grid((4, 3)), alpha=2), 1.0, t_end=2)
        >>> run.to_xarray().u.dims
        ('t', 'x', 'y')
        """
        from .storage import netcdf

        box_of(self.grid).refuse_if_split("to_xarray")
        return netcdf.as_dataset(self._record(), self.u)

    @entry_point("self", "path")
    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw profiles in 1-D, images in 2-D, or planes through the extreme in 3-D. It needs the plot extra.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the picture. Without it the figure is pyplot's, to show or to change. A ".gif" is an
            animation of up to 100 times.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(100), alpha=1.5, scheme="centered")
        >>> figure = ff.solve(A, lambda x: x < 0.2, t_end=0.1, t_eval=[0, 0.01, 0.1]).plot("run.png")
        >>> len(figure.axes[0].lines)
        3
        """
        from . import plots

        box = box_of(self.grid)
        rows: dict[str, list[plots.Panel]] = {}
        for index in plots.times_to_draw(len(self.t), box.ndim, plots.is_moving(path)):
            for label, u in plots.fields_of(self.u[index], box.ndim).items():
                rows.setdefault(label, []).extend(plots.panels(box, self.t[index], u))
        if path is not None and plots.is_moving(path):
            figure, content = plots.animate(box, rows, self.parameters)
            if box.ranks.rank == 0:
                Path(path).write_bytes(content)
            return figure
        figure = plots.draw(box, rows, self.parameters, on_screen=path is None)
        if path is not None and box.ranks.rank == 0:
            figure.savefig(path)
        return figure

    def _record(self) -> Record:
        from .storage.record import Record

        u, box = self.u, box_of(self.grid)
        return Record(
            box, self.t, u.shape[1 : -box.ndim], u.dtype, self.parameters, self.stats, lambda i, rows: u[i][rows]
        )

    def __repr__(self) -> str:
        return f"<Solution up to t={self.t[-1]:g}, u of shape {self.u.shape}, {dict(self.stats)}>"


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a run that `Solution.save` or the command wrote.

    Parameters
    ----------
    path : str or path-like
        A ".nc" or ".npz" file. NetCDF is read by its labels, so it may have been changed with xarray.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import fastfrac as ff
    >>> ff.solve(ff.FractionalDiffusion(ff.Grid(8), alpha=1.5), 1.0, t_end=2).save("run.npz")
    >>> ff.load("run.npz").parameters["alpha"]
    1.5
    """
    from .storage import paths, results

    with results.open_run(paths.user_path(path)) as record:
        memory.require(math.prod(record.shape) * record.dtype.itemsize, str(path), "open a .nc file lazily with xarray")
        u = np.empty(record.shape, record.dtype)
        for index, rows, values in record.pieces():
            u[index][rows] = values
    return Solution(record.t, u, Grid(*record.box.arguments), Stats(record.stats), record.parameters)
