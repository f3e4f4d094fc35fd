"""From the arguments of `solve` to a Run."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .. import transforms
from ..dense.history import WholeHistory
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import DOUBLE, Array
from ..space.clashes import refuse_clashes
from .adaptive import AdaptiveSteps
from .caputo import CaputoSteps
from .closed_form import ClosedForm
from .exact import ExactRun, KrylovRun
from .fixed import FixedSteps
from .fused import FusedPart
from .history import CompressedHistory
from .job import SMALLEST_RTOL, Job
from .krylov.part import KrylovPart
from .linear_parts import DensePart, DiagonalPart, LinearPart, WavePart
from .methods.phi import Phi, PhiFactors
from .multistep import HybridSteps
from .needs import require_for_a_medium, require_for_stepping
from .problem import Problem
from .pulses.search import Signal, search
from .pulses.signals import Signals
from .pulses.timeline import Timeline
from .run import Run
from .scheme_check import BETTER_SCHEME
from .scheme_gap import ROUGH_RTOL, SchemeGap
from .watches.closed_end import ClosedEnd
from .watches.forcing import forcing_watches
from .watches.tail import ClearedTail

_GUESSED_ADAPTIVE_STEPS = 200
_RTOL_WITH_DT = 1e-9  # for iterations, whose errors must not show beside those of the method
_SLOW_STEPS, _ENDLESS_STEPS = 1e9, 1e12  # at best, hours and a year

SignalMaker = Callable[[Problem], list[Signal]]


def launch(A: object, u0: object, job: Job, *, keep_outputs: bool = False, signals: SignalMaker | None = None) -> Run:
    """`signals` is for a caller who knows more about the forcing than sampling the source can tell."""
    problem = Problem(A, u0, job.source, job.reaction, job.walls)
    run = _run_of(problem, job, keep_outputs, signals)
    run.parameters = problem.recorded() | job.recorded()
    run.watches.append(ClosedEnd(problem))
    run.scheme_check.time_order = job.time_order
    if problem.has_reaction:
        run.scheme_check.rerun = partial(_with_a_better_scheme, problem, job, signals)
    elif any(A.warns_of_scheme for A in problem.operators):
        gap = SchemeGap(problem, job, lambda other, rough: _run_of(other, rough, True, None).all_states())
        run.scheme_check.better_state = gap.better_state
        run.watches += gap.watches
    return run


def _run_of(problem: Problem, job: Job, keep_outputs: bool, signals: SignalMaker | None) -> Run:
    schedule, rule, order = job.schedule, job.rule, job.time_order
    threads, kept = problem.box.ranks.thread_count(job.threads), len(schedule.outputs) if keep_outputs else 1
    is_exact = problem.is_autonomous_and_linear and rule.exact
    if not (is_exact and all(A.is_diagonal for A in problem.operators)):
        inexact = {"a run without dt that is not exact": job.dt is None}
        refuse_clashes(
            job.features() | inexact | {"a method with no memory": not rule.takes_time_order and repr(job.method)}
        )
    if _has_a_closed_form(problem, job):
        return ClosedForm(problem, schedule, rule, job.backend, threads, kept, order)
    if not is_exact:
        _check_step_count(job, to_the_end=keep_outputs or signals is not None)
    is_adaptive = job.dt is None and not is_exact
    linear = _linear_part(problem, job, is_adaptive, threads, kept)
    if is_exact:
        if isinstance(linear, KrylovPart):
            return KrylovRun(problem, schedule, rule, linear)
        return ExactRun(problem, schedule, rule, linear, order)
    run = _stepper(problem, job, linear, threads, signals)
    if job.dt is not None:
        run.watches += forcing_watches(problem, schedule, rule, signals(problem) if signals else None)
    if problem.has_reaction and order == 1:
        euler_step = job.dt if rule.order == 1 else None
        run.watches.append(ClearedTail(problem, schedule.start, partial(_spread, linear), euler_step))
    return run


def _spread(linear: LinearPart, u: Array, t: float) -> Array:
    """exp(t A) u, on the points."""
    (factor,) = linear.factors(PhiFactors(lambda dt: [Phi(1.0, (1.0, 0.0))]), t)
    state = linear.sum(np.empty(linear.shape), [(factor, linear.forward(u, np.zeros(linear.shape)))])
    return linear.backward(state, np.empty(u.shape))


def _stepper(problem: Problem, job: Job, linear: LinearPart, threads: int, signals: SignalMaker | None) -> Run:
    schedule, rule, order = job.schedule, job.rule, job.time_order
    if job.dt is None:
        timeline = _searched(job, signals(problem) if signals else Signals(problem).of_source(job.t_start))
        kind = HybridSteps if rule.hands_over and problem.has_reaction and linear.has_cheap_phis else AdaptiveSteps
        return kind(problem, schedule, rule, linear, threads, timeline, max(job.rtol, SMALLEST_RTOL), job.atol)
    if order == 1:
        return FixedSteps(problem, schedule, rule, linear, threads)
    steps, fields = schedule.steps_to(job.t_end), math.prod(linear.shape)
    problem.box.ranks.require_memory(8.0 * fields * (CompressedHistory.fields(order, steps) + 12), "the history")
    history = (WholeHistory if job.backend == "dense" else CompressedHistory)(order, steps, linear.shape)
    return CaputoSteps(problem, schedule, rule, linear, threads, order, history)


def _has_a_closed_form(problem: Problem, job: Job) -> bool:
    """Whether any number of steps is one real factor per mode."""
    is_real = all(A.is_real_diagonal for A in problem.operators)
    takes_walls = not problem.walls.conditions or job.rule.source_weight(np.array(-1.0)) == 1
    forgets = job.time_order == 1 or job.rule.exact
    return problem.is_autonomous_and_linear and is_real and takes_walls and forgets and job.backend != "dense"


def _with_a_better_scheme(
    problem: Problem, job: Job, signals: SignalMaker | None, spans: list[float]
) -> list[Array] | None:
    """None if the reaction is random, or the run fails: nothing of that may cost the caller the first run."""
    times = np.minimum(job.t_start + np.array(spans), job.t_end)
    try:
        probe = problem.initial.astype(float) + 0.3 * (float(np.abs(problem.initial).max()) or 1)
        first, second = (problem.reaction(job.t_start, probe.copy()).copy() for _ in range(2))
        if problem.box.ranks.anywhere(not np.array_equal(first, second, equal_nan=True)):
            return None
        rough = replace(job, t_eval=times, rtol=max(job.rtol, ROUGH_RTOL))
        return list(map(problem.split, _run_of(problem.with_scheme(BETTER_SCHEME), rough, True, signals).all_states()))
    except Exception:
        return None


def _check_step_count(job: Job, to_the_end: bool) -> None:
    """A caller of `evolve` may mean to stop early, so only the way to the first output counts then."""
    name, step = ("max_step", job.max_step) if job.dt is None else ("dt", job.dt)
    spans = job.schedule.outputs[job.schedule.outputs > job.t_start] - job.t_start
    count = float(spans[-1 if to_the_end else 0]) / step if step and len(spans) else 0
    if count > _ENDLESS_STEPS:
        raise ValueError(f"{name}={step:g} needs {count:.2g} steps, which would never end; raise it, or leave it out")
    if count > _SLOW_STEPS:
        warn_accuracy(f"{name}={step:g} needs {count:.2g} steps, which take hours at least; raise it, or leave it out")


def _linear_part(problem: Problem, job: Job, is_adaptive: bool, threads: int, kept: int) -> LinearPart:
    route = None
    if job.backend != "dense" and not all(A.is_real_diagonal for A in problem.operators):
        transforms.compiled.instruction_set_for(job.backend)
        require_for_a_medium(problem, job.schedule, job.rule, kept)
        if all(A.is_diagonal for A in problem.operators):
            return WavePart(problem, job.backend, threads)
        return KrylovPart(problem, job.backend, threads, job.rtol if job.dt is None else min(job.rtol, _RTOL_WITH_DT))
    if job.backend != "dense":
        steps = _GUESSED_ADAPTIVE_STEPS if is_adaptive else job.schedule.steps_to(job.t_end)
        per_step = job.rule.order * (2 * problem.has_reaction + problem.has_general_source) + is_adaptive
        count = problem.members * (3 + steps * per_step)
        route = transforms.choose_route(problem.box, job.backend, DOUBLE, threads, count, problem.members)
    instruction_set = transforms.compiled.instruction_set_for(job.backend)
    require_for_stepping(problem, job.schedule, job.rule, route, kept, is_fused=instruction_set is not None)
    if route is None:
        return DensePart(problem, threads)
    return FusedPart(problem, route, instruction_set) if instruction_set else DiagonalPart(problem, route)


def _searched(job: Job, signals: list[Signal]) -> Timeline:
    timeline = Timeline(job.t_start, job.t_end, job.breakpoints, job.max_step)
    complete = [search(signal, timeline, job.rtol) for signal in signals]
    if not all(complete) and job.max_step is None:
        warn_accuracy(
            "the forcing has more brief pulses than the search for them can follow, so some may be missed; "
            "list their edges as breakpoints, or give a max_step below their length"
        )
    return timeline


@contextlib.contextmanager
def progress_bar(run: Run, show: bool) -> Iterator[None]:
    if not show or run.problem.box.ranks.rank:
        yield
        return
    from tqdm import tqdm

    start, span = run.schedule.start, float(run.schedule.outputs[-1]) - run.schedule.start
    with tqdm(total=1000, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        run.observers.append(lambda t: bar.update(int(1000 * min((t - start) / span, 1)) - bar.n))
        yield
        bar.update(1000 - bar.n)
