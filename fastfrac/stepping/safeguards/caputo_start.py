"""Warning of outputs that steps under a Caputo derivative have not yet settled at.

Rough data, or a reaction near the limit of stability, makes the steps swing about the solution for a while. The
same steps on a scalar problem, whose solution is known, tell how much of that is left at the next output.
"""

import math
from dataclasses import replace

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.types import Array, Json
from ..algebra.scalar.mittag_leffler import MittagLeffler
from ..algebra.scalar.terms import Resolvent, Weighted
from ..methods.caputo import share_of_new_rate
from ..problem.job import Job
from .base import Safeguard, Setting, TakenStep
from .measures.linearised import Linearised
from .measures.probe import Probe
from .measures.round_off import peaks

_WORTH_A_WARNING = 0.1  # of the peak
_LEAST_STEPS = 32  # to the output, with the dt that is advised
_MOST_STEPS = 256  # for which rough data is followed
_SWINGING = 3  # steps. After them the error of slow modes is ordinary, and is filtered out
_FORESEEN = 64  # steps. The reaction is examined again within so many
_DEGREE = 10  # of the polynomial in the resolvent that stands for the error
_NODES = 40  # at which that is fitted
_TURN = 1.0  # radians off the real axis, for nodes that stand for the waves of a drift or a skew
_MARGIN = 0.7  # on dt^order, which takes a reaction well away from the limit of stability
_INSTANT = -1e14  # a rate that stands for the fastest modes
_SETTLING_STEPS = 8  # and then so many e-folds of the fastest modes' swing:
_SETTLING_E_FOLDS = 5


def safeguards(setting: Setting) -> list[Safeguard]:
    """Ringing comes with the check of stability, which feeds it."""
    return [RoughStart(setting.probe, setting.job)] if setting.probe and setting.job.time_order < 1 else []


class _Settling(Safeguard):
    """Holds the error that is expected at one output, and sets it against that output's peak."""

    _key: str  # in a checkpoint

    def __init__(self, probe: Probe, job: Job) -> None:
        self._probe = probe
        self._problem = probe.problem
        self._schedule = job.schedule
        self._order = job.time_order
        self._is_second_order = job.rule.order > 1
        self._share = share_of_new_rate(job.rule, job.time_order)
        self._last_step: TakenStep | None = None
        self._expected: Json | None = None
        self._has_warned = False

    def see_step(self, step: TakenStep) -> None:
        self._last_step = step

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """Warn if this is the output that was expected to be off, and it is so by a large share."""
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

    def _last_change(self) -> Array:
        """The most that the last step changed each field."""
        step = self._last_step
        assert step is not None and step.previous is not None
        return peaks(self._problem, self._probe.on_points(step.state - step.previous))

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

    def see_step(self, step: TakenStep) -> None:
        if step.first_forcing is not None and step.previous is not None:
            self._foresee(step.previous, step.first_forcing)
            step = replace(step, first_forcing=None)  # its arrays need not be kept
        super().see_step(step)

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """A swing is no larger than the step up to an output, whatever the polynomial says."""
        expected = self._expected
        is_late = expected and expected["t"] > self._schedule.start + _SWINGING * self._schedule.step
        if expected and is_late and self._last_step:
            expected["errors"] = np.minimum(expected["errors"], self._last_change()).tolist()
        super().see_output(t, u, is_last)

    def _foresee(self, u0: Array, forcing: Weighted) -> None:
        """With the steps' resolvent R, the first change is about R (u0 + forcing) - u0.

        A mode's error is its part of that change times a smooth function of R, for which a polynomial will do.
        """
        schedule = self._schedule
        t = self._first_output_after(schedule.start)
        steps = (t - schedule.start) / schedule.step
        if not 0 < steps < self._settled():
            return
        rates = np.r_[_INSTANT, -(np.tan(np.pi / 2 * (np.arange(_NODES) + 0.5) / _NODES) ** 2)]
        if not all(A.is_symmetric for A in self._problem.operators):
            rates = np.r_[rates, np.outer(rates[1:], np.exp(1j * np.array([-_TURN, _TURN]))).ravel()]
        gains = 1 / (1 - self._share * rates)
        states = self._scalar_steps(rates, np.zeros(1), math.ceil(steps))
        factors = self._scalar_error(states, rates, steps) / (gains - 1)
        # The fastest modes may hold nearly all of the data, so their factor is met exactly.
        highest, *others = np.polyfit(gains[1:], (factors[1:] - factors[0]) / gains[1:], _DEGREE - 1).real
        algebra = self._probe.algebra
        weight = schedule.step**self._order
        (resolvent,) = algebra.factors(Resolvent(self._share), weight)

        def resolve(state: Array | Weighted) -> Array:
            return algebra.sum(np.empty(algebra.shape), [(resolvent, state)])

        first = resolve([(1.0, u0), *((self._share * weight * w, state) for w, state in forcing)]) - u0
        error = highest * first
        for coefficient in (*others, factors[0].real):
            error = resolve(error) + coefficient * first
        if steps > _SWINGING:
            error -= resolve(error)
        cause = f"steps of dt={schedule.step:g} have not yet settled after so rough or sudden a start"
        shorter = (t - schedule.start) / max(self._settled(), _LEAST_STEPS)
        self._expect(t, peaks(self._problem, self._probe.on_points(error)), cause, shorter)

    def _settled(self) -> float:
        """After so many steps, only the method's ordinary error is left."""
        if not self._is_second_order:
            return 1 - 1e-6  # implicit Euler damps at once, and errs only in interpolating up to its first step
        fading = math.log(self._share / (1 - self._share))  # in e-folds a step, of the fastest modes' swing
        return min(_SETTLING_STEPS + _SETTLING_E_FOLDS / fading, _MOST_STEPS)


class Ringing(_Settling):
    _key = "error of the reaction"

    def see_linearised(self, t: float, small: Linearised) -> None:
        """`small` is stable, and is the problem at `t`, where the last step ended."""
        dt = self._schedule.step
        output = self._first_output_after(t)
        steps = (output - t) / dt + 1
        if self._has_warned or self._last_step is None or steps > _FORESEEN + 1:
            return
        rates, vectors = np.linalg.eig(small.reaction)
        decays = rates.real < 0
        reaction = dt**self._order * rates[decays]
        diffusion = dt**self._order * (small.diffusion @ np.abs(vectors) ** 2)[decays]
        states = self._scalar_steps(diffusion, reaction, max(math.ceil(steps), 3))
        changes = np.diff(states, axis=0)
        swings = ((changes[1:] * changes[:-1].conj()).real < 0).any(axis=0)
        if not swings.any():  # what is left is the method's ordinary error
            return
        factor = np.abs(self._scalar_error(states, diffusion + reaction, steps) / changes[0])[swings].max()
        cause = f"steps of dt={dt:g} swing about the solution, as the reaction's rate is {small.rate:.3g}"
        shorter = dt * min(_MARGIN ** (1 / self._order), steps / _LEAST_STEPS)
        self._expect(output, factor * self._last_change(), cause, max(shorter, 1e-300))
