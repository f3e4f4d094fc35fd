"""A run: an integrator, and the safeguards that watch it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...errors import SolverError
from ...runtime.types import Array, Json
from ..algebra.krylov.iterations import Stalled
from ..safeguards.base import Stop
from .base import Context, Integrator


@dataclass
class Checkpoint:
    """All that a run needs to go on as if it had not stopped; independent of the route and of the ranks."""

    numbers: Json = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)


class Run:
    def __init__(self, context: Context, integrator: Integrator, parameters: Json) -> None:
        """`parameters` are what a saved run keeps of its arguments."""
        self.problem = context.problem
        self.schedule = context.job.schedule
        self.counts = context.counts
        self.observers = context.observers
        self.integrator = integrator
        self.parameters = parameters
        self._first_method = context.job.first_method
        self._safeguards = context.safeguards
        returns_the_start = self.schedule.outputs[0] <= self.schedule.start
        self._initial = self.problem.initial.copy() if returns_the_start else None

    @property
    def route(self) -> str:
        return self.integrator.route

    @property
    def stats(self) -> Json:
        return {**self.counts, "route": self.route, "method": self.integrator.method or self._first_method}

    def state_at(self, t: float, out: Array | None = None) -> Array:
        """The solution at `t`. Calls must come in order of time."""
        problem = self.problem
        schedule = self.schedule
        out = np.empty(problem.shape, problem.dtype) if out is None else out
        if self._initial is not None and t <= schedule.start:
            return problem.walls.hold(t, problem.box.pin(problem.join(self._initial, out)))
        self._initial = None
        t = min(float(t), schedule.end)
        is_last = t >= min(schedule.outputs[-1], schedule.end)
        with np.errstate(all="ignore"):
            try:
                self.integrator.advance(t, out)
                problem.walls.hold(t, out)
                for safeguard in self._safeguards:
                    safeguard.see_output(t, out, is_last)
            except (Stop, Stalled) as stop:
                raise self._error(str(stop)) from None
        return out

    def all_states(self) -> Array:
        """At every output time."""
        states = np.empty((len(self.schedule.outputs), *self.problem.shape), self.problem.dtype)
        for t, out in zip(self.schedule.outputs, states, strict=True):
            self.state_at(t, out)
        return states

    def checkpoint(self) -> Checkpoint:
        checkpoint = Checkpoint(dict(self.counts))
        self.integrator.save(checkpoint.numbers, checkpoint.fields)
        for safeguard in self._safeguards:
            safeguard.save(checkpoint.numbers, checkpoint.fields)
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        self.counts.update({name: checkpoint.numbers[name] for name in self.counts})
        self.integrator.restore(checkpoint.numbers, checkpoint.fields)
        for safeguard in self._safeguards:
            safeguard.restore(checkpoint.numbers, checkpoint.fields)

    def _error(self, message: str) -> SolverError:
        problem = self.problem
        last_good = self.integrator.last_good()
        if last_good is None:
            u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
            return SolverError(message, self.schedule.start, u0)
        t, state = last_good
        # In double precision, as it is stepped: a state about to blow up may not fit in single.
        u = problem.join(state, np.empty(problem.shape, np.result_type(problem.dtype, float)))
        return SolverError(message, t, problem.walls.hold(t, u))


@contextlib.contextmanager
def progress_bar(run: Run, show: bool) -> Iterator[None]:
    if not show or run.problem.box.ranks.rank:
        yield
        return
    from tqdm import tqdm

    start = run.schedule.start
    span = float(run.schedule.outputs[-1]) - run.schedule.start
    with tqdm(total=1000, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        run.observers.append(lambda t: bar.update(int(1000 * min((t - start) / span, 1)) - bar.n))
        yield
        bar.update(1000 - bar.n)
