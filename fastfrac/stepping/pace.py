"""Stopping a run whose steps stay so short that it would not end for days."""

import math
from collections.abc import Callable

WINDOW = 256  # steps
_TOO_STIFF, _TOO_SLOW = 1e8, 1e9  # steps still to go
_PATIENCE = 40  # windows, for a slow run that is not stiff


class Pace:
    def __init__(self, start: float) -> None:
        self._window_start, self._step, self._slow_windows = start, 0.0, 0

    def stop_reason(self, t: float, target: float, reaction_rate: Callable[[], float]) -> str | None:
        """Why the run should stop, if it should. Call it after every WINDOW steps."""
        step, earlier_step = (t - self._window_start) / WINDOW, self._step
        self._window_start, self._step = t, step
        remaining = (target - t) / (step or math.inf)
        is_stuck = remaining > _TOO_STIFF and earlier_step / 2 < step < 1.2 * earlier_step
        self._slow_windows = self._slow_windows + 1 if is_stuck else 0
        if self._slow_windows < 2:
            return None
        stuck = f"at t={t:.3g} the steps are only {step:.2g} long, so {remaining:.0e} more would be needed"
        if (rate := reaction_rate()) * step > 0.5:
            return (
                f"the reaction is too stiff: its rate is {rate:.3g}, and it is stepped explicitly; {stuck}. "
                "Replace the fast process by its equilibrium, slow it down, or shorten the span"
            )
        if self._slow_windows > _PATIENCE and remaining > _TOO_SLOW:
            return (
                f"the forcing changes too fast, or is too stiff: {stuck}. If it is random or switches with u, "
                "give dt; otherwise average it over time, or shorten the span"
            )
        return None
