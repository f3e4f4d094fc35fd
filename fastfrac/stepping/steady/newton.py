"""Newton's method for A u + source + reaction = 0.

Its linear systems go to GMRES. The preconditioner is a product like that of a Rosenbrock stage, so every change
keeps what the reaction conserves.
"""

import math
from collections.abc import Callable

import numpy as np

from ...runtime.threads import blas_threads
from ...runtime.types import Array
from ..algebra.krylov.iterations import Map, Stalled, gmres
from ..algebra.scalar.terms import Resolvent
from ..methods import rosenbrock
from ..problem.job import Job
from ..problem.problem import Problem
from ..runs.base import Context
from ..runs.needs import algebra_for, require_for_a_jacobian
from ..runs.parts.jacobian import Jacobian
from ..safeguards.measures.probe import Probe
from ..safeguards.measures.round_off import noise_of

_MOST_ITERATIONS = 60
_CONTRACTION = 0.8  # of the change before; a double root gives 1/2
_FREE_ITERATIONS = 2  # in which the changes need not shrink yet
_CONVERGED = 1e-10  # of each field's size, for a change
_ROUND_OFF = 1e-7  # the same, for changes that shrink no further
_LINEAR_RTOL = 1e-4
_MOST_PRODUCTS = 2000  # of one linear system
_NUDGE = 1e-7  # for the slope of a reaction that is not pointwise
_NEAR = 0.25  # of each field's size
_NEGATIVE = 1e-6  # the same; a concentration that is further below 0 is on another branch
_VANISHED = 1e-6  # of its size at the start, below which a field's changes are measured absolutely


class Newton:
    """States are real fields on the points."""

    def __init__(self, problem: Problem, job: Job) -> None:
        context = Context(problem, Job.among(vars(job), method=rosenbrock.NAME), False, None)
        require_for_a_jacobian(context)
        self._problem = problem
        self._box = box = problem.box
        self._algebra = algebra_for(context)
        self._probe = Probe(problem, self._algebra, context.threads, context.counts)
        self._jacobian = Jacobian(problem)
        self._forcing = problem.forcing(0.0)
        wavenumber = math.pi / max(high - low for low, high in box.bounds)
        rates = (
            A.strength.typical * wavenumber**A.alpha + max(v.fastest for v in A.velocities) * wavenumber + A.decay
            for A in problem.operators
        )
        self.slowest_rate = max(rates) or 1.0  # about that at which transport evens out the box

    def is_finite_at(self, u: Array) -> bool:
        return not self._box.ranks.anywhere(not np.isfinite(self._reaction(u)).all())

    def fastest_rate(self, u: Array) -> float:
        """Of the reaction's decay, or else the slowest of the transport."""
        self._jacobian.measure(self._reaction, u, self._reaction(u), self._largest(u))
        return max(self._jacobian.fastest_decay, self.slowest_rate)

    def root(self, start: Array) -> Array | None:
        """None if the iteration does not converge."""
        u = start.copy()
        least = _VANISHED * self._largest(start)
        earlier = math.inf
        for count in range(_MOST_ITERATIONS):
            try:
                with blas_threads(1):
                    change = self._change(u)
            except Stalled:
                return None
            u += change
            sizes = np.maximum(self._largest(u), least)
            errors = self._largest(change)
            errors[errors <= noise_of(sizes, len(self._problem.operators))] = 0
            error = float((errors / np.maximum(sizes, 1e-300)).max())
            progress = float(errors.max())
            has_stalled = count >= _FREE_ITERATIONS and not progress < _CONTRACTION * earlier
            if error <= (_ROUND_OFF if has_stalled else _CONVERGED):
                return u
            if not math.isfinite(error) or (has_stalled and progress > _ROUND_OFF * sizes.max()):
                return None
            earlier = progress
        return None

    def belongs_to(self, root: Array, start: Array) -> bool:
        """Whether it is near `start`, or lies the way that u moves from there. Nothing may have turned negative."""
        sizes = np.maximum(self._largest(root), self._largest(start))
        negatives = self._largest(np.minimum(root, 0)) > _NEGATIVE * sizes
        was_positive = self._largest(np.minimum(start, 0)) <= _NEGATIVE * sizes
        if (negatives & was_positive).any():
            return False
        if (self._largest(root - start) <= _NEAR * sizes).all():
            return True
        along = (root - start) * self._residual(start, self._reaction(start))
        return bool((self._box.ranks.total(along.reshape(self._probe.magnitudes.shape).sum(axis=(0, 2))) >= 0).all())

    def _change(self, u: Array) -> Array:
        rates = self._reaction(u)
        sizes = self._largest(u)
        is_pointwise = self._jacobian.measure(self._reaction, u, rates, sizes)
        slope = self._jacobian.times if is_pointwise else self._by_differences(u, rates)
        inverse = self._preconditioner()
        residual = self._residual(u, rates)
        # GMRES works in units of each field's size, or it would overlook a scarce species.
        sizes = np.maximum(sizes, self._largest(inverse(residual)))
        sizes = np.maximum(sizes, noise_of(sizes, len(self._problem.operators)))
        shape = self._probe.magnitudes.shape
        units = np.broadcast_to(np.where(sizes > 0, sizes, 1)[:, None], shape).reshape(u.shape)
        products = iter(range(_MOST_PRODUCTS))
        noise = _CONVERGED * _LINEAR_RTOL * math.sqrt(self._box.size)

        def matrix(v: Array) -> Array:
            if next(products, None) is None:
                raise Stalled("a step of Newton's method did not converge")
            change = units * v
            return self._box.pin(-self._transport(change) - slope(change))

        def enough(size: float) -> float:
            return max(_LINEAR_RTOL * size, noise)

        points = self._box.size * self._problem.members
        scaled = gmres(matrix, lambda r: inverse(r) / units, self._box.ranks, residual, enough, points)
        return np.asarray(units * scaled)

    def _preconditioner(self) -> Map:
        """Its time lies between those of the slowest transport and the fastest decay, and below that of any growth."""
        tau = 1 / math.sqrt(self.slowest_rate * max(self._jacobian.fastest_decay, self.slowest_rate))
        while self._jacobian.resolvent(2 * tau)[1]:
            tau /= 2
        tau = math.exp2(math.floor(math.log2(tau)))  # so that its factors serve again
        at_each_point, _ = self._jacobian.resolvent(tau)
        algebra = self._algebra
        (resolvent,) = algebra.factors(Resolvent(1.0), tau)

        def inverse(residual: Array) -> Array:
            state = algebra.forward(tau * residual, np.empty(algebra.shape))
            return self._box.pin(at_each_point(self._probe.on_points(algebra.sum(state, [(resolvent, state)]))))

        return inverse

    def _by_differences(self, u: Array, rates: Array) -> Callable[[Array], Array]:
        size = float(self._largest(u).max()) or 1.0

        def slope(v: Array) -> Array:
            nudge = _NUDGE * size / (float(self._largest(v).max()) or 1.0)
            return np.asarray((self._reaction(u + nudge * v) - rates) / nudge)

        return slope

    def _residual(self, u: Array, rates: Array) -> Array:
        return self._box.pin(self._transport(u) + self._forcing + rates)

    def _transport(self, u: Array) -> Array:
        state = self._algebra.forward(u, np.empty(self._algebra.shape))
        return self._probe.on_points(self._algebra.apply(state, np.empty_like(state)))

    def _reaction(self, u: Array) -> Array:
        return self._probe.reaction(0.0, u.copy()).copy()

    def _largest(self, u: Array) -> Array:
        return self._probe.magnitudes.largest(u)
