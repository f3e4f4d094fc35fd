"""Stopping an adaptive run whose steps stay so short that it would not end for days."""

import math

from .base import Safeguard, Setting, Stop, TakenStep
from .measures.probe import Probe

_WINDOW = 256  # steps
_TOO_STIFF = 1e8  # steps still to go
_TOO_SLOW = 1e9  # the same, for a run that is not stiff
_PATIENCE = 40  # windows, for that
# From one window to the next. Steps that shrink faster head for a blow-up, and those that grow faster recover.
_SHRINKING = 0.5
_RECOVERING = 1.2
_STIFF = 0.5  # the reaction's rate times the step, where it is stability that keeps the steps short


def safeguards(setting: Setting) -> list[Safeguard]:
    return [Pace(setting.probe, setting.job.t_start)] if setting.probe and setting.job.dt is None else []


class Pace(Safeguard):
    def __init__(self, probe: Probe, start: float) -> None:
        self._probe = probe
        self._window_start = start
        self._dt = 0.0  # the mean of the last window
        self._slow_windows = 0

    def see_step(self, step: TakenStep) -> None:
        if step.count % _WINDOW:
            return
        assert step.target is not None
        dt = (step.t - self._window_start) / _WINDOW
        remaining = (step.target - step.t) / (dt or math.inf)
        is_stuck = remaining > _TOO_STIFF and _SHRINKING * self._dt < dt < _RECOVERING * self._dt
        self._slow_windows = self._slow_windows + 1 if is_stuck else 0
        self._window_start = step.t
        self._dt = dt
        if self._slow_windows > 1:
            self._stop_if_hopeless(step, remaining)

    def _stop_if_hopeless(self, step: TakenStep, remaining: float) -> None:
        stuck = f"at t={step.t:.3g} the steps are only {self._dt:.2g} long, so {remaining:.0e} more would be needed"
        rate = self._reaction_rate(step)
        if rate * self._dt > _STIFF:
            raise Stop(
                f"the reaction is too stiff: its rate is {rate:.3g}; {stuck}. "
                "Name no method, or 'rosenbrock', which takes a reaction that acts at each point alone; "
                "or replace the fast process by its equilibrium"
            )
        if self._slow_windows > _PATIENCE and remaining > _TOO_SLOW:
            raise Stop(
                f"the forcing changes too fast, or is too stiff: {stuck}. If it is random or switches with u, "
                "give dt; otherwise average it over time, or shorten the span"
            )

    def _reaction_rate(self, step: TakenStep) -> float:
        probe = self._probe
        if not probe.problem.has_reaction:
            return 0.0
        assert step.previous is not None
        u = probe.as_the_reaction_sees(step.state)
        small = probe.linearise(step.t, u, u - probe.on_points(step.previous))
        return 0.0 if small is None else small.rate
