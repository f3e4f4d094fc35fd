"""Storage in a run that takes steps: first-order stores, which are eliminated point by point.

A store follows w' = rate (u - w). In an implicit stage of length tau it closes the share tau rate / (1 + tau rate) of
its gap to the new u. So u sees only a larger mass, and one resolvent serves.
"""

import math

import numpy as np

from ....runtime.types import Array
from ...problem.job import Job
from ...problem.problem import Problem
from ...problem.storage import memory_of

_LOOSEST_RTOL = 1e-6  # of the sum of stores that stands for a power law
_TIGHTEST_RTOL = 1e-12
_SHORTEST = 1e-3  # of the span: the least time over which adaptive steps are taken to shape an output
_COPIES = 10  # of the stores: at three points, in four stages, and in sums


class Stores:
    """Their contents are fields on the points, along a first axis."""

    def __init__(self, problem: Problem, job: Job) -> None:
        """Species with fewer stores than others are filled up with some that hold nothing."""
        self._problem = problem
        span = job.t_end - job.t_start or 1.0
        elapsed = job.schedule.outputs[job.schedule.outputs > job.t_start] - job.t_start
        shortest = min(job.dt or _SHORTEST * span, float(elapsed.min(initial=span)))
        rtol = min(max(job.rtol, _TIGHTEST_RTOL), _LOOSEST_RTOL)
        each = [memory_of(storage).stores(shortest, span, rtol) for storage in problem.storage]
        count = max(len(rates) for _, rates in each)
        by_species = (len(each),) + (1,) * (len(problem.shape) - 1)
        shape = (count,) + (1,) * problem.is_complex + by_species
        self._capacities = np.array([np.pad(c, (0, count - len(c))) for c, _ in each]).T.reshape(shape)
        self._rates = np.array([np.pad(k, (0, count - len(k)), constant_values=1) for _, k in each]).T.reshape(shape)
        self._is_full = np.reshape([bool(storage and storage.full) for storage in problem.storage], by_species)
        self.shape = (count, *problem.state_shape)
        problem.box.ranks.require_memory(8.0 * _COPIES * math.prod(self.shape), f"the storage, as {count} stores")

    def start(self) -> tuple[Array, Array]:
        """u and the contents, once the stores that take no time have taken their share."""
        u = self._problem.box.pin(self._problem.initial.astype(float))
        contents = np.broadcast_to(self._is_full * u, self.shape)
        is_instant = np.isinf(self._rates)
        instant = (self._capacities * is_instant).sum(axis=0)
        u = np.where(self._is_full, u, u / (1 + instant))
        return u, np.where(is_instant, u, contents)

    def start_with_a_rush(self, dt: float) -> bool:
        """Whether some that start empty fill within half a step, though not at once."""
        return bool(((dt * self._rates > 2) & np.isfinite(self._rates) & (self._capacities > 0) & ~self._is_full).any())

    def masses(self, tau: float) -> Array:
        """Of each species with what its stores take up within a stage, over its own."""
        return np.asarray(1 + (self._capacities * self._shares(tau)).sum(axis=0))

    def release(self, tau: float, u: Array, contents: Array) -> Array:
        """What the stores would give to u within a stage, if u stayed as it is."""
        return np.asarray((self._capacities * self._shares(tau) * (contents - u)).sum(axis=0))

    def uptake(self, tau: float, u: Array, contents: Array) -> Array:
        """The change of the contents in a stage that ends with this u."""
        return np.asarray(self._shares(tau) * (u - contents))

    def _shares(self, tau: float) -> Array:
        return np.asarray(1 / (1 + 1 / (tau * self._rates)))
