"""Steady states."""

import math

import numpy as np

from .. import transforms
from ..dense.algebra import System
from ..runtime import checks
from ..runtime.types import Array
from ..transforms import planning
from .problem import Problem
from .scheme_check import SchemeCheck
from .separable import Separable


def solve(A: object, source: object, backend: str, threads: int | None) -> Array:
    if isinstance(source, Separable):
        raise TypeError("source must not depend on time; pass an array, a number or a function of the coordinates")
    checks.one_of("backend", backend, transforms.BACKENDS)
    problem = Problem(A, source, None, None, initial_name="source")
    (operator,), box, f = problem.operators, problem.box, problem.initial
    if not operator.sigma:
        raise ValueError("there is no single steady state with sigma=0; use a positive sigma")
    if all(line.walls.conserving for line in box.lines):
        _check_balance(problem)

    count = box.ranks.thread_count(threads)
    if backend == "dense":
        u = System(operator, count).function(_inverse)(f)
    else:
        u = planning.plan(box, planning.by_mode(operator, _inverse), backend, count, f.dtype, problem.members)(f, None)
    u = problem.join(u, np.empty(problem.shape, problem.dtype)) if problem.is_complex else u
    with np.errstate(all="ignore"):
        SchemeCheck(problem, is_forced=True).see(u, math.inf, math.inf, is_last=True)
    return u


def _inverse(eigenvalues: Array) -> Array:
    return np.divide(-1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)


def _check_balance(problem: Problem) -> None:
    box, f = problem.box, problem.initial
    net, gross = np.asarray(box.integrate(f)), np.asarray(box.integrate(np.abs(f)))
    if problem.is_complex:
        gross = gross.sum(axis=0)
    imbalance = np.abs(net) / np.where(gross > 0, gross, 1)
    mean = net.flat[np.argmax(imbalance)] / math.prod(high - low for low, high in box.bounds)
    eps = float(np.finfo(f.dtype).eps)
    if imbalance.max() > math.sqrt(eps):
        raise ValueError(
            f"there is no steady state: between walls that absorb nothing the source must have zero mean, "
            f"but its mean is {mean:.3g}; subtract it, or use a dirichlet wall"
        )
