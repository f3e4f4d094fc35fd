"""Warning of outputs that steps under a Caputo derivative have not yet settled at.

Rough data, or a reaction near the limit of stability, makes the steps swing about the solution for a while. The
same steps on a scalar problem, whose solution is known, tell how much of that is left at the next output.
"""

import math
from collections.abc import Callable

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..methods.mittag_leffler import MittagLeffler
from ..problem import Problem
from ..schedule import Schedule
from ..stability import Linearised
from .base import Watch, peaks

_WORTH_A_WARNING = 0.1  # of the peak
_SETTLED = 32  # steps, after which rough data has left less than that
_FORESEEN = 64  # steps. The reaction is examined again within so many
_DEGREE = 5  # of the polynomial in the resolvent that stands for the error
_NODES = 16  # at which that is fitted
_MARGIN = 0.7  # on dt^order, which takes a reaction well away from the limit of stability


class _Settling(Watch):
    """Holds the error that is expected at one output, and sets it against that output's peak."""

    _key: str  # in a checkpoint

    def __init__(self, problem: Problem, schedule: Schedule, order: float, is_second_order: bool) -> None:
        self._problem = problem
        self._schedule = schedule
        self._order = order
        self._is_second_order = is_second_order
        self._share = 1 - order / 2 * is_second_order
        self._expected: Json | None = None
        self._has_warned = False

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        expected = self._expected
        if expected is None or self._has_warned or t < expected["t"]:
            return
        self._expected = None
        errors = np.array(expected["errors"])
        sizes = peaks(self._problem, self._problem.split(u))
        worst = int(np.nan_to_num(errors / sizes).argmax())
        if t == expected["t"] and errors[worst] > _WORTH_A_WARNING * sizes[worst]:
            self._has_warned = True
            decade = 10.0 ** math.floor(math.log10(expected["dt"]))
            warn_accuracy(
                f"the output at t={t:g} is off by about {errors[worst]:.2g}, where its largest value is "
                f"{sizes[worst]:.2g}: under time_order, {expected['cause']}; "
                f"use dt={decade * math.floor(expected['dt'] / decade):g} or less"
            )

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers[self._key] = self._expected

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._expected = numbers.get(self._key)

    def _expect(self, t: float, errors: Array, cause: str, dt: float) -> None:
        self._expected = {"t": t, "errors": np.nan_to_num(errors).tolist(), "cause": cause, "dt": dt}

    def _first_output_after(self, t: float) -> float:
        outputs = self._schedule.outputs
        index = min(int(outputs.searchsorted(t, "right")), len(outputs) - 1)
        return min(float(outputs[index]), self._schedule.end)

    def _scalar_steps(self, diffusion: Array, reaction: Array, count: int) -> Array:
        """The states from 1, for these rates times dt^order."""
        share = self._share
        weights = np.cumprod(1 - (self._order + 1) / np.arange(1, count + 1))
        states = np.ones((count + 1, len(diffusion)), np.result_type(diffusion, reaction))
        balance = 0.0
        for n in range(1, count + 1):
            known = 1 - weights[:n][::-1] @ (states[:n] - 1) + (1 - share) * balance
            correction = 0.5 * (self._is_second_order and n == 1)
            ahead = states[n - 1] + correction
            if self._is_second_order and n > 1:
                ahead = 2 * states[n - 1] - states[n - 2]
            states[n] = (known + correction + share * reaction * ahead) / (1 - share * diffusion) - correction
            balance = (states[n] - known) / share
        return states

    def _scalar_error(self, states: Array, rates: Array, steps: float) -> Array:
        """After so many steps, which need not be whole."""
        whole = math.ceil(steps)
        stepped = states[whole] + (whole - steps) * (states[whole - 1] - states[whole])
        return np.asarray(stepped - MittagLeffler(self._order)(rates * steps**self._order, 1.0)[0])


class RoughStart(_Settling):
    _key = "error of the start"

    def see_first_step(
        self, change: Callable[[], Array], resolve: Callable[[Array], Array], on_points: Callable[[Array], Array]
    ) -> None:
        """`resolve` applies the steps' resolvent R, and `change` gives R (u0 + forcing) - u0, both as states.

        A mode's error is its part of that change times a smooth function of R, for which a polynomial will do.
        """
        schedule = self._schedule
        t = self._first_output_after(schedule.start)
        steps = (t - schedule.start) / schedule.step
        # From its first step on, implicit Euler damps rough data, and has only its ordinary error.
        if not 0 < steps < (_SETTLED if self._is_second_order else 1 - 1e-6):
            return
        gains = np.r_[1e-14, (1 + np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2]
        rates = (1 - 1 / gains) / self._share
        states = self._scalar_steps(rates, np.zeros(1), math.ceil(steps))
        factors = self._scalar_error(states, rates, steps) / (gains - 1)
        # The fastest modes may hold nearly all of the data, so their factor is met exactly.
        highest, *others = np.polyfit(gains[1:], (factors[1:] - factors[0]) / gains[1:], _DEGREE - 1)
        first = change()
        error = highest * first
        for coefficient in (*others, factors[0]):
            error = resolve(error) + coefficient * first
        cause = f"the first steps cannot follow so sudden a start, and that is only {steps:.3g} of dt={schedule.step:g}"
        self._expect(t, peaks(self._problem, on_points(error)), cause, (t - schedule.start) / _SETTLED)


class Ringing(_Settling):
    _key = "error of the reaction"

    def see_linearised(self, t: float, small: Linearised, change: Callable[[], Array]) -> None:
        """`small` is stable, and is the problem at `t`. `change` gives that of the step up to there, on the points."""
        dt = self._schedule.step
        output = self._first_output_after(t)
        steps = (output - t) / dt + 1
        if self._has_warned or steps > _FORESEEN + 1:
            return
        rates, vectors = np.linalg.eig(small.reaction)
        decays = rates.real < 0
        reaction = dt**self._order * rates[decays]
        diffusion = dt**self._order * (small.diffusion @ np.abs(vectors) ** 2)[decays]
        states = self._scalar_steps(diffusion, reaction, max(math.ceil(steps), 3))
        first, second, third = np.diff(states[:4], axis=0)
        swings = ((first * second.conj()).real < 0) | ((second * third.conj()).real < 0)
        if not swings.any():  # what is left is the method's ordinary error
            return
        factor = np.abs(self._scalar_error(states, diffusion + reaction, steps) / first)[swings].max()
        cause = f"steps of dt={dt:g} swing about the solution, as the reaction's rate is {small.rate:.3g}"
        shorter = dt * min(_MARGIN ** (1 / self._order), steps / _SETTLED)
        self._expect(output, factor * peaks(self._problem, change()), cause, max(shorter, 1e-300))
