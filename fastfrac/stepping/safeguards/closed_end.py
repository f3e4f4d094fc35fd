"""Warning of a flow that enters through one wall and cannot leave through the other."""

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array
from ...space.box import Wall
from ...space.operator import Operator
from ..problem.problem import Problem
from .base import Safeguard, Setting

_ARRIVED = 0.05  # of the peak; with less at the closed wall, an outlet would change little


def safeguards(setting: Setting) -> list[Safeguard]:
    return [ClosedEnd(setting.problem)] if setting.problem.walls.conditions else []


class ClosedEnd(Safeguard):
    """Shown the states of a run, it warns once, when what the walls feed in has reached a wall that is no outlet."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        conditions = problem.walls.conditions
        named = {(condition.species, condition.wall) for condition in conditions}
        self._ends: list[tuple[int, Wall]] = []  # each with its species
        for condition in conditions:
            end = Wall(condition.wall.axis, 1 - condition.wall.side)
            is_fed = problem.box.ranks.anywhere(condition.function is not None or bool(condition.first.any()))
            is_forgotten = (condition.species, end) not in named
            if is_fed and is_forgotten and _flows_into_a_closed_wall(problem.operators[condition.species], end):
                self._ends.append((condition.species, end))

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        box = self._problem.box
        axes = tuple(range(-box.ndim, 0))
        for species, wall in self._ends:
            sizes = np.abs(u[species] if self._problem.is_system else u)
            peaks = box.ranks.largest(np.atleast_1d(sizes.max(axes)))
            at_the_wall = box.ranks.largest(np.atleast_1d(sizes[box.layer(wall)].max(axes, initial=0)))
            if (at_the_wall > _ARRIVED * peaks).any():
                self._ends = []
                warn_accuracy(
                    f"the drift carries what enters at one wall to the wall {wall.name}, which is closed, so it piles "
                    f"up there; to let it leave, give the operator outlets=[{wall.name!r}]"
                )
                return


def _flows_into_a_closed_wall(A: Operator, end: Wall) -> bool:
    """Whether the drift enters at the wall across from `end`, and points at `end`, which lets nothing out."""
    is_closed = A.box.lines[end.axis].walls.signs[end.side] > 0 and end.name not in A.outlets
    towards_the_end = 1 if end.side else -1
    return is_closed and all(towards_the_end * _net_drift(A, Wall(end.axis, side)) > 0 for side in (0, 1))


def _net_drift(A: Operator, wall: Wall) -> float:
    """The sum of the velocity over a wall, or any number of that sign."""
    velocity = A.velocities[wall.axis]
    if velocity.values is None:
        return velocity.uniform or 0.0
    by_rank = A.box.ranks.share(float(velocity.values.take(-wall.side, wall.axis).sum()))
    return by_rank[-wall.side] if wall.axis == 0 else sum(by_rank)
