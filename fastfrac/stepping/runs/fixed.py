"""Steps of one given length."""

from ...runtime.types import Array, Json
from ..safeguards.base import TakenStep
from ..safeguards.measures.probe import Probe
from .base import Context, Integrator
from .needs import algebra_for
from .parts.forcing import Forcing
from .parts.stepper import Stepper
from .parts.trajectory import Trajectory


class FixedSteps(Integrator):
    """A time between two steps is reached by a side step, which the run does not build on."""

    def __init__(self, context: Context) -> None:
        job = context.job
        self._context = context
        self.probe = Probe(context.problem, algebra_for(context), context.threads, context.counts)
        self.route = self.probe.algebra.name
        self.trajectory = Trajectory(self.probe, job.t_start, keeps_before=False)
        forcing = Forcing(self.probe, self.trajectory, context.safeguards)
        self.sources = forcing.sources
        self._stepper = Stepper(self.probe, forcing, job.rule, self.trajectory.now, job.dt)

    def advance(self, t: float, out: Array) -> None:
        context = self._context
        schedule = context.job.schedule
        trajectory = self.trajectory
        count, rest = schedule.locate(t)
        while trajectory.taken < count:
            context.observe(trajectory.now.t)
            self._step(schedule.step, schedule.time_after(trajectory.taken + 1))
            trajectory.accept()
            context.tell(TakenStep(trajectory.taken, trajectory.now.t, trajectory.now.u))
        if rest:
            self._step(rest, t)
        context.counts["steps"] = schedule.steps_to(t)
        trajectory.deliver(trajectory.next if rest else trajectory.now, out)

    def _step(self, dt: float, end: float) -> None:
        trajectory = self.trajectory
        self._stepper.step(trajectory.now, dt, end, trajectory.next)
        trajectory.require_finite(trajectory.now, dt)

    def last_good(self) -> tuple[float, Array]:
        return self.trajectory.last_good()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.trajectory.save(numbers, fields)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.trajectory.restore(numbers, fields)
