"""FractionalDiffusion: the operator A = -sigma (-Laplacian)^(alpha/2) on a grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import transforms
from .dense import algebra
from .grid import Grid
from .multiplier import Multiplier
from .runtime import checks
from .runtime.entry import entry_point
from .runtime.threads import cached_property
from .runtime.types import Array, Json
from .space.box import box_of
from .space.functions import Decay, ImplicitStep, UserFunction
from .space.operator import Operator
from .transforms import planning

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class _Default(str):
    """A name that the caller did not choose."""


_DEFAULT_SCHEME = _Default("grunwald")


@dataclass(frozen=True)
class FractionalDiffusion:
    """A = -sigma (-Laplacian)^(alpha/2), the operator of u_t = A u, between walls that act by reflection.

    This is the spectral fractional Laplacian. An operator is immutable. Pass it to `solve`, or call it to get A u.

    Parameters
    ----------
    grid : Grid
        The points and the walls.
    alpha : float
        The order, in (0, 2]. 2 is ordinary diffusion; the lower it is, the more long jumps there are.
        The two Grünwald schemes need alpha > 1.
    sigma : float, default 1
        The strength, at least 0, in units of length^alpha per time.
    scheme : {"grunwald", "weighted-grunwald", "centered", "spectral"}, default "grunwald"
        How space is discretised. "spectral" is the most accurate on smooth data. "centered" is second order, and
        keeps rough data non-negative. "grunwald" is the paper's, and first order; if you name no scheme, a run
        warns where it is more than about 5% off. "weighted-grunwald" is its second-order form.
    form : {"isotropic", "directional"}, default "isotropic"
        On several axes: the fractional Laplacian, or the sum of a Riesz derivative along each axis.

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
    sigma: float = 1.0
    scheme: str = _DEFAULT_SCHEME
    form: str = "isotropic"

    if TYPE_CHECKING:

        @property
        def _operator(self) -> Operator: ...

    @entry_point()
    def __post_init__(self) -> None:
        is_default = self.scheme is _DEFAULT_SCHEME
        operator = Operator.checked(box_of(self.grid), self.alpha, self.sigma, self.scheme, self.form, is_default)
        vars(self).update(alpha=operator.alpha, sigma=operator.sigma, scheme=operator.scheme, _operator=operator)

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
        `np.fft`. A node on an absorbing wall has no mode, and its entry is 0.

        Examples
        --------
        >>> import numpy as np
        >>> import fastfrac as ff
        >>> A = ff.FractionalDiffusion(ff.Grid(3, (0, np.pi), "absorbing"), alpha=2, scheme="spectral")
        >>> A.eigenvalues
        array([-1., -4., -9.])
        """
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
            Takes an array of eigenvalues, and returns a real, finite value for each.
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
        checks.callback("f", f, ["eigenvalues"])
        return self._multiplier(UserFunction(f), backend, threads, dtype)

    def as_linear_operator(self) -> "LinearOperator":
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
        if checks.one_of("backend", backend, transforms.BACKENDS) == "dense":
            return Multiplier(
                self.grid, partial(algebra.plan, algebra.System(operator, count).function(f), count), planned
            )
        factor = planning.by_mode(operator, f)
        return Multiplier(self.grid, partial(planning.plan, operator.box, factor, backend, count), planned)

    def __getstate__(self) -> Json:
        """Without caches."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {**fields, "warns_of_scheme": self._operator.warns_of_scheme}

    def __setstate__(self, state: Json) -> None:
        fields = {name: state[name] for name in self.__dataclass_fields__}
        grid, *numbers_and_names = fields.values()
        operator = Operator(box_of(grid), *numbers_and_names)
        vars(self).update(fields, _operator=replace(operator, warns_of_scheme=state.get("warns_of_scheme", False)))
