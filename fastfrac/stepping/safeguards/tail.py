"""Warning of a faint tail or seed in u0 that is cleared as round-off, though the reaction would have made it grow.

While it is small, that part obeys a linear equation, so it can be followed on its own scale: it spreads by A, and
grows at the rate that the reaction has ahead of the front. A steep tail never gets ahead of the run's own front.
"""

import numpy as np

from ...runtime.accuracy import warn_accuracy
from ...runtime.threads import cached_property
from ...runtime.types import Array, Json
from .base import Evaluation, Safeguard, Setting
from .measures.probe import Probe
from .measures.round_off import ROUND_OFF, as_fields, peaks

_LOOK_EVERY = 64  # evaluations
_LINEAR = 1e-6  # of the peak. Below it a reaction is taken to be linear
_REACHED = 1e-3  # of the peak. Where the run has been above it, its front has arrived
_VISIBLE = 0.1  # of the peak
_CHECK_RATIO = 1.1  # of the e-folds of growth at one check and at the last
_MOST_E_FOLDS = 150.0  # a tail that has not overtaken the front by then moves it by a few percent at most
# How far above the peak the followed part may get, with its own errors still unseen: by transforms, or by iteration.
_RANGE_OF_TRANSFORMS = 1e10
_RANGE_OF_ITERATION = 1e4
_NOISY = 0.2  # turns to a point. Round-off has about 2/3, and a formula's tail a few in all
_FEW_TURNS = 4


def safeguards(setting: Setting) -> list[Safeguard]:
    job = setting.job
    if not (setting.probe and setting.problem.has_reaction and job.time_order == 1):
        return []
    return [ClearedTail(setting.probe, job.t_start, job.dt if job.rule.order == 1 else None)]


class ClearedTail(Safeguard):
    def __init__(self, probe: Probe, start: float, euler_step: float | None) -> None:
        """`euler_step` is the dt of a first-order method, under which growth is slower."""
        self._euler_step = euler_step
        self._problem = problem = probe.problem
        self._start = start
        self._algebra = probe.algebra
        self._argument: Array | None = None
        self._calls = 0
        self._t = start
        count = problem.members // (1 + problem.is_complex)
        self._rates = np.full(count, np.nan)  # of growth ahead of the front, at the last look
        self._e_folds = np.zeros(count)
        self._checked = np.zeros(count)  # the e-folds at the last check
        self._is_behind = np.zeros(count, bool)
        self._is_reached: Array | None = None
        self._is_done = False

    def see_argument(self, u: Array) -> None:
        self._calls += 1
        is_due = self._calls % _LOOK_EVERY == 0 and not self._is_done and self._faint_peaks.any()
        self._argument = u.copy() if is_due else None

    def see_reaction(self, evaluation: Evaluation) -> None:
        if self._argument is not None:
            self._look(evaluation.t, self._argument, evaluation.rates)
            self._argument = None

    def _look(self, t: float, u: Array, rates: Array) -> None:
        """Add up the growth since the last look, at the least rate of any small value ahead of the front."""
        problem = self._problem
        sizes = peaks(problem, u)
        fields = as_fields(problem, u)
        magnitudes = np.abs(fields)
        is_reached = magnitudes > _REACHED * sizes[:, None]
        self._is_reached = is_reached if self._is_reached is None else is_reached | self._is_reached
        is_ahead = (magnitudes > 0) & (magnitudes < _LINEAR * sizes[:, None]) & ~self._is_reached
        ratios = np.divide(as_fields(problem, rates), fields, out=np.full(fields.shape, np.inf), where=is_ahead)
        least = -problem.box.ranks.largest(-ratios.min(axis=(0, 2)))
        if self._euler_step:
            least = np.where(least > 0, np.log1p(least * self._euler_step) / self._euler_step, least)
        least = np.where(np.isfinite(least), least, self._rates)  # a front that has stalled has no small values
        self._e_folds += np.nan_to_num(np.fmin(least, self._rates)) * (t - self._t)
        self._rates = least
        self._t = t
        if (self._e_folds > _CHECK_RATIO * self._checked).any():
            self._check(t, sizes, self._e_folds)

    def see_output(self, t: float, u: Array, is_last: bool) -> None:
        """Warn if the front lags, and the output shows it."""
        if self._is_reached is None or self._is_done or not (is_last or self._is_behind.any()):
            return
        problem = self._problem
        sizes = peaks(problem, problem.split(u))
        magnitudes = np.abs(as_fields(problem, problem.split(u)))
        if not self._is_behind.any():
            self._is_reached |= magnitudes > _REACHED * sizes[:, None]
            self._check(t, sizes, self._e_folds + np.nan_to_num(self._rates) * (t - self._t))
        # Once the front has filled the grid, it no longer matters when it did.
        is_unfilled = (magnitudes.max(axis=0) < sizes[:, None] / 2).any(axis=1)
        if problem.box.ranks.anywhere((self._is_behind & is_unfilled).any()):
            self._is_done = True
            warn_accuracy(
                f"u0 has a tail or a seed below {ROUND_OFF:.0e} of its peak, which was cleared as round-off. The "
                f"reaction would have made it large by t={t:g}, so the front lags, or growth is missing; "
                "no grid or tolerance mends that, so trust only earlier times"
            )

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        if self._is_reached is not None and not self._is_done:
            numbers["tail"] = {"t": self._t, "e_folds": self._e_folds.tolist(), "is_behind": self._is_behind.tolist()}
            fields["reached"] = self._is_reached.reshape(self._problem.state_shape).astype(float)

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        if saved := numbers.get("tail"):
            self._t = saved["t"]
            self._e_folds = np.array(saved["e_folds"])
            self._is_behind = np.array(saved["is_behind"])
            self._is_reached = as_fields(self._problem, fields["reached"]) > 0

    def _faint_part(self, below: Array) -> Array:
        initial = as_fields(self._problem, self._problem.initial)
        return np.where(np.abs(initial) < below[:, None], initial, 0).astype(float, copy=False)

    @cached_property
    def _faint_peaks(self) -> Array:
        """Of what is cleared from each field of u0. It is 0 where that is round-off indeed, as in an earlier result."""
        problem = self._problem
        faint = self._faint_part(ROUND_OFF * peaks(problem, problem.initial))
        if not (sizes := peaks(problem, faint)).any():
            return sizes
        signs = np.sign(np.diff(faint))
        counts = [np.count_nonzero(part, axis=(0, 2)) for part in (signs[..., 1:] * signs[..., :-1] < 0, faint)]
        turns, points = problem.box.ranks.total(np.array(counts))
        return np.where(turns > _NOISY * points + _FEW_TURNS, 0.0, sizes)

    def _check(self, t: float, sizes: Array, e_folds: Array) -> None:
        """Note the fields whose cleared part would by now be large, at a place that the front has not reached."""
        problem = self._problem
        gains = np.exp(e_folds.clip(0, _MOST_E_FOLDS)) / sizes
        is_due = (self._faint_peaks * gains > _VISIBLE) & (e_folds < _MOST_E_FOLDS) & ~self._is_behind
        if not is_due.any():
            return
        assert self._is_reached is not None
        self._checked = e_folds.clip(0)
        reach = _RANGE_OF_TRANSFORMS if all(A.is_diagonal for A in problem.operators) else _RANGE_OF_ITERATION
        faint = self._faint_part(np.where(is_due, np.minimum(2 * self._faint_peaks, reach / gains), 0))
        faint *= np.where(is_due, gains, 0)[:, None]
        spread = self._algebra.propagate(faint.reshape(problem.state_shape), t - self._start)
        grown = as_fields(problem, spread)
        self._is_behind |= peaks(problem, np.where(self._is_reached, 0, grown)) > _VISIBLE
