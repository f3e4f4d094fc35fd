"""What a kind of run is given, and what it must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from ...runtime import checks
from ...runtime.accuracy import warn_accuracy
from ...runtime.threads import cached_property
from ...runtime.types import Array, Json
from ..problem.job import Job
from ..problem.problem import Problem
from ..problem.pulses.search import search
from ..problem.pulses.timeline import Timeline
from ..problem.signals import SignalMaker, Signals
from ..safeguards.base import Safeguard, Stop, TakenStep
from ..safeguards.measures.probe import Probe


@dataclass
class Context:
    """A run and its integrator share it."""

    problem: Problem
    job: Job
    keeps_outputs: bool  # whether the caller holds them all at once
    signals: SignalMaker | None
    may_project: bool = True
    counts: dict[str, int] = field(default_factory=lambda: {"steps": 0, "rejections": 0, "evaluations": 0})
    safeguards: list[Safeguard] = field(default_factory=list)
    # Called with the time before each step, when no earlier output is still owed.
    observers: list[Callable[[float], object]] = field(default_factory=list)

    @cached_property
    def threads(self) -> int:
        return self.problem.box.ranks.thread_count(self.job.threads)

    @property
    def is_exact(self) -> bool:
        """Whether a step of any length has no error."""
        return self.problem.has_closed_form and self.job.rule.exact

    @cached_property
    def timeline(self) -> Timeline:
        """With the edges and pulses that can be found before the run."""
        job = self.job
        signals = self.signals(self.problem) if self.signals else Signals(self.problem).of_source(job.t_start)
        timeline = Timeline(job.t_start, job.t_end, job.breakpoints, job.max_step)
        complete = [search(signal, timeline, job.rtol) for signal in signals]
        if not all(complete) and job.max_step is None:
            warn_accuracy(
                "the forcing has more brief pulses than the search for them can follow, so some may be missed; "
                "list their edges as breakpoints, or give a max_step below their length"
            )
        return timeline

    def finish_exactly(self, t: float, out: Array) -> None:
        """For an output that no steps led to."""
        if self.problem.box.ranks.anywhere(not checks.all_finite(out)):
            raise Stop(f"the solution overflows {out.dtype} before t={t:g}; rescale u")
        self.counts["steps"] = self.job.schedule.steps_to(t)

    def observe(self, t: float) -> None:
        for observer in self.observers:
            observer(t)

    def tell(self, step: TakenStep) -> None:
        for safeguard in self.safeguards:
            safeguard.see_step(step)


class Integrator(ABC):
    """One kind of run. It raises Stop if it cannot go on."""

    route: str
    method: str | None = None  # if it may be another than the job's first
    probe: Probe | None = None  # if it takes steps
    peaks: Callable[[], Array] | None = None  # of each field so far, if they are adaptive

    @abstractmethod
    def advance(self, t: float, out: Array) -> None:
        """Put the solution at `t` into `out`. Calls come in order of time."""

    def last_good(self) -> tuple[float, Array] | None:
        """The time and the real fields that a failure reports; None for the first state."""
        return None

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:  # noqa: B027
        """Add to a checkpoint. Fields are on the points, so that any route and any ranks can go on from it."""

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:  # noqa: B027
        """Take up what `save` added."""
