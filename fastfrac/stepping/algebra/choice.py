"""Which algebra serves which operators."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...runtime.types import DType
from ...space.operator import Operator
from ...transforms.base import Apply
from .base import Algebra, Function, Planner
from .dense import DenseAlgebra
from .diagonal import DiagonalAlgebra, WaveAlgebra
from .iterative import IterativeAlgebra


def algebra_kind(operators: Sequence[Operator], backend: str) -> type[Algebra]:
    if backend == "dense":
        return DenseAlgebra
    if all(A.is_real_diagonal for A in operators):
        return DiagonalAlgebra
    if all(A.is_diagonal for A in operators):
        return WaveAlgebra
    return IterativeAlgebra


def planner(A: Operator, f: Function, backend: str, threads: int) -> Planner:
    return algebra_kind([A], backend).planner(A, f, backend, threads)


def adjoint_planner(A: Operator, f: Function, backend: str, threads: int) -> Planner | None:
    """None if f(A) is its own adjoint."""
    if A.is_symmetric:
        return None
    adjoint = replace(A, is_adjoint=True)
    if backend == "dense":
        return partial(_dense_on_demand, adjoint, f, threads)
    return planner(adjoint, f, backend, threads)


def _dense_on_demand(A: Operator, f: Function, threads: int, dtype: DType) -> Apply:
    return planner(A, f, "dense", threads)(dtype)
