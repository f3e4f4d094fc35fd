"""Steady states."""

import math
from typing import Any

import numpy as np

from .. import checks, routes
from ..checks import Array
from ..dense.algebra import System
from ..diffusion import FractionalDiffusion
from ..multiplier import plan
from ..underflow import ignoring_underflow
from .problem import Problem, Separable
from .scheme_error import SchemeCheck


@ignoring_underflow
def steady_state(A: FractionalDiffusion, source: Any, *, backend: str = "auto", threads: int | None = None) -> Array:
    """u with A u + source = 0.

    source: an array, a number, or a function of the coordinates.

    If no wall absorbs, the source must have zero mean, and the solution with zero mean is returned.
    """
    if not isinstance(A, FractionalDiffusion):
        raise TypeError(f"A must be a FractionalDiffusion, got {type(A).__name__}")
    grid = A.grid
    with grid._team.together():
        if not A.sigma:
            raise ValueError("there is no single steady state with sigma=0; use a positive sigma")
        if isinstance(source, Separable):
            raise TypeError("source must not depend on time; pass an array, a number or a function of the coordinates")
        checks.one_of("backend", backend, routes.BACKENDS)
        count = grid._team.thread_count(threads)
        problem = Problem(A, source, None, None, initial_name="source")
        grid._team.agree("A and backend", (repr(A), A._runs_check_the_scheme, backend))
        grid._team.agree("the shape and dtype of source", (problem.shape[: -grid.ndim], problem.dtype.name))
        f, members = problem.initial, problem.members
        if all(line.walls.conserving for line in grid._lines):
            _check_balance(problem)

        if backend == "dense":
            u = System(A, count).function(_inverse)(f)
        else:
            u = plan(grid, lambda k: _inverse(A._at(k)), backend, count, 2 * members, f.dtype, members)(f, None)
        u = problem.join(u, np.empty(problem.shape, problem.dtype)) if problem.is_complex else u
        with np.errstate(all="ignore"):
            SchemeCheck(problem, is_forced=True).see(u, math.inf, math.inf, is_last=True)
    return u


def _inverse(eigenvalues: Array) -> Array:
    return np.divide(-1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)


def _check_balance(problem: Problem) -> None:
    grid, f = problem.grid, problem.initial
    net, gross = np.asarray(grid.integrate(f)), np.asarray(grid.integrate(np.abs(f)))
    if problem.is_complex:
        gross = gross.sum(axis=0)
    imbalance = np.abs(net) / np.where(gross > 0, gross, 1)
    mean = net.flat[np.argmax(imbalance)] / math.prod(high - low for low, high in grid.bounds)
    eps = float(np.finfo(f.dtype).eps)
    if imbalance.max() > math.sqrt(eps):
        raise ValueError(
            f"there is no steady state: between walls that absorb nothing the source must have zero mean, "
            f"but its mean is {mean:.3g}; subtract it, or use a dirichlet wall"
        )
