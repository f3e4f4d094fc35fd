"""Steps whose lengths follow the method's own estimate of their error."""

import math

from ...runtime.threads import cached_property
from ...runtime.types import Array, Json
from ..methods import rosenbrock
from ..safeguards.base import Stop, TakenStep
from ..safeguards.measures.probe import Probe
from .base import Context, Integrator
from .needs import algebra_for, require_for_a_jacobian
from .parts.controller import Controller, Trial
from .parts.forcing import Forcing
from .parts.multistep import Multistep
from .parts.rejections import Diagnosis
from .parts.segments import Segments
from .parts.stepper import Stepper
from .parts.stiff_stepper import NotPointwise, StiffStepper
from .parts.stores import Stores
from .parts.switch import Switch
from .parts.trajectory import Point, Trajectory

_MOST_MISSES = 2  # steps in a row that are accepted only because they cannot be shorter


class AdaptiveSteps(Integrator):
    """Steps do not land on the outputs. A time within the last step is reached by a side step from its start."""

    probe: Probe

    def __init__(self, context: Context) -> None:
        """The stepper takes a step, the controller picks its length, and the segments keep it from crossing a jump."""
        job = context.job
        algebra = algebra_for(context)
        timeline = context.timeline
        self._context = context
        self.route = algebra.name
        self.probe = probe = Probe(context.problem, algebra, context.threads, context.counts)
        self._stores = Stores(context.problem, job) if context.problem.storage else None
        self.trajectory = trajectory = Trajectory(probe, job.t_start, keeps_before=True, stores=self._stores)
        self._forcing = forcing = Forcing(probe, trajectory, context.safeguards)
        self._explicit = Stepper(probe, forcing, job.rule, trajectory.now, fixed_dt=None)
        self._stepper: Stepper | StiffStepper = self._explicit
        may_move = bool(job.may_switch) and context.problem.has_reaction and not self._stores
        self._switch = Switch(probe, job.t_end, job.linearises, may_move)
        context.safeguards += [self._switch] * (may_move or job.linearises)
        self._controller = controller = Controller(probe, job, timeline)
        self._segments = segments = Segments(timeline, forcing)
        self._diagnosis = Diagnosis(probe, segments, controller)
        self._multistep = None
        if Multistep.suits(probe, job.rule) and not self._stores:
            self._multistep = Multistep(probe, trajectory, forcing, controller, segments)
        self._misses = 0
        self._explicit_order = controller.order
        self.peaks = lambda: controller.tolerance.peak

    def advance(self, t: float, out: Array) -> None:
        """Each step is of the kind that is the cheapest by then."""
        trajectory = self.trajectory
        result = None
        while result is None:
            while trajectory.now.t < t:
                self._context.observe(trajectory.now.t)
                self._controller.limit_step(trajectory.now.t)
                try:
                    self._accept(self._cheapest_step(), t)
                except NotPointwise:
                    self._switch.give_up()
            result = trajectory.now if trajectory.now.t == t else self._side_step(t)
        trajectory.deliver(result, out)

    def _cheapest_step(self) -> Trial:
        is_stiff = self._switch.is_stiff
        if is_stiff == (self._stepper is self._explicit):
            self._stepper = self._stiff if is_stiff else self._explicit
            self._controller.order = rosenbrock.ERROR_ORDER if is_stiff else self._explicit_order
            self._controller.stride = 2 if is_stiff and self.route == "krylov" else 1
            self.method = rosenbrock.NAME if is_stiff else "exponential"
            self.trajectory.keep_forcings(not is_stiff)
            self._explicit.release_memory()
            if self._multistep:
                self._multistep.forget()
        trial = self._multistep.step(self._try_step) if self._multistep and not is_stiff else None
        return trial or self._step()

    @cached_property
    def _stiff(self) -> StiffStepper:
        require_for_a_jacobian(self._context)
        return StiffStepper(self.probe, self._forcing, self._controller.tolerance, self._stores)

    def _fastest_decay(self) -> float:
        if not self._switch.is_stiff:
            try:
                self._stiff.linearise(self.trajectory.now, self._controller.length())
            except NotPointwise:
                return 0.0
        return self._stiff.jacobian.fastest_decay

    def _step(self) -> Trial:
        """Try ever shorter steps, until one has an error within the tolerance."""
        controller = self._controller
        now = self.trajectory.now
        shortest = self._segments.timeline.resolution(now.t)
        was_rejected = False
        while True:
            trial = self._try_step(max(controller.length(), shortest))
            if trial.error <= 1:
                self._misses = 0
                controller.adapt(trial, may_grow=not was_rejected)
                return trial
            if trial.dt <= 2 * shortest:
                return self._accept_anyway(trial)
            self._context.counts["rejections"] += 1
            if trial.is_far_off and self._diagnosis.learn_from(now, trial, look_for_edges=not was_rejected):
                continue  # the step held a jump of the forcing, and now ends there
            controller.shorten(trial)
            was_rejected = True

    def _try_step(self, dt: float) -> Trial:
        """It is shorter than `dt` if it lands on an edge."""
        now = self.trajectory.now
        before = self.trajectory.before
        dt, end = self._segments.fit(now, dt)
        self._stepper.step(now, dt, end, self.trajectory.next)
        has_neighbour = self._segments.current.start <= before.t < now.t
        return self._judge(dt, before if has_neighbour else None)

    def _judge(self, dt: float, neighbour: Point | None) -> Trial:
        sizes, errors = self._stepper.sizes_and_errors(self.trajectory.next, neighbour)
        return self._controller.judge(dt, sizes, errors, self.trajectory.taken)

    def _accept_anyway(self, trial: Trial) -> Trial:
        """A jump in the forcing cannot be placed more finely than the shortest step. It spoils two estimates."""
        now = self.trajectory.now
        self._diagnosis.learn_from(now, trial, look_for_edges=False)
        self._misses += 1
        if not math.isfinite(trial.error) or self._misses > _MOST_MISSES:
            raise Stop(
                f"the step size collapsed to {trial.dt:.2g} at t={now.t:.10g}: the solution blows up, the source or "
                "reaction is not finite there or is too stiff, or atol is too small"
            )
        return trial

    def _accept(self, trial: Trial, output_time: float) -> None:
        trajectory = self.trajectory
        if self._multistep and self._stepper is self._explicit:
            self._multistep.remember()
        trajectory.accept()
        now = trajectory.now
        self._controller.tolerance.accept(now.t, trial.sizes)
        self._context.counts["steps"] = trajectory.taken
        target = min(output_time, self._segments.current.stop)
        self._context.tell(
            TakenStep(trajectory.taken, now.t, now.u, trajectory.before.u, None, target, trial.sizes, trial.errors)
        )
        self._switch.after_step(now.t, trial.dt, self._fastest_decay)

    def _side_step(self, t: float) -> Point | None:
        """The state at a time within the last step. None if its error reveals a pulse; that step is then undone."""
        trajectory = self.trajectory
        if isinstance(self._stepper, StiffStepper):  # a step of another length would need another resolvent
            share = (t - trajectory.before.t) / (trajectory.now.t - trajectory.before.t)
            self._stepper.interpolate(share, t, trajectory.next)
            return trajectory.next
        trial = self._multistep.repeat_up_to(t) if self._multistep else None
        if trial is None:
            dt = t - trajectory.before.t
            self._stepper.step(trajectory.before, dt, t, trajectory.next)
            trajectory.require_finite(trajectory.before, dt)
            trial = self._judge(dt, trajectory.now)
        if not (trial.is_far_off and self._segments.add_edges([t])):
            return trajectory.next
        trajectory.undo()
        self._controller.tolerance.size = self.probe.magnitudes.largest(self.probe.on_points(trajectory.now.u))
        self._context.counts["rejections"] += 1
        if self._multistep:
            self._multistep.forget()
        return None

    def last_good(self) -> tuple[float, Array]:
        return self.trajectory.last_good()

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["forced"] = self._misses
        numbers["method"] = self.method
        # A Rosenbrock step leaves no forcing at its start.
        numbers["t_before"] = (self.trajectory.before if self._stepper is self._explicit else self.trajectory.now).t
        fields["forcing_before"] = self.probe.on_points(self.trajectory.before.forcing)
        for part in (self.trajectory, self._controller, self._segments, self._multistep):
            if part:
                part.save(numbers, fields)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        if "u" not in fields:  # the run was projected, and kept no state; so this one begins again
            return
        self._misses = numbers["forced"]
        self.method = numbers.get("method")
        self.trajectory.before.t = numbers["t_before"]
        self.probe.algebra.forward(fields["forcing_before"], self.trajectory.before.forcing)
        for part in (self.trajectory, self._controller, self._segments, self._multistep):
            if part:
                part.restore(numbers, fields)
