"""Steps of one given length."""

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..safeguards.base import Stop, TakenStep
from ..safeguards.measures.probe import Probe
from .base import Context, Integrator
from .needs import algebra_for, require_for_a_jacobian
from .parts.forcing import Forcing
from .parts.stepper import Stepper
from .parts.stiff_stepper import NotPointwise, StiffStepper
from .parts.stores import Stores
from .parts.storing_stepper import StoringStepper
from .parts.trajectory import Trajectory


class FixedSteps(Integrator):
    """A time between two steps is reached by a side step, which the run does not build on."""

    def __init__(self, context: Context) -> None:
        job = context.job
        self._context = context
        self.probe = Probe(context.problem, algebra_for(context), context.threads, context.counts)
        self.route = self.probe.algebra.name
        stores = Stores(context.problem, job) if context.problem.storage else None
        self.trajectory = Trajectory(self.probe, job.t_start, keeps_before=False, stores=stores)
        forcing = Forcing(self.probe, self.trajectory, context.safeguards)
        self.sources = forcing.sources
        self._stepper: Stepper | StiffStepper | StoringStepper
        if job.linearises:
            require_for_a_jacobian(context)
            self._stepper = StiffStepper(self.probe, forcing, None, stores)
        elif stores:
            self._stepper = StoringStepper(self.probe, forcing, stores, job.rule, job.t_start)
        else:
            self._stepper = Stepper(self.probe, forcing, job.rule, self.trajectory.now, job.dt)
        self._has_warned = False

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
        try:
            self._stepper.step(trajectory.now, dt, end, trajectory.next)
        except NotPointwise:
            raise Stop(
                "method 'rosenbrock' needs a reaction that acts at each point alone, but this one links points or "
                "members of a batch, or is random; give species a list of operators, or use another method"
            ) from None
        trajectory.require_finite(trajectory.now, dt)
        if isinstance(self._stepper, StiffStepper) and not self._has_warned and self._stepper.is_in_doubt(end):
            self._has_warned = True
            warn_accuracy(
                f"dt={dt:g} is too long for the reaction: near t={trajectory.now.t:g} it is far from linear within one "
                "step, overshoots 0, or grows too fast for it; use a shorter dt, or leave it out"
            )

    def last_good(self) -> tuple[float, Array]:
        return self.trajectory.last_good()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.trajectory.save(numbers, fields)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self.trajectory.restore(numbers, fields)
