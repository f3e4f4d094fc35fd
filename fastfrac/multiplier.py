"""Multiplier: a function of the operator, planned once and applied many times."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .grid import Grid
from .runtime.entry import entry_point
from .runtime.types import Array, DType
from .runtime.underflow import ignoring_underflow
from .space.box import box_of
from .transforms.base import Apply

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Multiplier:
    """f(A), applied as a transform, a factor for each mode, and the inverse; or by iteration, if A is not diagonal.

    Get one from `FractionalDiffusion.resolvent`, `propagator` or `function`, and call it on fields. It checks only
    their shape and dtype. It may be pickled, shared between threads, and used after a fork.

    Attributes
    ----------
    grid : Grid
    dtype : dtype
        The precision that it was planned for, and that it gives integer input.

    Examples
    --------
    Your own time loop, without a new array in each step:

    >>> import numpy as np
    >>> import fastfrac as ff
    >>> step = ff.FractionalDiffusion(ff.Grid(4), alpha=1.5).resolvent(0.1)
    >>> u = np.array([4.0, 0, 0, 0])
    >>> for _ in range(100):
    ...     u = step(u, out=u)
    >>> u
    array([1., 1., 1., 1.])
    """

    def __init__(
        self,
        grid: Grid,
        planner: Callable[[DType], Apply],
        dtype: DTypeLike,
        adjoint: Callable[[DType], Apply] | None = None,
    ) -> None:
        self.grid, self.dtype, self._adjoint = grid, np.dtype(dtype), adjoint  # None if it is its own
        self._box, self._planner = box_of(grid), planner
        self._whole_shape = grid.shape if self._box.ranks.size == 1 else None
        self._planned = planner(self.dtype)
        self._plans = {self.dtype: self._planned}

    def __call__(self, u: ArrayLike, out: Array | None = None) -> Array:
        """f(A) u.

        Parameters
        ----------
        u : array_like
            A field, or a batch of them; real or complex. It is not changed, unless it is `out`.
        out : ndarray, optional
            Where to write the result, with the shape and dtype of u. It may be u itself.

        Returns
        -------
        ndarray
            `out`, or else a new array.

        Examples
        --------
        >>> import fastfrac as ff
        >>> step = ff.FractionalDiffusion(ff.Grid(2, bounds=(0, 2)), alpha=2).resolvent(0.5)
        >>> step([[1, 0], [0, 2]])
        array([[0.75, 0.25],
               [0.5 , 1.5 ]])
        """
        if (
            type(u) is np.ndarray
            and u.shape == self._whole_shape
            and u.dtype == self.dtype
            and (
                out is None
                or (type(out) is np.ndarray and out.shape == u.shape and out.dtype == u.dtype and out.flags.carray)
            )
        ):
            # One field is read whole before any of it is written, so `out` may overlap it.
            return self._planned(u, out)
        return self._apply_to_any(u, out)

    def as_linear_operator(self) -> LinearOperator:
        """The same map on flattened fields, for SciPy's iterative solvers; for instance as a preconditioner.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator

        Examples
        --------
        >>> import numpy as np
        >>> import fastfrac as ff
        >>> step = ff.FractionalDiffusion(ff.Grid((2, 2)), alpha=1.5).resolvent(0.1)
        >>> step.as_linear_operator() @ np.ones(4)
        array([1., 1., 1., 1.])
        """
        from scipy.sparse.linalg import LinearOperator

        grid = self._box
        grid.refuse_if_split("as_linear_operator")
        scale = np.asarray(grid.weights(), self.dtype)  # on nodes, the adjoint is that under the trapezoid rule

        @functools.cache
        def adjoint() -> Multiplier:
            return self if self._adjoint is None else Multiplier(self.grid, self._adjoint, self.dtype)

        def times(columns: Array) -> Array:
            return self(columns.T.reshape(-1, *grid.shape)).reshape(-1, grid.size).T

        @ignoring_underflow
        def transposed_times(columns: Array) -> Array:
            return (scale * adjoint()(columns.T.reshape(-1, *grid.shape) / scale)).reshape(-1, grid.size).T

        def on_vector(vector: Array) -> Array:
            return self(vector.reshape(grid.shape)).reshape(-1)

        return LinearOperator((grid.size, grid.size), on_vector, transposed_times, times, self.dtype, transposed_times)

    def _checked(self, u: ArrayLike, out: Array | None) -> Array:
        u = self._box.field(u, self.dtype)
        if out is not None:
            if not isinstance(out, np.ndarray) or out.dtype.type != u.dtype.type:
                given = getattr(out, "dtype", type(out).__name__)
                raise TypeError(f"out must be an array of dtype {u.dtype}, like the result; got {given}")
            if out.shape != u.shape:
                raise ValueError(f"out has shape {out.shape}, but must have the shape of u, {u.shape}")
            if not out.flags.writeable:
                raise ValueError("out is read-only; pass a writable array, or none")
        return u

    @entry_point("given", "out")
    def _apply_to_any(self, given: ArrayLike, out: Array | None) -> Array:
        u = self._checked(given, out)
        if u.dtype.kind == "c":
            real, imaginary = self._apply(np.stack([u.real, u.imag]), None)
            out = np.empty(u.shape, u.dtype) if out is None else out
            out.real, out.imag = real, imaginary
        elif out is None:
            out = self._apply(u, None)
        elif (
            type(out) is np.ndarray
            and out.dtype.isnative
            and out.flags.carray
            and (out is u or not np.may_share_memory(u, out))
        ):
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

    def __reduce__(self) -> tuple[object, ...]:
        # FFTW's plans cannot travel, so the copy plans again.
        return Multiplier, (self.grid, self._planner, self.dtype, self._adjoint)

    def __repr__(self) -> str:
        return f"<Multiplier on {self.grid!r}, planned for {self.dtype}>"
