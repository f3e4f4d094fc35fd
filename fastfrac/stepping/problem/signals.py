"""A problem's source and reaction, each reduced to a few numbers per time for the search to look at."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...runtime.threads import cached_property
from ...runtime.types import Array
from .problem import Problem
from .pulses.search import SAMPLES, Signal
from .wall_data import Condition

FULLY_SEARCHED = 2**16  # points. A Python source on more is sampled less often, at the same total cost
_FEWEST_SAMPLES = 64
_MOST_GROUPS = 2048  # of fields, each of which is judged on its own scale
_SCALAR_BUDGET = 2**21  # samples
_FIELD_BUDGET = 2**17  # samples
_FIELD_WORK = 2**30  # samples times points
_MOST_NUMBERS = 2**24  # samples times groups, which are all kept

SignalMaker = Callable[[Problem], list[Signal]]  # from a caller who knows more of the forcing than sampling can tell


class Signals:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._ranks = problem.box.ranks
        self._fields = math.prod(problem.shape[: -problem.box.ndim])
        self._groups = min(self._fields, _MOST_GROUPS)

    def of_source(self, start: float, thoroughness: int = 1) -> list[Signal]:
        """One for the source and one for each wall, of those that change."""
        return self._of_the_source_itself(start, thoroughness) + self.of_walls(thoroughness)

    def of_walls(self, thoroughness: int = 1) -> list[Signal]:
        return [self._of_a_wall(condition, thoroughness) for condition in self._problem.walls.changing]

    def _of_a_wall(self, condition: Condition, thoroughness: int) -> Signal:
        """A sum with random weights over the wall, for each member of a batch."""
        batch = condition.first.shape[: -self._problem.box.ndim]
        members = math.prod(batch)
        groups = min(members, _MOST_GROUPS)
        weights: dict[int, Array] = {}  # by size, as a function may give a number at times

        def digest(t: float) -> Array | float:
            values = self._problem.walls.given_at(condition, t)
            if isinstance(values, float):
                return values
            if values.size == 1:
                return float(values.item().real + math.e * values.item().imag)
            if members > 1:
                values = np.broadcast_to(values, batch + values.shape[-self._problem.box.ndim :])
            rows = values.reshape(members, -1)
            if rows.size not in weights:
                weights[rows.size] = np.random.default_rng(0).uniform(1, 2, rows.shape[1])
            sums = np.einsum("mn,n->m", rows, weights[rows.size])
            return _grouped(sums.real + math.e * sums.imag, groups)

        budget = min(max(_FIELD_WORK // int(self._ranks.total(condition.first.size)), 4 * SAMPLES), _SCALAR_BUDGET)
        samples = SAMPLES * thoroughness
        budget = min(budget, max(_MOST_NUMBERS // groups, samples))
        return Signal(lambda times: self._ranks.total(self.table(digest, times, (groups,))), samples, budget)

    def _of_the_source_itself(self, start: float, thoroughness: int) -> list[Signal]:
        problem = self._problem
        if problem.has_general_source:
            problem.source(start)  # a source that is wrong from the start is an error in the arguments
            size = int(self._ranks.total(problem.returned_size))
            return [self._signal(lambda t: self.digest(problem.source(t)), size, thoroughness)]
        if not problem.has_changing_source:
            return []
        problem.time_factor(start)
        samples = SAMPLES * thoroughness
        return [Signal(lambda times: self.table(problem.time_factor, times, (1,)), samples, _SCALAR_BUDGET)]

    def of_reaction(self, u: Array, thoroughness: int = 1) -> Signal:
        """How the reaction changes with time while the state is held at `u`."""
        problem = self._problem
        signal = self._signal(lambda t: self.digest(problem.reaction(t, u.copy())), problem.box.size, thoroughness)
        return replace(signal, budget=signal.samples)

    def digest(self, field: Array) -> Array:
        """A sum with random weights for each field, so that a change at any one point shows."""
        parts = field.reshape(1 + self._problem.is_complex, self._fields, -1)
        return _grouped(np.einsum("pfn,pn->f", parts, self._weights), self._groups)

    @cached_property
    def _weights(self) -> Array:
        parts = 1 + self._problem.is_complex
        shape = parts, math.prod(self._problem.state_shape) // (parts * self._fields)
        weights = np.random.default_rng(self._ranks.rank).uniform(-1, 1, shape)
        weights += np.sign(weights)
        return weights

    def _signal(self, digest: Callable[[float], Array], size: int, thoroughness: int) -> Signal:
        samples = min(max(SAMPLES * thoroughness * FULLY_SEARCHED // size, _FEWEST_SAMPLES), SAMPLES * thoroughness)
        samples = max(samples, SAMPLES) if thoroughness > 1 else samples
        budget = min(max(_FIELD_WORK // size, 4 * samples), _FIELD_BUDGET, max(_MOST_NUMBERS // self._groups, samples))
        return Signal(lambda times: self._ranks.total(self.table(digest, times, (self._groups,))), samples, budget)

    @staticmethod
    def table(values: Callable[[float], Array | float], times: Array, shape: tuple[int, ...]) -> Array:
        table = np.empty((len(times), *shape))
        for row, t in enumerate(times.tolist()):
            try:
                table[row] = values(t)
            except MemoryError:
                raise
            except Exception:  # the run may stop before this time, and otherwise a step lands here
                table[row] = np.nan
        return table


def _grouped(sums: Array, groups: int) -> Array:
    """From a number for each field to one for each group."""
    if len(sums) == groups:
        return sums
    index = np.arange(len(sums))
    return np.bincount(index % groups, sums * (1 + index / len(sums)))
