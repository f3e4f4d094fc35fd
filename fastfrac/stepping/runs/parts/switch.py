"""When adaptive steps move to the Rosenbrock method, and when back.

Explicit steps evaluate the reaction twice at one time, so its slope can be watched without another call. Only if that
limits the step is the Jacobian measured. A run that is not stiff is thus left exactly as it is.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from ....runtime.types import Array, Json
from ...safeguards.base import Evaluation, Safeguard
from ...safeguards.measures.probe import Probe

_FIRST_WAIT = 4  # steps before the slope is looked at
_LONGEST_WAIT = 64
_FIRST_STAY = 32  # Rosenbrock steps before they are judged


@dataclass(frozen=True)
class Thresholds:
    """In units of the time that the reaction's fastest decay takes."""

    step: float  # of explicit steps, from which that decay may be what holds them back
    span: float  # that is still to go, for which a move is worth it
    stiff_step: float  # of Rosenbrock steps, below which explicit ones are the cheaper


_ON_MODES = Thresholds(step=0.25, span=1000, stiff_step=1.0)
_BY_ITERATION = Thresholds(step=0.02, span=100, stiff_step=0.002)  # an exponential step takes 20 times the solves


@dataclass
class _State:
    is_stiff: bool = False
    wait: int = _FIRST_WAIT
    stay: int = _FIRST_STAY
    steps_left: int = _FIRST_WAIT
    longest: float = 0.0  # of the Rosenbrock steps in this stay, times the rate


class Switch(Safeguard):
    def __init__(self, probe: Probe, end: float, is_stiff: bool, may_move: bool) -> None:
        self._probe = probe
        self._end = end
        self._thresholds = _BY_ITERATION if probe.algebra.name == "krylov" else _ON_MODES
        self._may_move = may_move
        self._state = _State(is_stiff)
        self._argument: Array | None = None
        self._last: tuple[float, Array, Array] | None = None
        self._slope = 0.0

    @property
    def is_stiff(self) -> bool:
        return self._state.is_stiff

    def see_argument(self, u: Array) -> None:
        is_due = self._may_move and self._state.steps_left <= 1 and not self.is_stiff
        self._argument = u.copy() if is_due else None

    def see_reaction(self, evaluation: Evaluation) -> None:
        u = self._argument
        if u is None:
            return
        if self._last is not None and self._last[0] == evaluation.t:
            largest = self._probe.magnitudes.largest
            sizes = np.maximum(largest(u), 1e-300)
            moved = float((largest(u - self._last[1]) / sizes).max())
            changed = float((largest(evaluation.rates - self._last[2]) / sizes).max())
            self._slope = max(self._slope, changed / (moved or math.inf))
        self._last = evaluation.t, u, evaluation.rates.copy()

    def after_step(self, t: float, dt: float, fastest_decay: Callable[[], float]) -> None:
        """`fastest_decay` is 0 for a reaction that is not pointwise."""
        state = self._state
        if not self._may_move:
            return
        if state.is_stiff:
            state.longest = max(state.longest, dt * fastest_decay())
        state.steps_left -= 1
        if state.steps_left > 0:
            return
        if state.is_stiff:
            state.is_stiff = bool(state.longest > self._thresholds.stiff_step)
            state.stay *= 1 if state.is_stiff else 2
        else:
            least = max(self._thresholds.step / dt, self._thresholds.span / max(self._end - t, 1e-300))
            state.is_stiff = bool(self._slope > least and fastest_decay() > least)
            state.wait = min(2 * state.wait, _LONGEST_WAIT)
        state.steps_left = state.stay if state.is_stiff else state.wait
        state.longest = self._slope = 0.0
        self._last = None

    def give_up(self) -> None:
        """For a reaction that turns out not to be pointwise."""
        self._state = _State(wait=_LONGEST_WAIT, steps_left=_LONGEST_WAIT)

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["switch"] = asdict(self._state)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._state = _State(**numbers.get("switch", {}))
