"""Grid: the box, its walls and its points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .runtime import checks
from .runtime.entry import entry_point
from .runtime.types import Array
from .space import series
from .space.box import Boundary, Bounds, Box, Shape
from .space.points import release

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Grid:
    """Evenly spaced points in a box of one to three axes, with a wall at each end of each axis.

    A grid is immutable. A field on it is an array whose last axes have the grid's shape; leading axes are a batch.

    Parameters
    ----------
    shape : int or tuple of int
        The number of points along each of one to three axes.
    bounds : (float, float) or list of them, default (0, 1)
        The places of the walls: one (low, high) for all axes, or a pair per axis.
    boundary : str or list of str, default "neumann"
        The kind of walls, for all axes or per axis: "neumann" (or "reflecting"), "dirichlet" (or "absorbing"),
        "neumann-dirichlet" and "dirichlet-neumann" (the low wall first), or "periodic".
    centering : {"cell", "node"}, default "cell"
        "cell" puts the points at low + (j + 1/2) h. "node" puts them where `np.linspace` does, without the
        end point on a periodic axis. A node on an absorbing wall is 0 in every result.
    comm : mpi4py communicator, optional
        Splits the first axis over its ranks. Every array is then the rank's own part, and every call is collective.

    Attributes
    ----------
    shape, bounds, boundary, spacing : tuple
        An entry for each axis.
    ndim, size : int
        The number of axes, and of points.
    centering, comm
        As given.
    local_shape, local_slice : tuple
        This rank's part, which is `whole[grid.local_slice]`. Without `comm` it is the whole grid.

    Examples
    --------
    >>> import fastfrac as ff
    >>> ff.Grid(4, bounds=(0, 2)).x
    array([0.25, 0.75, 1.25, 1.75])
    >>> plate = ff.Grid((200, 100), bounds=[(0, 2), (0, 1)], boundary=["absorbing", "periodic"])
    >>> plate.spacing
    (0.01, 0.01)
    """

    shape: tuple[int, ...]
    bounds: tuple[tuple[float, float], ...]
    boundary: tuple[str, ...]
    spacing: tuple[float, ...]
    ndim: int
    size: int
    centering: str
    comm: Comm | None
    local_shape: tuple[int, ...]
    local_slice: tuple[slice, ...]
    _box: Box

    def __init__(
        self,
        shape: Shape,
        bounds: Bounds = (0.0, 1.0),
        boundary: Boundary = "neumann",
        centering: str = "cell",
        comm: Comm | None = None,
    ) -> None:
        box = Box(shape, bounds, boundary, centering, comm)
        vars(self).update({name: getattr(box, name) for name in Grid.__annotations__ if name != "_box"}, _box=box)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The points of each axis, as read-only 1-D arrays.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.Grid((2, 3), centering="node").axes
        (array([0., 1.]), array([0. , 0.5, 1. ]))
        """
        return self._box.axes

    @property
    def coords(self) -> tuple[Array, ...]:
        """The points of each axis, shaped so that a formula in them gives a field.

        Examples
        --------
        >>> import fastfrac as ff
        >>> x, y = ff.Grid((2, 3), centering="node").coords
        >>> x + y
        array([[0. , 0.5, 1. ],
               [1. , 1.5, 2. ]])
        """
        return self._box.coords

    @property
    def x(self) -> Array:
        """The points of a 1-D grid.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.Grid(2).x
        array([0.25, 0.75])
        """
        if self.ndim > 1:
            raise AttributeError(f"x exists on 1-D grids only; with {self.ndim} axes use coords or axes")
        return self.axes[0]

    @entry_point("u")
    def integrate(self, u: ArrayLike) -> Array:
        """The integral of u over the box: by the midpoint rule on cells, and by the trapezoid rule on nodes.

        Parameters
        ----------
        u : array_like
            A field, or a batch of them.

        Returns
        -------
        float or ndarray
            One number for each field. Under MPI it is that of the whole box, on every rank.

        Examples
        --------
        >>> import fastfrac as ff
        >>> grid = ff.Grid(8, bounds=(0, 2))
        >>> print(grid.integrate(grid.x))
        2.0
        """
        return self._box.integrate(self._box.field(u))

    @entry_point()
    def point(self, *x: float, mass: float = 1.0) -> Array:
        """A point release, shared between the nearest points so that its mass and its centre are right.

        Parameters
        ----------
        *x : float
            Its place, a number for each axis. Between a wall and the first cell's centre, that cell gets it all.
        mass : float, default 1
            Its integral. What falls on a node of an absorbing wall is lost in a run.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.Grid(4, bounds=(0, 4)).point(1.75, mass=2)
        array([0. , 1.5, 0.5, 0. ])
        """
        return release(self._box, x, checks.real("mass", mass))

    @entry_point("u")
    def extend(self, u: ArrayLike, pad: int) -> Array:
        """u continued past every wall as the operator sees it: evenly, oddly or periodically.

        Parameters
        ----------
        u : array_like
            A field, or a batch of them.
        pad : int
            How many points to add beyond each wall.

        Returns
        -------
        ndarray
            With 2 * pad more points along each axis of the grid.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.Grid(3, boundary="neumann-dirichlet").extend([1, 2, 3], pad=2)
        array([ 2.,  1.,  1.,  2.,  3., -3., -2.])
        """
        self._box.refuse_if_split("extend")
        return self._box.extend(self._box.field(u), checks.whole("pad", pad, least=0))

    @entry_point("u", "points")
    def interpolate(self, u: ArrayLike, *points: ArrayLike) -> Array:
        """The cosine, sine or Fourier series of u at any points. It costs their number times the grid's size.

        Parameters
        ----------
        u : array_like
            A field, or a batch of them.
        *points : array_like
            One array of coordinates for each axis. They broadcast against each other.

        Returns
        -------
        float or ndarray
            The axes of the batch, and then those of the points.

        Examples
        --------
        >>> import numpy as np
        >>> import fastfrac as ff
        >>> grid = ff.Grid(8)
        >>> grid.interpolate(np.cos(np.pi * grid.x), [0, 1 / 3]).round(12)
        array([1. , 0.5])
        """
        self._box.refuse_if_split("interpolate")
        if len(points) != self.ndim:
            raise TypeError(f"points must be one array per axis: expected {self.ndim}, got {len(points)}")
        where = [checks.finite("points", checks.numeric("points", along)) for along in points]
        if any(np.iscomplexobj(along) for along in where):
            raise TypeError("points must be real, got complex values")
        return series.evaluate(self._box.lines, self._box.field(u), np.broadcast_arrays(*where))[()]

    @entry_point("u")
    def gather(self, u: ArrayLike) -> Array | None:
        """The whole of a field that is split over MPI ranks.

        Parameters
        ----------
        u : array_like
            This rank's part of a field, or of a batch of them.

        Returns
        -------
        ndarray or None
            The whole array on rank 0, and None on the other ranks. Without `comm` it is a copy of u.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.Grid(3).gather([1, 2, 3])
        array([1., 2., 3.])
        """
        return self._box.gather(self._box.field(u))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Grid is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._box == other._box

    def __hash__(self) -> int:
        return hash(self._box)

    def __reduce__(self) -> tuple[object, ...]:
        return Grid, self._box.arguments

    def __repr__(self) -> str:
        return repr(self._box)
