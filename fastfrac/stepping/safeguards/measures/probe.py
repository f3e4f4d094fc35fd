"""Looking at a state, and calling the reaction on it. A run that takes steps shares this with its safeguards."""

import numpy as np

from ....runtime.types import Array
from ...algebra.base import Algebra
from ...problem.problem import Problem
from .linearised import Linearised, linearise
from .round_off import Magnitudes


class Probe:
    def __init__(self, problem: Problem, algebra: Algebra, threads: int, counts: dict[str, int]) -> None:
        self.problem = problem
        self.algebra = algebra
        self.magnitudes = Magnitudes(problem, threads)
        self.counts = counts

    def on_points(self, state: Array) -> Array:
        """Nodes on absorbing walls are 0 here; `problem.walls.hold` gives them their values."""
        return self.algebra.backward(state, np.empty(self.problem.state_shape))

    def as_the_reaction_sees(self, state: Array) -> Array:
        u = self.on_points(state)
        self.magnitudes.clear_round_off(u)
        return u

    def reaction(self, t: float, u: Array) -> Array:
        """It counts as an evaluation, and may change `u`."""
        self.counts["evaluations"] += 1
        return self.problem.reaction(t, u)

    def linearise(self, t: float, u: Array, direction: Array) -> Linearised | None:
        """Both are on the points. None if the reaction is random or not finite there."""
        algebra = self.algebra
        as_fields = self.magnitudes.shape
        as_state = self.problem.state_shape

        def diffusion(v: Array) -> Array:
            modes = algebra.forward(v.reshape(as_state), np.empty(algebra.shape))
            return self.on_points(algebra.apply(modes, modes)).reshape(as_fields)

        def reaction(v: Array) -> Array:
            return self.reaction(t, v.reshape(as_state).copy()).reshape(as_fields)

        ranks = self.problem.box.ranks
        return linearise(reaction, diffusion, u.reshape(as_fields), direction.reshape(as_fields), ranks)
