"""From the arguments of `solve` to a Run."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .. import transforms
from ..runtime.accuracy import warn_accuracy
from ..runtime.types import DOUBLE, Array
from .adaptive import AdaptiveSteps
from .closed_form import ClosedForm
from .fixed import FixedSteps
from .fused import FusedPart
from .job import SMALLEST_RTOL, Job
from .linear_parts import DensePart, DiagonalPart, LinearPart
from .multistep import HybridSteps
from .needs import require_for_stepping
from .problem import Problem
from .pulses.search import Signal, search, unseen_pulse
from .pulses.signals import Signals
from .pulses.timeline import Timeline
from .run import Run
from .scheme_check import BETTER_SCHEME

_GUESSED_ADAPTIVE_STEPS = 200
_ROUGH_RTOL = 1e-4
_SLOW_STEPS, _ENDLESS_STEPS = 1e9, 1e12  # at best, hours and a year

SignalMaker = Callable[[Problem], list[Signal]]


def launch(A: object, u0: object, job: Job, *, keep_outputs: bool = False, signals: SignalMaker | None = None) -> Run:
    """`signals` is for a caller who knows more about the forcing than sampling the source can tell."""
    problem = Problem(A, u0, job.source, job.reaction)
    run = _run_of(problem, job, keep_outputs, signals)
    run.parameters = problem.recorded() | job.recorded()
    if problem.has_reaction:
        run.scheme_check.rerun = partial(_with_a_better_scheme, problem, job, signals)
    return run


def _run_of(problem: Problem, job: Job, keep_outputs: bool, signals: SignalMaker | None) -> Run:
    schedule = job.schedule
    threads, kept = problem.box.ranks.thread_count(job.threads), len(schedule.outputs) if keep_outputs else 1
    is_adaptive = job.dt is None and not (problem.is_autonomous_and_linear and job.rule.exact)
    run: Run
    if problem.is_autonomous_and_linear and not is_adaptive and job.backend != "dense":
        run = ClosedForm(problem, schedule, job.rule, job.backend, threads, kept)
    else:
        _check_step_count(job, to_the_end=keep_outputs or signals is not None)
        linear = _linear_part(problem, job, is_adaptive, threads, kept)
        if is_adaptive:
            timeline = _searched(job, signals(problem) if signals else Signals(problem).of_source(job.t_start))
            rtol = max(job.rtol, SMALLEST_RTOL)
            hands_over = job.rule.hands_over and problem.has_reaction and linear.has_cheap_phis
            kind = HybridSteps if hands_over else AdaptiveSteps
            run = kind(problem, schedule, job.rule, linear, threads, timeline, rtol, job.atol)
        else:
            _warn_of_unseen_pulses(job, signals(problem) if signals and job.dt else [])
            run = FixedSteps(problem, schedule, job.rule, linear, threads)
    return run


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
        rough = replace(job, t_eval=times, rtol=max(job.rtol, _ROUGH_RTOL))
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


def _warn_of_unseen_pulses(job: Job, signals: list[Signal]) -> None:
    if (t := unseen_pulse(signals, job.schedule)) is not None:
        warn_accuracy(
            f"the forcing has a pulse near t={t:.6g} that is shorter than dt={job.dt:g}, so the steps "
            "miss it or misjudge it; leave out dt, or make it much shorter"
        )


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
