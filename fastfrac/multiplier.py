"""A function of the operator, planned once and applied many times."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import checks, routes
from .checks import DOUBLE, SINGLE, Array
from .grid import Grid
from .routes.base import PIECE, Apply, ByMode
from .threads import blocks, for_each
from .underflow import ignoring_underflow

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_HUGE = 2**32  # points, from which even laying out a route is costly


class Multiplier:
    """f(A): a transform, a factor per mode, and the inverse transform.

    Made by FractionalDiffusion.resolvent, propagator and function. It may be pickled, shared between
    threads, and used after a fork.
    """

    def __init__(self, grid: Grid, planner: Callable[[np.dtype[Any]], Apply], dtype: DTypeLike) -> None:
        self.grid, self.dtype = grid, np.dtype(dtype)
        self._planner = planner
        self._shape, self._split = grid.local_shape, grid._team.size > 1
        self._planned = planner(self.dtype)
        self._plans = {self.dtype: self._planned}

    @np.errstate(under="ignore")  # quicker than ignoring_underflow, which a short step would feel
    def __call__(self, u: ArrayLike, out: Array | None = None) -> Array:
        """f(A) u as a new array, or written into `out`, which may be `u`. Leading axes are a batch."""
        if self._split:
            with self.grid._team.together():
                u = self._checked(u, out)
                self.grid._team.agree("the batch shape and dtype of u", (u.shape[: -self.grid.ndim], u.dtype.name))
                return self._apply_to_any(u, out)
        if (
            type(u) is np.ndarray
            and u.shape == self._shape
            and u.dtype == self.dtype
            and (
                out is None
                or (type(out) is np.ndarray and out.shape == u.shape and out.dtype == u.dtype and out.flags.carray)
            )
        ):
            # One field is read whole before any of it is written, so `out` may overlap it.
            return self._planned(u, out)
        return self._apply_to_any(self._checked(u, out), out)

    def as_linear_operator(self) -> "LinearOperator":
        """The same map on flattened fields, for SciPy's iterative solvers."""
        from scipy.sparse.linalg import LinearOperator

        grid = self.grid
        grid._refuse_if_split("as_linear_operator")
        # On nodes f(A) is symmetric only under the trapezoid rule's weights.
        weights = math.prod(
            np.ix_(*(line.weights(np.arange(line.n if line.walls.points_on_walls else 1)) for line in grid._lines))
        )
        scale = np.asarray(weights, self.dtype)

        def times(columns: Array) -> Array:
            return self(columns.T.reshape(-1, *grid.shape)).reshape(-1, grid.size).T

        @ignoring_underflow
        def transposed_times(columns: Array) -> Array:
            return (scale * self(columns.T.reshape(-1, *grid.shape) / scale)).reshape(-1, grid.size).T

        def on_vector(vector: Array) -> Array:
            return self(vector.reshape(grid.shape)).reshape(-1)

        return LinearOperator((grid.size, grid.size), on_vector, transposed_times, times, self.dtype, transposed_times)

    def _checked(self, u: ArrayLike, out: Array | None) -> Array:
        u = checks.ends_with("u", checks.numeric("u", self.grid._aligned("u", u), self.dtype), self._shape)
        if out is not None:
            if not isinstance(out, np.ndarray) or out.dtype.type != u.dtype.type:
                given = getattr(out, "dtype", type(out).__name__)
                raise TypeError(f"out must be an array of dtype {u.dtype}, like the result; got {given}")
            if out.shape != u.shape:
                raise ValueError(f"out has shape {out.shape}, but must have the shape of u, {u.shape}")
            if not out.flags.writeable:
                raise ValueError("out is read-only; pass a writable array, or leave out out")
        return u

    def _apply_to_any(self, u: Array, out: Array | None) -> Array:
        if u.dtype.kind == "c":
            real, imaginary = self._apply(np.stack([u.real, u.imag]), None)
            out = np.empty(u.shape, u.dtype) if out is None else out
            out.real, out.imag = real, imaginary
        elif out is None:
            out = self._apply(u, None)
        elif type(out) is np.ndarray and out.flags.carray and (out is u or not np.may_share_memory(u, out)):
            self._apply(u, out)
        else:
            out[...] = self._apply(u, None)
        return out

    def _apply(self, u: Array, out: Array | None) -> Array:
        if not u.size:
            return u.copy()
        if u.dtype not in self._plans:
            self._plans[u.dtype] = self._planner(u.dtype)
        return self._plans[u.dtype](u, out)

    def __reduce__(self) -> tuple[Any, ...]:
        # FFTW's plans cannot travel, so the copy plans again.
        return Multiplier, (self.grid, self._planner, self.dtype)

    def __repr__(self) -> str:
        return f"<Multiplier on {self.grid!r}, planned for {self.dtype}>"


def precision(dtype: DTypeLike | None) -> np.dtype[Any]:
    """The real dtype to plan for."""
    try:
        name = np.dtype(float if dtype is None else dtype).name
        return {"float64": DOUBLE, "complex128": DOUBLE, "float32": SINGLE, "complex64": SINGLE}[name]
    except (TypeError, KeyError):
        raise TypeError(f"dtype must be float64 or float32, got {dtype!r}") from None


@ignoring_underflow
def plan(
    grid: Grid, factor: ByMode, backend: str, threads: int, transforms: float, dtype: np.dtype[Any], members: int = 1
) -> Apply:
    """`members` is the size of the batch that must fit in memory."""
    team, job = grid._team, f"a step on {grid.size} points"
    with team.together():
        if (points := math.prod(grid.local_shape)) >= _HUGE:
            team.require_memory(3 * dtype.itemsize * points, job)  # the factors, a work array and a result
        route: routes.Scaling = routes.choose(grid, backend, dtype, threads, transforms, only_scaling=True)
        team.require_memory(route.step_memory(members), job)
        table = route.tabulate(factor)
        route.prepare()
        largest = team.largest(max(table.max(initial=0), -table.min(initial=0)))
        if not largest <= np.finfo(dtype).max:
            raise ValueError(f"a mode's factor, {largest:g}, is out of range for {dtype}; rescale the problem")

        # Factors far below round-off change nothing, but lead to subnormal numbers, which are slow.
        flat, negligible = table.reshape(-1), largest * float(np.finfo(dtype).eps) ** 2
        pieces = blocks(flat.size, PIECE)
        for_each(lambda part: np.putmask(flat[part], abs(flat[part]) < negligible, 0), pieces, threads)
        return route.bind(table.astype(dtype, copy=False))
