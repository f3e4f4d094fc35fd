"""What can be done with one operator that is not diagonal: apply it, solve with it, and follow its flow."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ....errors import SolverError
from ....runtime.threads import blas_threads, cached_property
from ....runtime.types import Array, DType
from ....space.functions import Decay, ImplicitStep
from ....space.operator import Operator
from ....transforms.base import Apply
from ..scalar.phi import FADED
from .flow import Flow
from .iterations import Stalled, basis_length, norm
from .medium import Medium
from .polynomial import Tolerance
from .shifted import TIGHT, Shifted, restore_mass

_KEPT_SHIFTS = 6
_KEPT_ENTRIES = 2**22  # of dense factors; a small grid keeps more shifts, up to this
_MOST_SHIFTS = 32
FLOW_RTOL = 1e-11  # where the caller names none
_DECAYED = 0.03  # of the size that was assumed; a smaller result needs more digits
_OWN_FIELDS = 12  # of a medium, its preconditioner and an iteration
_USUAL_BASIS = 30


class Solver:
    def __init__(self, A: Operator, backend: str, threads: int) -> None:
        self.medium = Medium(A, backend, threads)
        kept = min(max(_KEPT_SHIFTS, _KEPT_ENTRIES // A.box.size**2), _MOST_SHIFTS)
        self.shifted = lru_cache(kept)(partial(Shifted, self.medium))

    @staticmethod
    def work_memory(A: Operator, follows_flows: bool) -> float:
        """In bytes. Krylov spaces are counted at their usual length."""
        fields = _OWN_FIELDS + 3 * len(A.flux_axes) + (6 << A.box.ndim) * (A.exterior == "zero")
        spaces = (not A.is_symmetric) + follows_flows
        return 8.0 * math.prod(A.box.local_shape) * (fields + spaces * basis_length(A.box.size, _USUAL_BASIS))

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.medium, self.shifted)

    def resolvent(self, tau: float, b: Array, rtol: float = TIGHT) -> Array:
        """(I - tau A)^-1 b"""
        if tau < 1e-300:
            return b.copy()
        medium = self.medium
        x = self.shifted(1 / tau).solve(b / tau, rtol)
        if medium.keeps_mass:
            restore_mass(medium, x, float(medium.box.integrate(b)) / (1 + tau * medium.A.decay))
        return x

    def phi_sum(self, t: float, fields: list[Array | None], tolerance: Tolerance) -> Array:
        return np.asarray(self._flow.at(np.array([t]), fields, tolerance)[0])

    def flow(self, times: Array, u: Array, source: Array | None, rtol: float) -> Array:
        """The solution of u' = A u + source at increasing positive `times`."""
        fields = [u] if source is None else [u, times[-1] * source]
        assumed = [0.0]

        def tolerance(size: float) -> float:
            assumed[0] = max(assumed[0], size)
            return max(rtol, TIGHT) * size

        states = self._flow.at(times, fields, tolerance)
        size = max(size_of(self.medium, states[-1]), FADED * assumed[0])
        if size < _DECAYED * assumed[0] and rtol > TIGHT:
            states = self._flow.at(times, fields, lambda own: max(rtol * size, TIGHT * own))
        return states


def size_of(medium: Medium, u: Array) -> float:
    """The root of the sum of squares, which cannot overflow."""
    unit = medium.box.ranks.largest(float(np.abs(u).max()))
    return unit * norm(medium.box.ranks, u / unit) if 0 < unit < math.inf else unit


def plan(A: Operator, f: Callable[[Array], Array], backend: str, threads: int, dtype: DType) -> Apply:
    """A itself, a step or a flow, in the form that a Multiplier calls. It works in double precision."""
    A.box.ranks.require_memory(Solver.work_memory(A, isinstance(f, Decay)), f"a step on {A.box.size} points")
    solver = Solver(A, backend, threads)

    def one(u: Array) -> Array:
        if isinstance(f, ImplicitStep):
            return solver.resolvent(f.tau, u)
        if isinstance(f, Decay):
            return np.asarray(solver.flow(np.array([f.t]), u, None, FLOW_RTOL)[0]) if f.t else u
        return solver.medium.apply(u)

    def apply(u: Array, out: Array | None) -> Array:
        result = A.box.pin(np.array(u, float, order="C"))
        with np.errstate(all="ignore"), blas_threads(1):
            try:
                for member in np.ndindex(u.shape[: -A.box.ndim]):
                    result[member] = one(result[member])
            except Stalled as stall:
                raise SolverError(str(stall), 0.0, u) from None
            if out is None:
                return result.astype(dtype, copy=False)
            out[...] = result
        return out

    return apply
