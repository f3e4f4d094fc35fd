"""The box, its walls and its points: what a Grid is made of."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from ..runtime import checks, memory
from ..runtime.ranks import Ranks
from ..runtime.threads import cached_property
from ..runtime.types import DOUBLE, Array, DType
from ..runtime.underflow import ignoring_underflow
from . import labelled
from .split import own_rows
from .walls import BOUNDARIES, CENTERINGS, WALLS, Line, boundary_name

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

AXIS_NAMES = "xyz"

Shape: TypeAlias = int | Sequence[int]
Bounds: TypeAlias = Sequence[float] | Sequence[Sequence[float]]
Boundary: TypeAlias = str | Sequence[str]


class Wall(NamedTuple):
    axis: int
    side: int  # 0 for the low wall, 1 for the high one

    @property
    def name(self) -> str:
        return AXIS_NAMES[self.axis] + "-+"[self.side]


class Box:
    """Takes the arguments of Grid. Under MPI the first axis is split, and `local_slice` is this rank's part."""

    def __init__(
        self,
        shape: Shape,
        bounds: Bounds = (0.0, 1.0),
        boundary: Boundary = "neumann",
        centering: str = "cell",
        comm: "Comm | None" = None,
    ) -> None:
        """Checks the arguments of Grid, and finds this rank's part."""
        self.comm = comm
        self.ranks = Ranks.of(comm)
        with self.ranks.together():
            self.shape = _sizes(shape)
            self.ndim = len(self.shape)
            self.size = math.prod(self.shape)
            self.bounds = _pairs(bounds, self.ndim)
            self.boundary = _names(boundary, self.ndim)
            self.centering = checks.one_of("centering", centering, CENTERINGS)
            axes = zip(self.boundary, self.shape, self.bounds, strict=True)
            self.lines = tuple(Line(WALLS[name, centering], n, *pair) for name, n, pair in axes)
            if not all(line.intervals for line in self.lines):
                raise ValueError(
                    f'shape {self.shape} has too few nodes to put one on each wall; use at least 2, or centering="cell"'
                )
            self.ranks.agree({"the grid": self.arguments[:4]})
            self.local_slice = (own_rows(self.lines, self.ranks), *(slice(0, n) for n in self.shape[1:]))
        self.local_shape = tuple(part.stop - part.start for part in self.local_slice)
        self.spacing = tuple(line.spacing for line in self.lines)

    @property
    def arguments(self) -> "tuple[Shape, Bounds, Boundary, str, Comm | None]":
        return self.shape, self.bounds, self.boundary, self.centering, self.comm

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        return self.build_axes()

    @property
    def coords(self) -> tuple[Array, ...]:
        return np.ix_(*self.axes)

    @ignoring_underflow
    def build_axes(self) -> tuple[Array, ...]:
        """Like `axes`, but not kept: on a line they are as large as a field."""
        memory.require(8 * sum(self.local_shape), f"the coordinates of a grid of shape {self.shape}")
        axes = tuple(line.points(part) for line, part in zip(self.lines, self.local_slice, strict=True))
        for points in axes:
            points.flags.writeable = False
        return axes

    @property
    def is_closed(self) -> bool:
        """Whether no wall absorbs."""
        return all(line.walls.conserving for line in self.lines)

    def wall(self, option: str, name: object, absorbing: bool) -> Wall:
        """The wall that an `option` names, which must be of the kind that it is for."""
        walls = {wall.name: wall for axis in range(self.ndim) for wall in (Wall(axis, 0), Wall(axis, 1))}
        wall = walls[checks.one_of(f"wall in {option}", name, walls)]
        if (sign := self.lines[wall.axis].walls.signs[wall.side]) != (-1 if absorbing else 1):
            found = {0: "periodic", 1: "reflecting", -1: "absorbing"}[sign]
            other = {0: "", 1: ", or use inflow", -1: ", or use wall_values" * (option in ("inflow", "inlet"))}[sign]
            raise ValueError(
                f"{option} is for {'absorbing' if absorbing else 'reflecting'} walls, but {name} is {found}; "
                f"change the grid's boundary{other}"
            )
        return wall

    def layer(self, wall: Wall, depth: int = 0) -> tuple[Any, ...]:
        """Selects the points that are `depth` in from those nearest a wall; none if they are another rank's."""
        own = self.local_slice[wall.axis]
        n = self.shape[wall.axis]
        index = (n - 1 - depth if wall.side else depth) - own.start
        return ..., slice(index, index + 1) if index >= 0 else slice(0), *[slice(None)] * (self.ndim - 1 - wall.axis)

    def beyond(self, u: Array, axis: int) -> tuple[Array | None, Array | None]:
        """The layers just before and after this rank's part of one field; None at a wall."""
        ranks = self.ranks
        ends = (u.take([0], axis), u.take([-1], axis))
        everyone, own = (ranks.share(ends), ranks.rank) if axis == 0 else ([ends], 0)
        wraps = self.lines[axis].walls.periodic
        return (
            everyone[own - 1][1] if wraps or own else None,
            everyone[(own + 1) % len(everyone)][0] if wraps or own + 1 < len(everyone) else None,
        )

    def with_neighbours(self, u: Array, axis: int) -> Array:
        """One field with a layer more at both ends of an axis, which comes first. At a wall, the last layer repeats."""
        first, last = self.beyond(u, axis)
        first = u.take([0], axis) if first is None else first
        last = u.take([-1], axis) if last is None else last
        return np.moveaxis(np.concatenate([first, u, last], axis), axis, 0)

    def weights(self) -> Array:
        """Of this rank's points in an integral, as shares of a cell. They broadcast against a field."""
        parts = zip(self.lines, self.local_slice, strict=True)
        each = (
            line.weights(np.arange(s.start, s.stop) if line.walls.points_on_walls else np.ones(1)) for line, s in parts
        )
        return np.asarray(math.prod(np.ix_(*each)))

    def agree_on(self, name: str, value: object) -> None:
        if self.ranks.size > 1:
            self.ranks.agree({name: value})

    def aligned(self, name: str, value: object) -> object:
        return labelled.aligned(name, value, self.lines, self.local_slice)

    def field(self, u: object, whole_numbers_as: DType = DOUBLE) -> Array:
        """A caller's `u` as an array whose last axes are this rank's part of the box."""
        array = self.require_fields("u", checks.numeric("u", self.aligned("u", u), whole_numbers_as))
        if self.ranks.size > 1:
            self.ranks.agree({"the batch shape and dtype of u": (array.shape[: -self.ndim], array.dtype.name)})
        return array

    def integrate(self, u: Array) -> Array:
        precision = np.result_type(u, float)
        for line, part in zip(self.lines[::-1], self.local_slice[::-1], strict=True):
            ends = 1 - line.weights(np.array([part.start, part.stop - 1]))
            values = u
            u = u.sum(axis=-1, dtype=precision)
            if ends.any():
                u = u - values[..., [0, -1][: values.shape[-1]]] @ ends[: values.shape[-1]]
            u = u * line.spacing
        return self.ranks.total(u)

    def extend(self, u: Array, pad: int) -> Array:
        growth = math.prod(n + 2 * pad for n in self.shape) / self.size
        memory.require(2 * u.nbytes * growth, f"pad={pad}", "use a smaller pad")
        for axis, line in enumerate(self.lines, -self.ndim):
            index, sign = line.reflect(np.arange(-pad, line.n + pad))
            u = u.take(index, axis) * sign.reshape(-1, *[1] * (-1 - axis))
        return u

    def gather(self, part: Array) -> Array | None:
        batch = part.shape[: -self.ndim]
        is_first = self.ranks.rank == 0
        shape = (*batch, self.size * is_first)
        memory.require(math.prod(shape) * part.itemsize, "the gathered array", "keep it distributed")
        whole = np.empty(shape, part.dtype)
        for member in np.ndindex(batch):
            self.ranks.gather(part[member], whole[member])
        return whole.reshape(*batch, *self.shape) if is_first else None

    def pin(self, u: Array) -> Array:
        """Set the entries of `u` on Dirichlet walls to 0, in place."""
        for axis, (line, part) in enumerate(zip(self.lines, self.local_slice, strict=True), -self.ndim):
            if line.mode_count < line.n:
                along = np.moveaxis(u, axis, 0)
                along[: max(line.free.start - part.start, 0)] = 0
                along[max(line.free.stop - part.start, 0) :] = 0
        return u

    def require_room_for_a_run(self) -> None:
        """For the least that any run needs: its first state and its result."""
        self.ranks.require_memory(16 * math.prod(self.local_shape), f"a run on {self.size} points")

    def require_fields(self, name: str, array: Array) -> Array:
        """`array` may have batch axes first."""
        if array.shape[-self.ndim :] != self.local_shape:
            wanted = f"the grid's shape {self.shape}"
            if self.ranks.size > 1:
                wanted = f"the shape of this rank's part, {self.local_shape}, which grid.local_slice selects"
            raise ValueError(f"{name} has shape {array.shape}, but its last axes must have {wanted}")
        return array

    def refuse_if_split(self, what: str) -> None:
        if self.ranks.size > 1:
            raise ValueError(f"{what} needs the whole field; gather it, and use a Grid without comm")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and self.arguments == other.arguments

    def __hash__(self) -> int:
        return hash(self.lines)

    def __reduce__(self) -> tuple[object, ...]:
        return Box, self.arguments

    def __repr__(self) -> str:
        """As the user knows it."""
        split = "" if self.comm is None else f", comm=<{self.ranks.size} ranks>"
        return (
            f"Grid({self.shape}, bounds={list(self.bounds)}, boundary={list(self.boundary)}, "
            f"centering={self.centering!r}{split})"
        )


def box_of(grid: object) -> Box:
    """The Box that a Grid wraps."""
    if not isinstance(box := getattr(grid, "_box", None), Box):
        raise TypeError(f"grid must be a Grid, such as Grid(1024); got {type(grid).__name__}")
    return box


def _is_sequence(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _sizes(shape: object) -> tuple[int, ...]:
    sizes = tuple(checks.whole("shape", n, least=1) for n in (shape if _is_sequence(shape) else [shape]))
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape must have one to three axes, got {shape!r}")
    return sizes


def _pairs(bounds: object, ndim: int) -> tuple[tuple[float, float], ...]:
    given = bounds if _is_sequence(bounds) and any(map(_is_sequence, bounds)) else [bounds] * ndim
    pairs = [list(pair) if _is_sequence(pair) else [] for pair in given]
    if [len(pair) for pair in pairs] != [2] * ndim:
        raise ValueError(f"bounds must be (low, high), or a list of {ndim} such, one per axis; got {bounds!r}")
    checked = tuple((checks.real("bounds", low), checks.real("bounds", high)) for low, high in pairs)
    if not all(0 < high - low < math.inf for low, high in checked):
        raise ValueError(f"bounds must have low < high, got {bounds!r}")
    return checked


def _names(boundary: object, ndim: int) -> tuple[str, ...]:
    names = list(boundary) if _is_sequence(boundary) else [boundary] * ndim
    if len(names) != ndim:
        raise ValueError(
            f"boundary must be one name, or a list of {ndim}, one per axis; got {boundary!r}. "
            'Two different walls on one axis are written like "neumann-dirichlet"'
        )
    usual = (boundary_name(name) if isinstance(name, str) else name for name in names)
    return tuple(str(checks.one_of("boundary", name, BOUNDARIES)) for name in usual)
