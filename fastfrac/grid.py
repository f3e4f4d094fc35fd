"""The box, its walls and its points."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, labelled, memory, series
from .checks import Array
from .ranks import Team, row_count
from .threads import cached_property
from .underflow import ignoring_underflow
from .walls import BOUNDARIES, CENTERINGS, WALLS, Line, boundary_name

AXIS_NAMES = "xyz"


class Grid:
    """Evenly spaced points in a box of one to three axes. Immutable.

    shape: an int, or a tuple of one to three ints.
    bounds: one (low, high) for all axes, or a list with a pair per axis.
    boundary: one name for all axes, or a list with a name per axis: "neumann", "dirichlet",
        "neumann-dirichlet", "dirichlet-neumann" (low wall first) or "periodic".
    centering: "cell" for the points low + (j + 1/2) h, or "node" for those of np.linspace.
    comm: an mpi4py communicator, over whose ranks the first axis is split.
    """

    shape: tuple[int, ...]
    bounds: tuple[tuple[float, float], ...]
    boundary: tuple[str, ...]
    centering: str
    comm: Any
    local_slice: tuple[slice, ...]
    local_shape: tuple[int, ...]
    _lines: tuple[Line, ...]
    _team: Team

    def __init__(
        self,
        shape: int | tuple[int, ...],
        bounds: Any = (0.0, 1.0),
        boundary: Any = "neumann",
        centering: str = "cell",
        comm: Any = None,
    ) -> None:
        team = Team(comm)
        with team.together():
            sizes = _sizes(shape)
            pairs = _pairs(bounds, len(sizes))
            names = _names(boundary, len(sizes))
            checks.one_of("centering", centering, CENTERINGS)
            lines = tuple(
                Line(WALLS[name, centering], n, *pair) for name, n, pair in zip(names, sizes, pairs, strict=True)
            )
            if not all(line.intervals for line in lines):
                raise ValueError(
                    f'shape {sizes} has too few nodes to put one on each wall; use at least 2, or centering="cell"'
                )
            team.agree("the grid", (sizes, pairs, names, centering))
            part = (_own_rows(lines, team), *(slice(0, n) for n in sizes[1:]))
        vars(self).update(
            shape=sizes,
            bounds=pairs,
            boundary=names,
            centering=centering,
            comm=comm,
            local_slice=part,
            local_shape=tuple(rows.stop - rows.start for rows in part),
            _lines=lines,
            _team=team,
        )

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(line.spacing for line in self._lines)

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The points of each axis, as 1-D arrays."""
        return self._build_axes()

    @property
    def coords(self) -> tuple[Array, ...]:
        """The points of each axis, shaped to broadcast against a field."""
        return np.ix_(*self.axes)

    @property
    def x(self) -> Array:
        if self.ndim > 1:
            raise AttributeError(f"x exists on 1-D grids only; with {self.ndim} axes use coords or axes")
        return self.axes[0]

    @ignoring_underflow
    def integrate(self, u: ArrayLike) -> Any:
        """The integral of u over the box: the midpoint rule on cells, the trapezoid rule on nodes."""
        total = self._field(u)
        precision = np.result_type(total, float)
        for line, part in zip(self._lines[::-1], self.local_slice[::-1], strict=True):
            ends = 1 - line.weights(np.array([part.start, part.stop - 1]))
            values, total = total, total.sum(axis=-1, dtype=precision)
            if ends.any():
                total = total - values[..., [0, -1][: values.shape[-1]]] @ ends[: values.shape[-1]]
            total = total * line.spacing
        return self._team.total(total)

    def extend(self, u: ArrayLike, pad: int) -> Array:
        """u continued by `pad` points past every wall: evenly, oddly or periodically."""
        self._refuse_if_split("extend")
        extended, pad = self._field(u), checks.whole("pad", pad, least=0)
        growth = math.prod(n + 2 * pad for n in self.shape) / self.size
        memory.require(2 * extended.nbytes * growth, f"pad={pad}", "use a smaller pad")
        for axis, line in enumerate(self._lines, -self.ndim):
            index, sign = line.reflect(np.arange(-pad, line.n + pad))
            extended = extended.take(index, axis) * sign.reshape(-1, *[1] * (-1 - axis))
        return extended

    @ignoring_underflow
    def interpolate(self, u: ArrayLike, *points: ArrayLike) -> Any:
        """The series of u at any points, given as one array of coordinates per axis; these broadcast."""
        self._refuse_if_split("interpolate")
        if len(points) != self.ndim:
            raise TypeError(f"points must be one array per axis: expected {self.ndim}, got {len(points)}")
        where = [checks.finite("points", checks.numeric("points", along)) for along in points]
        if any(np.iscomplexobj(along) for along in where):
            raise TypeError("points must be real, got complex values")
        return series.evaluate(self._lines, self._field(u), np.broadcast_arrays(*where))[()]

    def gather(self, u: ArrayLike) -> Array | None:
        """The whole of a distributed array on rank 0, and None on the other ranks."""
        part, team = self._field(u), self._team
        batch = part.shape[: -self.ndim]
        team.agree("the batch shape and dtype of u", (batch, part.dtype.name))
        with team.together():
            shape = (*batch, self.size if team.rank == 0 else 0)
            memory.require(math.prod(shape) * part.itemsize, "the gathered array", "keep it distributed")
            whole = np.empty(shape, part.dtype)
            for member in np.ndindex(batch):
                team.gather(part[member], whole[member])
        return whole.reshape(*batch, *self.shape) if team.rank == 0 else None

    @ignoring_underflow
    def _build_axes(self) -> tuple[Array, ...]:
        memory.require(8 * sum(self.local_shape), f"the coordinates of a grid of shape {self.shape}")
        axes = tuple(line.points(part) for line, part in zip(self._lines, self.local_slice, strict=True))
        for points in axes:
            points.flags.writeable = False
        return axes

    def _require_room_for_a_run(self) -> None:
        """For the least that any run needs: its first state and its result."""
        self._team.require_memory(16 * math.prod(self.local_shape), f"a run on {self.size} points")

    def _aligned(self, name: str, value: Any) -> Any:
        return labelled.aligned(name, value, self._lines, self.local_slice)

    def _field(self, u: ArrayLike) -> Array:
        with self._team.together():
            return checks.ends_with("u", checks.numeric("u", self._aligned("u", u)), self.local_shape)

    def _pin(self, u: Array) -> Array:
        """Set the entries of `u` on Dirichlet walls to 0, in place."""
        for axis, (line, part) in enumerate(zip(self._lines, self.local_slice, strict=True), -self.ndim):
            if line.mode_count < line.n:
                along = np.moveaxis(u, axis, 0)
                along[: max(line.free.start - part.start, 0)] = 0
                along[max(line.free.stop - part.start, 0) :] = 0
        return u

    def _refuse_if_split(self, what: str) -> None:
        if self._team.size > 1:
            raise ValueError(f"{what} needs the whole field; gather it, and use a Grid without comm")

    def _arguments(self) -> tuple[Any, ...]:
        return self.shape, self.bounds, self.boundary, self.centering, self.comm

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Grid is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(self._lines)

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, self._arguments()

    def __repr__(self) -> str:
        split = "" if self.comm is None else f", comm=<{self._team.size} ranks>"
        return (
            f"Grid({self.shape}, bounds={list(self.bounds)}, boundary={list(self.boundary)}, "
            f"centering={self.centering!r}{split})"
        )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _sizes(shape: Any) -> tuple[int, ...]:
    sizes = tuple(checks.whole("shape", n, least=1) for n in (shape if _is_sequence(shape) else [shape]))
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape must have one to three axes, got {shape!r}")
    return sizes


def _pairs(bounds: Any, ndim: int) -> tuple[tuple[float, float], ...]:
    pairs = bounds if _is_sequence(bounds) and any(map(_is_sequence, bounds)) else [bounds] * ndim
    if len(pairs) != ndim or not all(_is_sequence(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"bounds must be (low, high), or a list of {ndim} such, one per axis; got {bounds!r}")
    checked = tuple((checks.real("bounds", low), checks.real("bounds", high)) for low, high in pairs)
    if not all(0 < high - low < math.inf for low, high in checked):
        raise ValueError(f"bounds must have low < high, got {bounds!r}")
    return checked


def _names(boundary: Any, ndim: int) -> tuple[str, ...]:
    names = boundary if _is_sequence(boundary) else [boundary] * ndim
    if len(names) != ndim:
        raise ValueError(
            f"boundary must be one name, or a list of {ndim}, one per axis; got {boundary!r}. "
            'Two different walls on one axis are written like "neumann-dirichlet"'
        )
    usual = (boundary_name(name) if isinstance(name, str) else name for name in names)
    return tuple(str(checks.one_of("boundary", name, BOUNDARIES)) for name in usual)


def _own_rows(lines: tuple[Line, ...], team: Team) -> slice:
    first = lines[0]
    if team.size == 1:
        return slice(0, first.n)
    if len(lines) > 1:
        if first.n < team.size:
            raise ValueError(
                f"a first axis of {first.n} points cannot be distributed over {team.size} ranks; "
                f"give it at least {team.size} points, or put a longer axis first"
            )
        return team.split(first.n)[team.rank]
    if first.walls.type != 2:
        raise ValueError(
            'a 1-D grid can be distributed only with centering="cell" and boundary "neumann" or '
            '"dirichlet"; use one of those, or no comm'
        )
    runs = row_count(first.n, team.size)
    own, length = team.split(runs)[team.rank], first.n // runs
    return slice(own.start * length, own.stop * length)
