"""Many fixed steps of a linear run, taken in a small space. The result is the method's own."""

import math

import numpy as np

from ...runtime.threads import blas_threads
from ...runtime.types import Array, Json
from ..algebra.expansion import Accuracy, Expansion, Summand
from ..methods.small_step import rule_of
from ..methods.stepped_responses import Leg, of_steps
from ..problem.shapes import MOST_VALUES, constant_shape, separated
from .base import Context, Integrator
from .fixed import FixedSteps
from .parts.sources import Reading
from .projected import FAILURES, MOST_OUTPUTS, TIGHTEST_RTOL, expansion_of, lift

_ITERATED_RTOL = 1e-9  # so that no error shows beside the method's own
_FEWEST_SOLVES = 200  # in the steps; a space takes up to half as many
_MOST_STEPS = 2**20  # whose forcing is all kept
_LARGE_STATE = 2**15  # values, from which a step on the modes costs more than its share of a projection
_STEPS_PER_OUTPUT = 20  # on the modes, at least


class ProjectedSteps(Integrator):
    """The forcing is read first, just as steps would read it. If the projection fails, steps get those values."""

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        job = context.job
        is_linear = not (problem.has_reaction or problem.has_general_source or problem.storage) and job.time_order == 1
        if job.dt is None or not (is_linear and context.may_project) or job.backend == "dense":
            return False
        # Between outputs, a caller of evolve may change the forcing, and nodes on a wall read their values.
        reads_at_outputs = problem.box.centering == "node" and any(c.function for c in problem.walls.values)
        if problem.has_changing_forcing and (reads_at_outputs or not context.keeps_outputs):
            return False
        outputs = len(job.schedule.outputs)
        steps = job.schedule.steps_to(float(job.schedule.outputs[-1]))
        values = problem.members * problem.box.size
        on_walls = sum(values // problem.box.shape[c.wall.axis] for c in problem.walls.changing)
        fits = steps <= _MOST_STEPS and outputs <= MOST_OUTPUTS and steps * job.rule.order * on_walls <= MOST_VALUES
        on_modes = all(A.is_diagonal for A in problem.operators)
        is_large = values >= _LARGE_STATE and steps >= _STEPS_PER_OUTPUT * outputs
        gains = not on_modes or (is_large and all(A.is_symmetric for A in problem.operators))
        return fits and gains and steps * job.rule.order >= _FEWEST_SOLVES and job.rtol >= TIGHTEST_RTOL

    def __init__(self, context: Context) -> None:
        job = context.job
        self._context = context
        self._steps = FixedSteps(context)
        self.probe = self._steps.probe
        self.route = self._steps.route
        outputs = np.minimum(job.schedule.outputs, job.t_end)
        self._times = outputs[outputs > job.t_start]
        self._has_begun = False
        self._expansion: Expansion | None = None

    def advance(self, t: float, out: Array) -> None:
        if not self._has_begun:
            self._has_begun = True
            self._expansion = self._projected()
        if self._expansion is None:
            self._steps.advance(t, out)
        else:
            self.route = "projected"
            lift(self._context, self._expansion, int(np.searchsorted(self._times, t)), t, out)

    def last_good(self) -> tuple[float, Array]:
        return self._steps.last_good()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._steps.save(numbers, fields)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._steps.restore(numbers, fields)
        self._has_begun = self._steps.trajectory.taken > 0

    def _projected(self) -> Expansion | None:
        context = self._context
        job = context.job
        legs, times = self._itinerary()
        has_changes = context.problem.has_changing_forcing
        readings = self._steps.sources.read_ahead(times) if has_changes else []
        try:
            with blas_threads(1):
                shapes = self._shapes(readings, len(times))
                if shapes is None:
                    return None
                dt = job.schedule.step
                summands = [
                    Summand(field, of_steps(job.rule, dt, legs, g, is_a_wall)) for field, g, is_a_wall in shapes
                ]
                elapsed = self._times - job.t_start
                fast = max([1 / elapsed[0], *(_steepest(g, np.array(times), self._times, dt) for _, g, _ in shapes)])
                on_modes = all(A.is_diagonal for A in context.problem.operators)
                rtol = TIGHTEST_RTOL if on_modes else min(job.rtol, _ITERATED_RTOL)
                accuracy = Accuracy(rtol, math.inf, 1 / elapsed[-1], fast)
                initial = context.problem.initial
                if not summands or context.problem.box.ranks.anywhere(initial.any()):
                    summands.append(Summand(initial, of_steps(job.rule, dt, legs, None)))
                expansion = expansion_of(context, summands, accuracy, len(legs))
        except (*FAILURES, MemoryError):
            return None
        context.counts["evaluations"] = len(readings)
        return expansion

    def _itinerary(self) -> tuple[list[Leg], list[float]]:
        """The legs between outputs, and the times at which steps read the forcing, in their order."""
        schedule = self._context.job.schedule
        nodes = rule_of(self._context.job.rule)[0].tolist()
        times: list[float] = []
        at_the_start: dict[float, int] = {}  # a step shares that reading with the side steps from the same point

        def read(start: float, dt: float, end: float) -> list[int]:
            numbers = []
            for node in nodes:
                t = end if node == 1 else start + node * dt
                if (node or t not in at_the_start) and times[-1:] != [t]:
                    times.append(t)
                numbers.append(len(times) - 1 if node else at_the_start.setdefault(t, len(times) - 1))
            return numbers

        legs = []
        taken = 0
        for t in self._times.tolist():
            count, rest = schedule.locate(t)
            rows = [
                read(schedule.time_after(k), schedule.step, schedule.time_after(k + 1)) for k in range(taken, count)
            ]
            side = read(schedule.time_after(count), rest, t) if rest else []
            legs.append(Leg(np.array(rows, int).reshape(-1, len(nodes)), rest, np.array(side, int)))
            taken = count
        return legs, times

    def _shapes(self, readings: list[Reading], count: int) -> list[tuple[Array, Array, bool]] | None:
        """Fields, their factors at each reading, and whether they are a wall's. None if they are too many."""
        problem = self._context.problem
        shapes = []
        if (constant := constant_shape(problem)) is not None:
            shapes.append((constant, np.ones(count), True))
        if problem.profile is not None:
            factors = [reading.source for reading in readings] if problem.has_changing_source else np.ones(count)
            shapes.append((problem.profile, np.array(factors), False))
        for index, condition in enumerate(problem.walls.changing):
            values = np.broadcast_arrays(*(reading.walls[index] for reading in readings))
            if (found := separated(problem, condition, np.array(values))) is None:
                return None
            shapes += [(field, g, True) for field, g in found]
        return shapes if all(np.isfinite(g).all() for _, g, _ in shapes) else None


def _steepest(g: Array, times: Array, outputs: Array, dt: float) -> float:
    """The fastest rate at which `g` has changed in the time before an output, over 1, 2, 4, ... readings."""
    order = np.argsort(times)
    latest = np.searchsorted(times[order], outputs).clip(max=len(g) - 1)
    earlier = (latest - 2 ** np.arange(len(g).bit_length())[:, None]).clip(0)
    spans = np.maximum(times[order[latest]] - times[order[earlier]], dt)
    return float((np.abs(g[order[latest]] - g[order[earlier]]) / spans).max() / (np.ptp(g) or 1))
