"""From the arguments of `solve` to a Run."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from .. import checks, routes
from ..checks import DOUBLE
from ..methods import METHODS, Method
from .adaptive import AdaptiveSteps
from .closed_form import ClosedForm
from .problem import Problem, team_of
from .run import Run
from .schedule import Schedule, make_schedule
from .spaces import DenseSpace, ModeSpace, Space
from .stepping import FixedSteps

_SMALLEST_RTOL = 1e-14
_GUESSED_ADAPTIVE_STEPS = 200


def launch(
    A: Any,
    u0: Any,
    t_end: Any,
    *,
    dt: Any = None,
    method: Any = None,
    source: Any = None,
    reaction: Any = None,
    t_start: Any = 0.0,
    t_eval: Any = None,
    rtol: Any = 1e-6,
    atol: Any = 1e-9,
    backend: Any = "auto",
    threads: Any = None,
    keep_outputs: bool = False,
) -> Run:
    team = team_of(A)
    with team.together():
        schedule = make_schedule(t_start, t_end, dt, t_eval)
        default = "exponential" if dt is None else "implicit-euler"
        name = default if method is None else checks.one_of("method", method, METHODS)
        rule = METHODS[name]
        if dt is None and not rule.exact:
            raise ValueError(f"method {name!r} needs dt; give one, or use method 'exponential', which picks its steps")
        if reaction is not None and not rule.takes_reaction:
            others = ", ".join(other for other in METHODS if METHODS[other].takes_reaction)
            raise ValueError(f"method {name!r} takes no reaction; use one of: {others}")
        rtol, atol = checks.real("rtol", rtol, least=0), checks.real("atol", atol, least=0)
        if rtol < _SMALLEST_RTOL and not atol:
            raise ValueError(f"rtol={rtol:g} with atol=0 asks for less than round-off; use rtol >= {_SMALLEST_RTOL:g}")
        checks.one_of("backend", backend, routes.BACKENDS)
        threads = team.thread_count(threads)
        problem = Problem(A, u0, source, reaction)
        grid = problem.grid
        if keep_outputs:
            team.require_memory(
                len(schedule.outputs) * math.prod(problem.shape) * problem.dtype.itemsize,
                f"keeping {len(schedule.outputs)} states of {grid.size} points",
                "ask for fewer times, or use evolve, which keeps none",
            )
    if team.size > 1:
        team.agree("A", repr(problem.operators))
        team.agree("the times", (schedule.start, schedule.end, schedule.dt, schedule.outputs.tolist()))
        team.agree("method, rtol, atol and backend", (name, rtol, atol, backend))
        team.agree("the batch shape and dtype of u0", (problem.shape[: -grid.ndim], problem.dtype.name))
        team.agree(
            "the kind of source and reaction",
            (problem.has_source, problem.has_general_source, problem.has_reaction, problem.is_autonomous_and_linear),
        )

    run = _start(problem, schedule, rule, backend, threads, rtol, atol)

    def per_species(field: str) -> Any:
        values = [getattr(operator, field) for operator in problem.operators]
        return values if problem.is_system else values[0]

    run.parameters = {field: per_species(field) for field in ("alpha", "sigma", "scheme", "form")}
    run.parameters.update(method=name, dt=schedule.dt, t_start=schedule.start, t_end=schedule.end, rtol=rtol, atol=atol)
    return run


def _start(
    problem: Problem, schedule: Schedule, method: Method, backend: str, threads: int, rtol: float, atol: float
) -> Run:
    if problem.is_autonomous_and_linear and backend != "dense":
        return ClosedForm(problem, schedule, method, backend, threads)

    grid, adaptive = problem.grid, schedule.dt is None and not problem.is_autonomous_and_linear
    fields = 42 if adaptive else 30 if method.exact else 10  # states, stages and factors
    with grid._team.together():
        size = fields * math.prod(problem.state_shape) * DOUBLE.itemsize
        grid._team.require_memory(size, f"stepping on {grid.size} points")
        space: Space
        if backend == "dense":
            space = DenseSpace(problem, threads)
        else:
            steps = _GUESSED_ADAPTIVE_STEPS if adaptive else schedule.steps_to(schedule.end)
            per_step = method.order * (2 * problem.has_reaction + problem.has_general_source) + adaptive
            transforms = problem.members * (3 + steps * per_step)
            space = ModeSpace(problem, routes.choose(grid, backend, DOUBLE, threads, transforms))
    if adaptive:
        return AdaptiveSteps(problem, schedule, method, space, max(rtol, _SMALLEST_RTOL), atol)
    return FixedSteps(problem, schedule, method, space)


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
