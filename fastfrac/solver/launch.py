"""From the arguments of `solve` to a Run."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from .. import routes
from ..checks import DOUBLE
from ..errors import doubt
from ..methods import METHODS
from ..underflow import ignoring_underflow
from .adaptive import AdaptiveSteps
from .closed_form import ClosedForm
from .fixed import FixedSteps
from .needs import require_for_stepping
from .options import SMALLEST_RTOL, Options
from .problem import Problem, team_of
from .run import Run
from .schedule import Schedule, make_schedule
from .search import Signal, search, unseen_pulse
from .signals import Signals
from .spaces import DenseSpace, ModeSpace, Space
from .timeline import Timeline

_GUESSED_ADAPTIVE_STEPS = 200
_SLOW_STEPS, _ENDLESS_STEPS = 1e9, 1e12  # at best, hours and a year

SignalMaker = Callable[[Problem], list[Signal]]


@ignoring_underflow
def launch(
    A: Any, u0: Any, t_end: Any, options: Options, *, keep_outputs: bool = False, signals: SignalMaker | None = None
) -> Run:
    """`signals` is for a caller who knows more about the forcing than sampling the source can tell."""
    with team_of(A).together():
        return _launch(A, u0, t_end, options, keep_outputs, signals)


def _launch(A: Any, u0: Any, t_end: Any, options: Options, keep_outputs: bool, signals: SignalMaker | None) -> Run:
    team = team_of(A)
    schedule = make_schedule(options.t_start, t_end, options.dt, options.t_eval)
    options = options.checked()
    threads = team.thread_count(options.threads)
    problem = Problem(A, u0, options.source, options.reaction)
    grid, kept = problem.grid, len(schedule.outputs) if keep_outputs else 1
    settings = {name: getattr(options, name) for name in ("method", "rtol", "atol", "max_step")}
    settings.update(breakpoints=options.breakpoints or None)
    if team.size > 1:
        team.agree("A", (repr(problem.operators), [operator._runs_check_the_scheme for operator in problem.operators]))
        team.agree("the times", (schedule.start, schedule.end, schedule.dt, schedule.outputs.tolist()))
        team.agree("the method, its settings and the backend", (settings, options.backend))
        team.agree("the batch shape and dtype of u0", (problem.shape[: -grid.ndim], problem.dtype.name))
        team.agree(
            "the kind of source and reaction",
            (problem.has_source, problem.has_general_source, problem.has_reaction, problem.has_changing_source),
        )

    if problem.is_autonomous_and_linear and options.backend != "dense":
        run: Run = ClosedForm(problem, schedule, METHODS[options.method], options.backend, threads, kept)
    else:
        _check_step_count(schedule, options, to_the_end=keep_outputs or signals is not None)
        run = _stepping(problem, schedule, options, threads, kept, signals)

    def per_species(field: str) -> Any:
        values = [getattr(operator, field) for operator in problem.operators]
        return values if problem.is_system else values[0]

    run.parameters = {field: per_species(field) for field in ("alpha", "sigma", "scheme", "form")}
    run.parameters.update(settings, dt=schedule.dt, t_start=schedule.start, t_end=schedule.end)
    return run


def _check_step_count(schedule: Schedule, options: Options, to_the_end: bool) -> None:
    """A caller of `evolve` may mean to stop early, so only the way to the first output counts then."""
    name, step = ("max_step", options.max_step) if schedule.dt is None else ("dt", schedule.dt)
    spans = schedule.outputs[schedule.outputs > schedule.start] - schedule.start
    count = float(spans[-1 if to_the_end else 0]) / step if step and len(spans) else 0
    if count > _ENDLESS_STEPS:
        raise ValueError(f"{name}={step:g} needs {count:.2g} steps, which would never end; raise it, or leave it out")
    if count > _SLOW_STEPS:
        doubt(f"{name}={step:g} needs {count:.2g} steps, which take hours at least; raise it, or leave it out")


def _stepping(
    problem: Problem, schedule: Schedule, options: Options, threads: int, kept: int, signals: SignalMaker | None
) -> Run:
    grid, method = problem.grid, METHODS[options.method]
    adaptive = schedule.dt is None and not problem.is_autonomous_and_linear
    route: routes.Route | None = None
    if options.backend != "dense":
        steps = _GUESSED_ADAPTIVE_STEPS if adaptive else schedule.steps_to(schedule.end)
        per_step = method.order * (2 * problem.has_reaction + problem.has_general_source) + adaptive
        route = routes.choose(grid, options.backend, DOUBLE, threads, problem.members * (3 + steps * per_step))
    require_for_stepping(problem, schedule, method, route, kept)
    space: Space = DenseSpace(problem, threads) if route is None else ModeSpace(problem, route)
    if not adaptive:
        for signal in signals(problem) if signals and schedule.dt else []:
            if (t := unseen_pulse(signal, schedule)) is not None:
                doubt(
                    f"the forcing has a pulse near t={t:.6g} that is shorter than dt={schedule.dt:g}, so the steps "
                    "miss it or misjudge it; leave out dt, or make it much shorter"
                )
                break
        return FixedSteps(problem, schedule, method, space, threads)

    rtol = max(options.rtol, SMALLEST_RTOL)
    timeline = Timeline(schedule.start, schedule.end, options.breakpoints, options.max_step)
    for signal in signals(problem) if signals else filter(None, [Signals(problem).of_source(schedule.start)]):
        if not search(signal, timeline, rtol) and options.max_step is None:
            doubt(
                "the forcing has more brief pulses than the search for them can follow, so some may be missed; "
                "list their edges as breakpoints, or give a max_step below their length"
            )
    return AdaptiveSteps(problem, schedule, method, space, threads, timeline, rtol, options.atol)


@contextlib.contextmanager
def progress_bar(run: Run, show: bool) -> Iterator[None]:
    if not show or run.problem.grid._team.rank:
        yield
        return
    from tqdm import tqdm

    start, span = run.schedule.start, float(run.schedule.outputs[-1]) - run.schedule.start
    with tqdm(total=1000, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        run.observers.append(lambda t: bar.update(int(1000 * min((t - start) / span, 1)) - bar.n))
        yield
        bar.update(1000 - bar.n)
