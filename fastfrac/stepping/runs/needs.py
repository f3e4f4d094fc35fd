"""The algebra of a run, made only once the run is known to fit in memory and to end.

The memory is that of its own arrays, of what its route and its method state, and of the states that the caller keeps.
"""

import math

from ... import transforms
from ...runtime.accuracy import warn_accuracy
from ...runtime.types import DOUBLE
from ...transforms import Route
from ..algebra.base import Algebra
from ..algebra.choice import algebra_kind
from ..algebra.dense import DenseAlgebra
from ..algebra.diagonal import DiagonalAlgebra, WaveAlgebra
from ..algebra.fused import FusedAlgebra
from ..algebra.iterative import IterativeAlgebra
from ..algebra.krylov.solver import Solver
from ..algebra.scalar.phi import PhiFactors
from ..methods import adams
from .base import Context
from .parts.stepper import KEPT_ADAPTIVE_FACTORS

_SLOW_STEPS = 1e9  # at best, hours
_ENDLESS_STEPS = 1e12  # at best, a year
_GUESSED_ADAPTIVE_STEPS = 200
_RTOL_WITH_DT = 1e-9  # for iterations, whose errors must not show beside those of the method
_CALLBACK_ARRAYS = 2  # the result of a source or reaction, and a temporary
_ERROR_CONTROL_ARRAYS = 4  # the point before, and the copies with which a rejected step is examined
_MEDIUM_ARRAYS = 6  # measured, for the states of an exact run and again for its complex tables
_LONGER_SPACES = 1.5  # that the sums of a step need, beside a flow
_SAMPLED_OUTPUTS = 8
_STIFF_ARRAYS = 12  # the stages of a Rosenbrock step, and what it works with
_MATRICES = 2  # at each point: the Jacobian and its resolvent


def algebra_for(context: Context) -> Algebra:
    """Raises if the run would not fit, or not end."""
    problem = context.problem
    job = context.job
    if not context.is_exact:
        _check_step_count(context)
    kind = algebra_kind(problem.operators, job.backend)
    instruction_set = transforms.compiled.instruction_set_for(job.backend)
    if kind is DenseAlgebra:
        _require_for_stepping(context, None, is_fused=False)  # it checks its matrices itself
        return DenseAlgebra(problem, context.threads)
    if kind is DiagonalAlgebra:
        count = _transform_count(context)
        route = transforms.choose_route(problem.box, job.backend, DOUBLE, context.threads, count, problem.members)
        _require_for_stepping(context, route, is_fused=instruction_set is not None)
        return FusedAlgebra(problem, route, instruction_set) if instruction_set else DiagonalAlgebra(problem, route)
    _require_for_a_medium(context)
    if kind is WaveAlgebra:
        return WaveAlgebra(problem, job.backend, context.threads)
    rtol = job.rtol if job.dt is None else min(job.rtol, _RTOL_WITH_DT)
    return IterativeAlgebra(problem, job.backend, context.threads, rtol)


def require_memory(context: Context, size: float, what: str) -> None:
    """For `size` bytes, and the outputs."""
    problem = context.problem
    schedule = context.job.schedule
    kept = len(schedule.outputs) if context.keeps_outputs else 1
    state = math.prod(problem.shape) * problem.dtype.itemsize
    total = size + state * (kept + (schedule.outputs[0] <= schedule.start))
    if kept > 1 and kept * state > size:
        remedy = "ask for fewer times, or use evolve, which keeps none"
        problem.box.ranks.require_memory(total, f"keeping {kept} states of {problem.box.size} points", remedy)
    else:
        problem.box.ranks.require_memory(total, f"{what} on {problem.box.size} points")


def require_for_a_jacobian(context: Context) -> None:
    """What Rosenbrock steps need, besides the arrays that the run has already."""
    problem = context.problem
    unknowns = (1 + problem.is_complex) * len(problem.operators)
    size = 8.0 * math.prod(problem.state_shape) * (_STIFF_ARRAYS + _MATRICES * unknowns)
    problem.box.ranks.require_memory(size, f"the Rosenbrock method on {problem.box.size} points")


def _check_step_count(context: Context) -> None:
    """A caller of `evolve` may mean to stop early, so only the way to the first output counts then."""
    job = context.job
    name, step = ("max_step", job.max_step) if job.dt is None else ("dt", job.dt)
    spans = job.schedule.outputs[job.schedule.outputs > job.t_start] - job.t_start
    goes_to_the_end = context.keeps_outputs or context.signals is not None
    count = float(spans[-1 if goes_to_the_end else 0]) / step if step and len(spans) else 0
    if count > _ENDLESS_STEPS:
        raise ValueError(f"{name}={step:g} needs {count:.2g} steps, which would never end; raise it, or leave it out")
    if count > _SLOW_STEPS:
        warn_accuracy(f"{name}={step:g} needs {count:.2g} steps, which take hours at least; raise it, or leave it out")


def _transform_count(context: Context) -> float:
    """About how many fields the run transforms, which tells whether planning pays."""
    problem = context.problem
    job = context.job
    is_adaptive = job.dt is None and not context.is_exact
    steps = _GUESSED_ADAPTIVE_STEPS if is_adaptive else job.schedule.steps_to(job.t_end)
    per_step = job.rule.order * (2 * problem.has_reaction + problem.has_general_source) + is_adaptive
    return problem.members * (3 + steps * per_step)


def _require_for_stepping(context: Context, route: Route | None, is_fused: bool) -> None:
    """For real factors, or matrices."""
    problem = context.problem
    schedule = context.job.schedule
    method = context.job.rule
    has_callback = problem.has_reaction or problem.has_general_source
    states = 2 + method.work_arrays + problem.has_source + problem.has_reaction + _CALLBACK_ARRAYS * has_callback
    states += bool(problem.walls.constant) + len(problem.walls.changing)
    if schedule.dt is None:
        states += _ERROR_CONTROL_ARRAYS + adams.POINTS * (is_fused and problem.has_reaction and method.hands_over)
        factor_sets = KEPT_ADAPTIVE_FACTORS
    else:
        # A time between two steps is reached by a shorter step, with factors of its own.
        factor_sets = 1 + any(all(schedule.locate(t)) for t in schedule.outputs[-_SAMPLED_OUTPUTS:])
    if is_fused and isinstance(method.factors, PhiFactors):
        factor_sets = 0
    tables = len(problem.operators) * (1 + factor_sets * method.factor_count)
    field = 8 * math.prod(problem.box.local_shape if route is None else route.mode_shape)
    work = 0 if route is None else route.work_memory(problem.members)
    require_memory(context, field * (states * problem.members + tables) + work, "stepping")


def _require_for_a_medium(context: Context) -> None:
    """For complex factors, or none at all."""
    problem = context.problem
    method = context.job.rule
    field = 8 * math.prod(problem.box.local_shape)
    states = tables = _MEDIUM_ARRAYS
    if not context.is_exact:
        states += method.work_arrays + 2 * _ERROR_CONTROL_ARRAYS + len(problem.walls.conditions)
        tables += 4 * method.factor_count
    own: float
    if all(A.is_diagonal for A in problem.operators):
        own = field * len(problem.operators) * tables
    else:
        own = max(Solver.work_memory(A, method.exact) for A in problem.operators)
        own *= _LONGER_SPACES if method.exact and not context.is_exact else 1
    require_memory(context, field * states * problem.members + own, "a run")
