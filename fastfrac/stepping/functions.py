"""Planning f(A) for a Multiplier: by transforms, by iteration, or by the matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..dense import algebra
from ..runtime.types import Array, DType
from ..space.operator import Operator
from ..transforms import planning
from ..transforms.base import Apply
from .krylov import solver

Planner = Callable[[DType], Apply]  # it can be pickled


def planner(A: Operator, f: Callable[[Array], Array], backend: str, threads: int) -> Planner:
    if backend == "dense":
        return partial(algebra.plan, algebra.System(A, threads).function(f), threads)
    return (
        planning.planner_for(A, f, backend, threads) if A.is_diagonal else partial(solver.plan, A, f, backend, threads)
    )


def adjoint_planner(A: Operator, f: Callable[[Array], Array], backend: str, threads: int) -> Planner | None:
    """None if f(A) is its own adjoint."""
    if A.is_symmetric:
        return None
    adjoint = replace(A, is_adjoint=True)
    return (
        partial(_dense_on_demand, adjoint, f, threads) if backend == "dense" else planner(adjoint, f, backend, threads)
    )


def _dense_on_demand(A: Operator, f: Callable[[Array], Array], threads: int, dtype: DType) -> Apply:
    return planner(A, f, "dense", threads)(dtype)
