"""The linear systems of implicit stages, on the points. `tau` is a number, or has one for each species."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ....runtime.types import Array
from ...algebra.krylov.iterations import Stalled, gmres
from ...algebra.scalar.terms import Factor, Resolvent
from ...safeguards.measures.probe import Probe
from .jacobian import Jacobian

_KEPT_LENGTHS = 3
_LARGE_GRID = 2**16  # points, from which memory counts for more than a new table of factors
_MILD = 0.5  # tau J, up to which the product cannot freeze anything
# In units of the error that the step may make:
_DEFECT = 0.3  # what the product may miss. With more, steps can get stuck at a length that just meets it
_RESIDUAL = 0.05  # what iterations may leave. More would pass for the error of the step, and shorten it
_LEAST_RESIDUAL = 1e-7  # of the defect
_BASIS_VALUES = 2**21
_SHORTEST_BASIS = 3  # states, however large
_MOST_ITERATIONS = 300  # a shorter step needs fewer


class Resolvents:
    def __init__(self, probe: Probe, rtol: float) -> None:
        self._algebra = probe.algebra
        self._rtol = rtol
        kept = _KEPT_LENGTHS if probe.problem.box.size < _LARGE_GRID else 1
        self._factor = lru_cache(kept * len(probe.problem.storage or [None]))(self._new_factor)

    def solve(self, tau: float | Array, u: Array) -> Array:
        """(1 - tau A)^-1 u"""
        if isinstance(tau, float):
            return self._algebra.resolve(self._factor(tau), u, self._rtol)
        result = np.empty(u.shape)
        for length in np.unique(tau).tolist():  # an algebra has one length for all species
            np.copyto(result, self.solve(length, u * (tau == length)), where=tau == length)
        return result

    def _new_factor(self, tau: float) -> Factor:
        return self._algebra.factors(Resolvent(1.0), tau)[0]


class StageSolver:
    """Solves (1 - tau A - tau J) x = b.

    The product (1 - tau J) (1 - tau A) stands in for that matrix. Where both factors are large, as at a wall that feeds
    a fast reaction, it would freeze the solution unnoticed. GMRES then corrects it. A mild reaction is left alone: the
    method keeps its order with the product, but not if only some stages of a step are corrected.
    """

    def __init__(self, probe: Probe, resolvents: Resolvents, jacobian: Jacobian) -> None:
        self._probe = probe
        self._resolvents = resolvents
        self._jacobian = jacobian
        self.tau: float | Array = 0.0
        self.at_each_point: Callable[[Array], Array] = np.asarray  # (1 - tau J)^-1
        self._is_mild = False
        self.has_failed = False  # whether the step is too long to follow some growth, or for the iterations

    def prepare(self, tau: float | Array) -> None:
        self.tau = tau
        self.at_each_point = np.asarray  # frees the last inverse before the next is made
        self.at_each_point, self.has_failed = self._jacobian.resolvent(tau)
        self._is_mild = not self._jacobian.is_faster_than(_MILD / float(np.max(tau)))

    def solve(self, stage: Array, allowed: Array) -> Array:
        """`stage` holds b, and then x. Returns tau A x.

        `allowed` is the error that the step may make in each field, or 0 if that is not yet known.
        """
        y = self.at_each_point(stage)
        stage[...] = self._resolvents.solve(self.tau, y)
        if not (self._is_mild or self.has_failed):
            defect = self._coupling(stage - y)
            missed = self._probe.magnitudes.largest(defect)
            if ((missed > _DEFECT * allowed) & (allowed > 0)).any():
                units = np.where(allowed > 0, np.maximum(_RESIDUAL * allowed, _LEAST_RESIDUAL * missed), missed)
                y += self._correction(defect, units)
                stage[...] = self._resolvents.solve(self.tau, y)
        return np.asarray(np.subtract(stage, y, y))

    def _coupling(self, transport: Array) -> Array:
        """What the product misses of a solution whose tau A x is `transport`, as a change of y = x - tau A x."""
        result = self.at_each_point(transport)
        result -= transport
        return result

    def _correction(self, defect: Array, allowed: Array) -> Array:
        """GMRES works in units of the error that each field may keep."""
        problem = self._probe.problem
        fields = problem.state_shape[problem.is_complex : -problem.box.ndim]
        units = np.where(allowed > 0, allowed, 1).reshape(fields + (1,) * problem.box.ndim)
        iterations = iter(range(_MOST_ITERATIONS))

        def matrix(v: Array) -> Array:
            if next(iterations, None) is None:
                raise Stalled("a stage did not converge")
            transport = self._resolvents.solve(self.tau, v)
            transport -= v
            transport *= units
            result = self._coupling(transport)
            result /= -units
            return np.asarray(np.add(result, v, result))

        defect /= units
        # The defect is judged by its largest value, and GMRES by a sum over as many points as it is spread over.
        ranks = problem.box.ranks
        spread = math.sqrt(ranks.total(float(np.vdot(defect, defect)))) / ranks.largest(float(np.abs(defect).max()))
        points = problem.box.size
        most = max(_BASIS_VALUES // (points * problem.members), _SHORTEST_BASIS)
        try:
            return np.asarray(units * gmres(matrix, np.asarray, ranks, defect, lambda _: spread, points, most))
        except Stalled:
            self.has_failed = True
            return np.zeros(defect.shape)
