"""FractionalDiffusion: the operator A = -sigma (-Laplacian)^(alpha/2) on a grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import transforms
from .grid import Grid
from .multiplier import Multiplier
from .runtime import checks
from .runtime.entry import entry_point
from .runtime.threads import cached_property
from .runtime.types import Array, Json
from .space import cautions
from .space.box import box_of
from .space.functions import Decay, ImplicitStep, UserFunction
from .space.operator import Operator
from .stepping.algebra.choice import adjoint_planner, planner
from .stepping.algebra.krylov import growth
from .transforms import planning

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


Coefficient: TypeAlias = ArrayLike | Callable[..., ArrayLike]


class _Default(str):
    """A name that the caller did not choose."""


_DEFAULT_SCHEME = _Default("grunwald")


@dataclass(frozen=True, eq=False, repr=False)
class FractionalDiffusion:
    """A u = -sigma (-Laplacian)^(alpha/2) u - div(drift u) - decay u, the operator of u_t = A u.

    By default the walls act by reflection, which gives the spectral fractional Laplacian. An operator is immutable.
    Pass it to `solve`, or call it to get A u.

    Parameters
    ----------
    grid : Grid
        The points and the walls.
    alpha : float
        The order, in (0, 2]. 2 is ordinary diffusion; the lower it is, the more long jumps there are.
        "grunwald" refuses 1, and "weighted-grunwald" needs more than 1.
    sigma : float, array_like, callable or tuple, default 1
        The strength, at least 0, in units of length^alpha per time. It may vary in space, as an array shaped like the
        grid or a function of the coordinates. On a box it may be a tuple with a number per axis.
    scheme : {"grunwald", "weighted-grunwald", "centered", "spectral"}, default "grunwald"
        How space is discretised. "spectral" is the most accurate on smooth data. "centered" is second order, and
        keeps rough data non-negative. "grunwald" is the paper's, and first order; if you name no scheme, a run
        warns where it is more than about 5% off. "weighted-grunwald" is its second-order form.
    form : {"isotropic", "directional"}, default "isotropic"
        On several axes: the fractional Laplacian, or the sum of a Riesz derivative along each axis.
    drift : float, array_like, callable or tuple, default 0
        The velocity: a number, a function of the coordinates, or an array on the points or on the n + 1 faces along
        its axis. On a box, a tuple with one of these per axis.
    outlets : list of str, optional
        The reflecting walls through which the drift carries mass out, such as ["x+"]. The others stay closed.
    decay : float, array_like or callable, default 0
        A first-order rate of loss, at least 0. It may vary in space, as sigma may.
    skew : float or tuple, default 0
        In [-1, 1]; a positive one has the long jumps towards +x. It needs a periodic axis or a zero exterior. On a box
        it is a tuple, for the directional form.
    exterior : {"reflected", "zero"}, default "reflected"
        With "zero", u is 0 beyond absorbing walls. That is the integral fractional Laplacian.

    Examples
    --------
    Between reflecting walls, cos(pi x) decays at the rate sigma pi^alpha.

    >>> import numpy as np
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(64), alpha=1.5, sigma=0.1, scheme="spectral")
    >>> u = np.cos(np.pi * A.grid.x)
    >>> np.allclose(A(u), -0.1 * np.pi**1.5 * u)
    True
    """

    grid: Grid
    alpha: float
    sigma: Coefficient = 1.0
    scheme: str = _DEFAULT_SCHEME
    form: str = "isotropic"
    _: KW_ONLY
    drift: Coefficient | Sequence[Coefficient] = 0.0
    outlets: Sequence[str] = ()
    decay: Coefficient = 0.0
    skew: float | Sequence[float] = 0.0
    exterior: str = "reflected"

    if TYPE_CHECKING:

        @property
        def _operator(self) -> Operator: ...

    @entry_point("self")
    def __post_init__(self) -> None:
        operator = Operator.checked(box_of(self.grid), vars(self))
        cautions.warn_of_a_coarse_drift(operator)
        cautions.warn_of_a_strong_skew(operator)
        has_warned = cautions.warn_near_a_pole(operator)
        operator = replace(operator, warns_of_scheme=self.scheme is _DEFAULT_SCHEME and not has_warned)
        operator.box.agree_on("A", repr(operator))
        growth.refuse_if_unstable(operator)
        # Functions are kept, so that dataclasses.replace can sample them on another grid.
        checked = {
            name: value for name, value in operator.parameters().items() if not _has_a_function(vars(self)[name])
        }
        vars(self).update(checked, _operator=operator, _drift_as_given=self.drift)

    def __call__(self, u: ArrayLike) -> Array:
        """A u.

        Parameters
        ----------
        u : array_like
            A field, or a batch of them.

        Returns
        -------
        ndarray
            A new array, shaped like u.

        Examples
        --------
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(3, bounds=(0, 3)), alpha=2)
        >>> A([0, 1, 0]).round(12)
        array([ 1., -2.,  1.])
        """
        return self._itself(u)

    @cached_property
    @entry_point()
    def eigenvalues(self) -> Array:
        """The eigenvalue of each mode, in a read-only array shaped like the grid.

        Between walls, entry k along an axis belongs to its k-th slowest wave; a periodic axis is in the order of
        `np.fft`. A node on an absorbing wall has no mode, and its entry is 0. A drift or a skew along a periodic axis
        makes them complex. An operator that no transform makes diagonal refuses.

        Examples
        --------
        >>> import numpy as np
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(3, (0, np.pi), "absorbing"), alpha=2, scheme="spectral")
        >>> A.eigenvalues
        array([-1., -4., -9.])
        """
        self._refuse_unless_diagonal("eigenvalues")
        values = self._operator.box.pin(self._operator.all_eigenvalues())
        values.flags.writeable = False
        return values

    @entry_point("threads")
    def resolvent(
        self, tau: float, backend: str = "auto", threads: int | None = None, dtype: DTypeLike | None = None
    ) -> Multiplier:
        """(I - tau A)^-1: one implicit Euler step, planned once and then applied as often as you like.

        Parameters
        ----------
        tau : float
            The length of the step, at least 0.
        backend : {"auto", "native", "fftw", "scipy", "dense"}, default "auto"
            "auto" takes the fastest route. "native" requires the compiled kernel, and "fftw" pyFFTW; on a grid
            that these cannot take, another route serves. "scipy" is the plain reference, and "dense" uses the matrix.
        threads : int, optional
            The most cores to use. By default, all that this process may use, where they help.
        dtype : dtype, optional
            The precision to plan for now, float64 by default. The other is planned for when it first comes.

        Returns
        -------
        Multiplier

        Examples
        --------
        >>> import fastfrac as ff
        >>> step = ff.FractionalDiffusion(ff.Grid(3, bounds=(0, 3)), alpha=2).resolvent(1.0)
        >>> step([0, 1, 0])
        array([0.25, 0.5 , 0.25])
        """
        return self._multiplier(ImplicitStep(checks.real("tau", tau, least=0)), backend, threads, dtype)

    @entry_point("threads")
    def propagator(
        self, t: float, backend: str = "auto", threads: int | None = None, dtype: DTypeLike | None = None
    ) -> Multiplier:
        """exp(t A): the exact flow over a time t, planned once and then applied as often as you like.

        Parameters
        ----------
        t : float
            The time, at least 0.
        backend, threads, dtype
            As for `resolvent`.

        Returns
        -------
        Multiplier

        Examples
        --------
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(4), alpha=1.5)
        >>> A.propagator(100)([4, 0, 0, 0])
        array([1., 1., 1., 1.])
        """
        return self._multiplier(Decay(checks.real("t", t, least=0)), backend, threads, dtype)

    @entry_point("f", "threads")
    def function(
        self,
        f: Callable[[Array], ArrayLike],
        backend: str = "auto",
        threads: int | None = None,
        dtype: DTypeLike | None = None,
    ) -> Multiplier:
        """f(A): each mode is multiplied by f of its eigenvalue.

        Parameters
        ----------
        f : callable
            Takes an array of eigenvalues, and returns a real, finite value for each. For complex eigenvalues, it must
            give conjugate values at conjugate ones. An operator that no transform makes diagonal refuses.
        backend, threads, dtype
            As for `resolvent`.

        Returns
        -------
        Multiplier

        Examples
        --------
        >>> import numpy as np
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(16), alpha=1.5)
        >>> np.allclose(A.function(np.square)(A.grid.x), A(A(A.grid.x)))
        True
        """
        self._refuse_unless_diagonal("function")
        checks.callback("f", f, ["eigenvalues"])
        return self._multiplier(UserFunction(f), backend, threads, dtype)

    def as_linear_operator(self) -> LinearOperator:
        """A on flattened fields, for SciPy's iterative solvers.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            On nodes it is symmetric only under the weights of the trapezoid rule.

        Examples
        --------
        >>> import fastfrac as ff
        >>> ff.FractionalDiffusion(ff.Grid((4, 5)), alpha=1.5).as_linear_operator().shape
        (20, 20)
        """
        return self._itself.as_linear_operator()

    @cached_property
    def _itself(self) -> Multiplier:
        return self._multiplier(np.asarray, "auto", None, None)

    def _multiplier(
        self, f: Callable[[Array], Array], backend: str, threads: int | None, dtype: DTypeLike | None
    ) -> Multiplier:
        operator, planned = self._operator, planning.precision(dtype)
        count = operator.box.ranks.thread_count(threads)
        checks.one_of("backend", backend, transforms.BACKENDS)
        job = operator, f, backend, count
        return Multiplier(self.grid, planner(*job), planned, adjoint_planner(*job))

    def _refuse_unless_diagonal(self, what: str) -> None:
        if reason := self._operator.why_not_diagonal:
            raise ValueError(
                f"{what} needs an operator that is diagonal among the grid's modes, and this one is not diagonal, as "
                f"{reason}; use resolvent, propagator or as_linear_operator, or dense.matrix on a small grid"
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FractionalDiffusion):
            return NotImplemented
        own, others = self._operator.parameters(), other._operator.parameters()
        return self.grid == other.grid and all(are_equal(own[name], others[name]) for name in own)

    def __hash__(self) -> int:
        return hash((self.grid, self.alpha, self._operator.strength.typical, self.scheme, self.form))

    def __repr__(self) -> str:
        values = self._operator.parameters()
        shown = [f for f in fields(self)[1:] if not (f.kw_only and are_equal(values[f.name], f.default))]
        return (
            f"FractionalDiffusion(grid={self.grid!r}, {', '.join(f'{f.name}={_brief(values[f.name])}' for f in shown)})"
        )

    def __getstate__(self) -> Json:
        """Without caches, and with functions as their samples."""
        return {"grid": self.grid, **self._operator.parameters(), "warns_of_scheme": self._operator.warns_of_scheme}

    def __setstate__(self, state: Json) -> None:
        given = {field.name: state.get(field.name, field.default) for field in fields(self)}
        operator = Operator.checked(box_of(given["grid"]), given)
        operator = replace(operator, warns_of_scheme=state.get("warns_of_scheme", False))
        vars(self).update(operator.parameters(), grid=given["grid"], _operator=operator)


def drift_as_given(A: FractionalDiffusion) -> object:
    """What the user passed, for cross-validation to read again. A pickle keeps only its samples."""
    return vars(A).get("_drift_as_given", A.drift)


def _has_a_function(value: object) -> bool:
    return callable(value) or (isinstance(value, tuple | list) and any(map(callable, value)))


def are_equal(a: object, b: object) -> bool:
    if isinstance(a, tuple) or isinstance(b, tuple):
        return isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b) and all(map(are_equal, a, b))
    return np.array_equal(a, b)  # type: ignore[arg-type]


def _brief(value: object) -> str:
    """The same on every rank."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    return "<a field>" if isinstance(value, np.ndarray) else repr(value)
