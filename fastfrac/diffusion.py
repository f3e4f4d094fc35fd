"""The operator A = -sigma (-Laplacian)^(alpha/2) on a grid, known by its eigenvalues."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import checks, multiplier, routes
from .checks import DOUBLE, Array
from .dense import algebra
from .errors import doubt
from .grid import Grid
from .multiplier import Multiplier
from .routes.base import PIECE, Numbers
from .schemes import FORMS, SCHEMES
from .threads import blocks, cached_property
from .underflow import ignoring_underflow

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class _Default(str):
    """A name that the caller did not choose."""


_DEFAULT_SCHEME = _Default("grunwald")


@dataclass(frozen=True)
class FractionalDiffusion:
    """A = -sigma (-Laplacian)^(alpha/2), with walls that act by reflection. Immutable.

    scheme: "grunwald", "weighted-grunwald", "centered" or "spectral".
    form: "isotropic" (the fractional Laplacian) or "directional" (a Riesz derivative per axis, summed).
    """

    grid: Grid
    alpha: float
    sigma: float = 1.0
    scheme: str = _DEFAULT_SCHEME
    form: str = "isotropic"

    _runs_check_the_scheme = False  # True for a default scheme, of which the caller has not been warned

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise TypeError(f"grid must be a Grid, such as Grid(1024); got {type(self.grid).__name__}")
        with self.grid._team.together():
            vars(self).update(alpha=checks.real("alpha", self.alpha), sigma=checks.real("sigma", self.sigma, least=0))
            name = str(checks.one_of("scheme", self.scheme, SCHEMES))
            vars(self).update(_runs_check_the_scheme=self.scheme is _DEFAULT_SCHEME, scheme=name)
            checks.one_of("form", self.form, FORMS)
            self.grid._team.agree("alpha, sigma, scheme and form", (self.alpha, self.sigma, self.scheme, self.form))
        self._check_alpha()

    def __call__(self, u: ArrayLike) -> Array:
        """A u."""
        return self._itself(u)

    @cached_property
    def eigenvalues(self) -> Array:
        """Read-only and shaped like the grid. A node on a Dirichlet wall has the eigenvalue 0."""
        values = self.grid._pin(self._mode_eigenvalues())
        values.flags.writeable = False
        return values

    def resolvent(
        self, tau: float, backend: str = "auto", threads: int | None = None, dtype: DTypeLike | None = None
    ) -> Multiplier:
        """(I - tau A)^-1: one implicit Euler step of length tau."""
        tau = self._time("tau", tau)
        if self._is_dense(backend):
            return self._dense(lambda system: system.resolvent(tau), threads, dtype)
        return self._multiplier(partial(_resolvent, self._bare(), tau), backend, threads, dtype)

    def propagator(
        self, t: float, backend: str = "auto", threads: int | None = None, dtype: DTypeLike | None = None
    ) -> Multiplier:
        """exp(t A): the exact flow over a time t."""
        t = self._time("t", t)
        if self._is_dense(backend):
            return self._dense(lambda system: system.function(partial(_decay, t)), threads, dtype)
        return self._multiplier(partial(_propagator, self._bare(), t), backend, threads, dtype)

    def function(
        self,
        f: Callable[[Array], ArrayLike],
        backend: str = "auto",
        threads: int | None = None,
        dtype: DTypeLike | None = None,
    ) -> Multiplier:
        """f(A), for a real function f that acts on each entry of an array of eigenvalues."""
        with self.grid._team.together():
            checks.callback("f", f, ["eigenvalues"])
        if self._is_dense(backend):
            return self._dense(lambda system: system.function(partial(_call, f)), threads, dtype)
        if self.grid._team.size > 1:
            return self._multiplier(partial(_composed, f, self._bare()), backend, threads, dtype)
        # A table, so that neither pickling nor planning for another dtype needs f again.
        return self._multiplier(_call(f, self._mode_eigenvalues(4)).__getitem__, backend, threads, dtype)

    def as_linear_operator(self) -> "LinearOperator":
        """A on flattened fields, for SciPy's iterative solvers."""
        return self._itself.as_linear_operator()

    def _at(self, numbers: Numbers) -> Array:
        """The eigenvalues of these modes."""
        return self._at_angles([line.angles(k) for line, k in zip(self.grid._lines, numbers, strict=True)])

    def _at_angles(self, angles: Sequence[Array]) -> Array:
        """The eigenvalues of the waves that turn by these angles per point."""
        symbol, alpha, lines = SCHEMES[self.scheme].symbol, self.alpha, self.grid._lines
        if len(lines) == 1:
            return symbol(angles[0], alpha) * (-self.sigma / lines[0].spacing ** alpha)
        terms = [symbol(theta, alpha) / line.spacing**alpha for line, theta in zip(lines, angles, strict=True)]
        if self.form == "directional" or alpha == 2:
            return -self.sigma * sum(terms[1:], terms[0])
        squares = [term ** (2 / alpha) for term in terms]
        return -self.sigma * sum(squares[1:], squares[0]) ** (alpha / 2)

    @ignoring_underflow
    def _mode_eigenvalues(self, copies: int = 1) -> Array:
        """The caller needs room for so many `copies`."""
        grid = self.grid
        grid._team.require_memory(copies * DOUBLE.itemsize * math.prod(grid.local_shape), f"{grid.size} eigenvalues")
        values = np.empty(grid.local_shape)
        first, others = grid.local_slice[0].start, [np.arange(n) for n in grid.shape[1:]]

        for rows in blocks(len(values), PIECE // math.prod(grid.shape[1:])):
            values[rows] = self._at(np.ix_(np.arange(first + rows.start, first + rows.stop), *others))
        return values

    @cached_property
    def _itself(self) -> Multiplier:
        return self._multiplier(self._bare()._at, "auto", None, None)

    def _bare(self) -> "FractionalDiffusion":
        """A copy without caches, for a Multiplier to keep."""
        return copy.copy(self)  # through __getstate__

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self.__dataclass_fields__, "_runs_check_the_scheme")}

    def _time(self, name: str, value: object) -> float:
        with self.grid._team.together():
            time = checks.real(name, value, least=0)
            self.grid._team.agree(name, time)
        return time

    def _is_dense(self, backend: str) -> bool:
        with self.grid._team.together():
            self.grid._team.agree("backend", checks.one_of("backend", backend, routes.BACKENDS))
        return backend == "dense"

    def _multiplier(
        self, factor: Callable[[Numbers], Array], backend: str, threads: int | None, dtype: DTypeLike | None
    ) -> Multiplier:
        with self.grid._team.together():
            count, planned = self.grid._team.thread_count(threads), multiplier.precision(dtype)
            self.grid._team.agree("A and dtype", (repr(self), planned.name))
        return Multiplier(self.grid, partial(multiplier.plan, self.grid, factor, backend, count, math.inf), planned)

    @ignoring_underflow
    def _dense(self, make: Callable[[Any], Any], threads: int | None, dtype: DTypeLike | None) -> Multiplier:
        count, planned = self.grid._team.thread_count(threads), multiplier.precision(dtype)
        return Multiplier(self.grid, partial(algebra.plan, make(algebra.System(self, count)), count), planned)

    @ignoring_underflow
    def _check_alpha(self) -> None:
        alpha, scheme = self.alpha, SCHEMES[self.scheme]
        if not 0 < alpha <= 2:
            raise ValueError(f"alpha must be in ({scheme.alpha_above:g}, 2], got {alpha:g}")
        if alpha <= scheme.alpha_above:
            others = " or ".join(repr(name) for name, other in SCHEMES.items() if other.alpha_above < alpha)
            raise ValueError(
                f"alpha must be in ({scheme.alpha_above:g}, 2] for the {self.scheme} scheme, got {alpha:g}; "
                f"use scheme {others}"
            )
        if not all(-290 < math.log10(self.sigma or 1) - alpha * math.log10(h) < 290 for h in self.grid.spacing):
            raise ValueError(
                f"sigma={self.sigma:g} with a spacing of {self.grid.spacing} gives eigenvalues out of "
                "floating-point range; rescale sigma or bounds"
            )
        if scheme.alpha_above and alpha < scheme.alpha_above + 0.1 and self.sigma:
            angles = np.concatenate(
                [line.angles(line.slowest(2)[line.walls.conserving :][:1]) for line in self.grid._lines]
            )
            error = np.abs(scheme.symbol(angles, alpha) / angles**alpha - 1).max(initial=0)
            if error > 0.05:
                vars(self).update(_runs_check_the_scheme=False)
                doubt(
                    f"at alpha={alpha:g} on this grid, the {self.scheme} scheme gets the decay rate of the "
                    f"slowest mode wrong by {error:.0%}; use more points, or scheme 'centered' or 'spectral'"
                )


def _resolvent(A: FractionalDiffusion, tau: float, numbers: Numbers) -> Array:
    with np.errstate(over="ignore"):  # an infinite rate gives the right factor, 0
        return 1 / (1 - tau * A._at(numbers))


def _propagator(A: FractionalDiffusion, t: float, numbers: Numbers) -> Array:
    return _decay(t, A._at(numbers))


def _decay(t: float, eigenvalues: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(t * eigenvalues)


def _composed(f: Callable[[Array], ArrayLike], A: FractionalDiffusion, numbers: Numbers) -> Array:
    return _call(f, A._at(numbers))


def _call(f: Callable[[Array], ArrayLike], eigenvalues: Array) -> Array:
    with np.errstate(all="ignore"):
        values = checks.numeric("f(eigenvalues)", f(eigenvalues + 0.0))  # a copy, with no -0.0
    if np.iscomplexobj(values):
        raise TypeError("f must be real, but it returned complex values; apply its two parts separately")
    if values.shape not in ((), eigenvalues.shape):
        raise ValueError(f"f must return an array of the shape it gets, {eigenvalues.shape}; got {values.shape}")
    values = np.broadcast_to(values, eigenvalues.shape).astype(float)
    if not checks.all_finite(values):
        bad = np.argmin(np.isfinite(values))
        raise ValueError(
            f"f is {values.flat[bad]} at the eigenvalue {eigenvalues.flat[bad] + 0.0:g}; "
            "it must be finite at every eigenvalue"
        )
    return values
