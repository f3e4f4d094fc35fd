"""The memory of a run: its own arrays, what its route and its method state, and the states that the caller keeps."""

import math

from ..transforms import Route
from .adaptive import AdaptiveSteps
from .krylov.solver import Solver
from .methods import Method, adams
from .methods.phi import PhiFactors
from .problem import Problem
from .schedule import Schedule

_CALLBACK_ARRAYS = 2  # the result of a source or reaction, and a temporary
_ERROR_CONTROL_ARRAYS = 4  # the point before, and the copies with which a rejected step is examined


def require_for_closed_form(problem: Problem, schedule: Schedule, route: Route, kept: int) -> None:
    itemsize, has_many_times = route.dtype.itemsize, (schedule.outputs > schedule.start).sum() > 1
    modes = (1 + problem.has_source + has_many_times) * problem.members * math.prod(route.mode_shape)
    parts_to_join = problem.is_complex * math.prod(problem.state_shape)
    size = itemsize * (modes + parts_to_join) + route.work_memory(problem.members)
    if has_many_times and not route.consecutive:
        size += len(problem.operators) * route.table_memory()
    _require(problem, schedule, size, kept, "a run")


def require_for_stepping(
    problem: Problem, schedule: Schedule, method: Method, route: Route | None, kept: int, is_fused: bool
) -> None:
    """Without a route the space is dense, and checks its matrices itself."""
    has_callback = problem.has_reaction or problem.has_general_source
    states = 2 + method.work_arrays + problem.has_source + problem.has_reaction + _CALLBACK_ARRAYS * has_callback
    states += bool(problem.walls.constant) + len(problem.walls.changing)
    if schedule.dt is None:
        states, factor_sets = states + _ERROR_CONTROL_ARRAYS, AdaptiveSteps.kept_factor_sets
    else:
        # A time between two steps is reached by a shorter step, with factors of its own.
        factor_sets = 1 + any(all(schedule.locate(t)) for t in schedule.outputs[-8:])
    states += (schedule.dt is None and is_fused and problem.has_reaction and method.hands_over) * adams.POINTS
    factor_sets *= not (is_fused and isinstance(method.factors, PhiFactors))
    tables = len(problem.operators) * (1 + factor_sets * method.factor_count)
    field = math.prod(problem.box.local_shape if route is None else route.mode_shape)
    work = 0 if route is None else route.work_memory(problem.members)
    _require(problem, schedule, 8 * field * (states * problem.members + tables) + work, kept, "stepping")


def require_for_a_medium(problem: Problem, schedule: Schedule, method: Method, kept: int) -> None:
    """For complex factors, or none at all."""
    is_exact, field = problem.is_autonomous_and_linear and method.exact, 8 * math.prod(problem.box.local_shape)
    states = 6 + (0 if is_exact else method.work_arrays + 2 * _ERROR_CONTROL_ARRAYS + len(problem.walls.conditions))
    own: float
    if all(A.is_diagonal for A in problem.operators):
        own = field * len(problem.operators) * (6 if is_exact else 4 * method.factor_count + 6)
    else:
        own = max(Solver.work_memory(A, method.exact) for A in problem.operators)
        own *= 1.5 if method.exact and not is_exact else 1  # the sums of a step need longer spaces than a flow
    _require(problem, schedule, field * states * problem.members + own, kept, "a run")


def _require(problem: Problem, schedule: Schedule, size: float, kept: int, job: str) -> None:
    ranks, state = problem.box.ranks, math.prod(problem.shape) * problem.dtype.itemsize
    points, total = problem.box.size, size + state * (kept + (schedule.outputs[0] <= schedule.start))
    if kept > 1 and kept * state > size:
        remedy = "ask for fewer times, or use evolve, which keeps none"
        ranks.require_memory(total, f"keeping {kept} states of {points} points", remedy)
    else:
        ranks.require_memory(total, f"{job} on {points} points")
