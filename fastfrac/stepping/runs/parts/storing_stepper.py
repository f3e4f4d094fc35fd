"""A step of implicit Euler or Crank–Nicolson, for u and its stores together."""

import numpy as np

from ....runtime.threads import blas_threads
from ....runtime.types import Array
from ...methods.base import Method
from ...safeguards.measures.probe import Probe
from .forcing import Forcing
from .stage_solver import Resolvents
from .stores import Stores
from .trajectory import Point


class StoringStepper:
    """It reads the forcing at the same times as those methods do without storage."""

    def __init__(self, probe: Probe, forcing: Forcing, stores: Stores, method: Method, start: float) -> None:
        self._probe = probe
        self._forcing = forcing
        self._stores = stores
        self._start = start
        self._resolvents = Resolvents(probe, rtol=0.0)
        self._is_second_order = method.order > 1

    @blas_threads(1)
    def step(self, start: Point, dt: float, end: float, result: Point) -> None:
        """Crank–Nicolson would swing for ever after a rush into the stores, so its first step is then damped."""
        if not (self._is_second_order and start.t == self._start and self._stores.start_with_a_rush(dt)):
            self._step(start, dt, end, result, self._is_second_order)
            return
        middle = Point(start.t, np.zeros(start.u.shape), result.forcing)
        self._step(start, dt / 2, start.t + dt / 2, middle, is_second_order=False)
        self._step(middle, dt / 2, end, result, is_second_order=False)

    def _step(self, start: Point, dt: float, end: float, result: Point, is_second_order: bool) -> None:
        """Half an implicit step reaches the mean of the old state and the new, which is Crank–Nicolson's."""
        u = self._probe.on_points(start.u)
        reach = 2 if is_second_order else 1
        tau = dt / reach
        masses = self._stores.masses(tau)
        released = self._stores.release(tau, u, start.stores)

        def stage(forcing: Array) -> Array:
            pushed = u + (released + tau * self._probe.on_points(forcing)) / masses
            return self._resolvents.solve(tau / masses, pushed)

        if is_second_order:
            first = self._forcing.at(start)
            predicted = start.u
            if self._probe.problem.has_reaction:
                predicted = self._probe.algebra.forward(2 * stage(first) - u, result.u)
            reached = stage((first + self._evaluate(end, predicted, start, end)) / 2)
        else:
            reached = stage(self._evaluate(start.t, start.u, start, end))
        result.stores = start.stores + reach * self._stores.uptake(tau, reached, start.stores)
        self._probe.algebra.forward(u + reach * (reached - u), result.u)
        result.t = end
        result.forcing_known = False

    def _evaluate(self, t: float, state: Array, start: Point, source_time: float) -> Array:
        return self._forcing.evaluate(np.zeros(self._probe.algebra.shape), t, [(1, state)], start, source_time)
