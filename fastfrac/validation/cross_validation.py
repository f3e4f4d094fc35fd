"""Checking a fast solve against the dense side."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..dense.assembly import axes_of
from ..errors import SolverError
from ..runtime.accuracy import warn_accuracy, without_warnings
from ..runtime.types import Array
from ..runtime.underflow import ignoring_underflow
from ..solution import Solution
from ..solvers import Operators, collect, solve
from ..space.operator import Operator
from ..stepping.adaptive import AdaptiveSteps
from ..stepping.job import Job
from ..stepping.launch import launch
from ..stepping.problem import Problem, operators_of
from ..stepping.separable import Field, Separable
from .careful_run import careful_run, pulse_between_steps
from .media import check_media, second_run
from .probes import EPS, Probe, amplitude_errors, norm_bound
from .report import Comparison, Report

DENSE_LIMIT = 8192  # points
_MOST_DENSE_STEPS = 10**5
_MOST_DENSE_WORK = 10**11  # steps times matrix entries
_MOST_EXPONENTIAL_WORK = 2**33  # exponentials times points cubed, where there are no eigenvectors to take them from
_NUDGE = 1e-12
_PLAINLY_WRONG = 0.01  # of the solution's size, whatever the tolerance asked for


@ignoring_underflow
def cross_validate(A: Operators, u0: Field, t_end: float, **as_for_solve: object) -> Report:
    """Solve on the fast path, and check the result without any transform or closed-form eigenvalue.

    Up to 8,192 points the check is a dense solve. Past that, rows of A built from the stencil check the operator at
    full size, and the amplitudes of single waves in the solution. Adaptive steps are also checked against a far
    more careful run, so a missed pulse or too loose a tolerance fails.

    Parameters
    ----------
    A, u0, t_end, **as_for_solve
        As for `solve`. The grid must not be split over MPI ranks.

    Returns
    -------
    Report
        It has `ok`; the `max_error` and `tolerance` of the comparison that came closest to failing; and `check`,
        which is "dense" or "stencil". Print it to see each comparison.

    Examples
    --------
    A stimulus in a reaction can pass between two steps, unless the run is told of it.

    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(16), alpha=1.5)
    >>> stimulus = lambda t, u: 1.0 * (42 < t < 42.1)
    >>> ff.cross_validate(A, 0, 100, reaction=stimulus).ok
    False
    >>> ff.cross_validate(A, 0, 100, reaction=stimulus, breakpoints=[42, 42.1]).ok
    True
    """
    arguments = inspect.signature(solve).bind(A, u0, t_end, **as_for_solve).arguments
    if arguments.get("checkpoint") is not None:
        raise TypeError("cross_validate takes no checkpoint, as it must make its runs itself; leave it out")
    job = Job.among(arguments)
    operators_of(A)[0].box.refuse_if_split("cross_validate")
    if job.backend == "dense":
        raise ValueError('backend="dense" would be checked against itself; use "auto", "native", "fftw" or "scipy"')

    # The same samples must reach both sides, even from functions that draw random numbers.
    problem = Problem(A, u0, job.source, job.reaction, job.walls)
    u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
    if problem.profile is not None:
        profile = problem.join(problem.profile, np.empty(problem.shape, np.result_type(problem.dtype, float)))
        source = replace(job.source, space=profile) if isinstance(job.source, Separable) else profile
        job = replace(job, source=source)

    # Both sides use one scheme, so its own error is not in question here.
    chosen = [replace(operator, warns_of_scheme=False) for operator in problem.operators]
    run = launch(chosen if problem.is_system else chosen[0], u0, job, keep_outputs=True)
    fast = collect(run, (A[0] if isinstance(A, Sequence) else A).grid, arguments.get("progress", False))
    peaks = run.tolerance.peak.reshape(len(chosen), -1).max(axis=1) if isinstance(run, AdaptiveSteps) else None
    del run
    with without_warnings():
        check = _Check(chosen, u0, problem, job, fast, peaks)
        report = check.report()
    if check.measured_magnification > 1e6:
        warn_accuracy(
            f"this problem magnifies round-off {check.measured_magnification:.0e} times, so the check is that much "
            "weaker; try a shorter span"
        )
    return report


class _Check:
    """`peaks` is the largest magnitude that each species had during an adaptive run."""

    def __init__(
        self,
        operators: list[Operator],
        u0: Array,
        problem: Problem,
        job: Job,
        fast: Solution,
        peaks: Array | None,
    ) -> None:
        self._operators, self._A = operators, operators if problem.is_system else operators[0]
        self._u0, self._problem, self._job, self._fast = u0, problem, job, fast
        self._is_adaptive = peaks is not None
        self._span = float(fast.t[-1]) - job.t_start
        self._reach = self._span**job.time_order  # what multiplies a rate
        self.measured_magnification = 0.0

        # Each species has its own scale. Round-off follows the source too, even where its effects cancel.
        self._size = np.maximum(_largest(problem, u0[None]), _largest(problem, fast.u))
        self._size = self._size if peaks is None else np.maximum(self._size, peaks)
        scale = np.maximum(self._size, self._reach * _source_size(problem, job.t_start, self._span))
        steps = min(fast.stats.steps, _MOST_DENSE_STEPS)
        self._round_off = scale * (20 * float(np.finfo(problem.dtype).eps) + 4 * EPS * steps)
        if problem.has_reaction:
            self._round_off = np.full_like(scale, 10 * self._round_off.max())  # it passes between species
        self._step_error = self._is_adaptive * (job.rtol * self._size + (job.atol or 0))
        if fast.stats.route == "krylov" and not self._is_adaptive:  # iterations stop short of round-off
            self._round_off += self._size * (min(job.rtol, 1e-4) / 10 if job.dt is None else 1e-10 * (steps + 10))
        if job.time_order < 1:
            self._round_off += 1e-9 * self._size * (not job.rule.exact)  # the history is compressed

    def report(self) -> Report:
        grid, steps = self._problem.box, self._fast.stats.steps
        affordable = grid.size <= DENSE_LIMIT and steps <= min(_MOST_DENSE_STEPS, _MOST_DENSE_WORK / grid.size**2)
        if self._job.rule.exact and not all(A.is_symmetric for A in self._operators):
            count = len(self._fast.t) + (not self._problem.is_autonomous_and_linear) * (100 if self._is_adaptive else 4)
            affordable = affordable and count * grid.size**3 <= _MOST_EXPONENTIAL_WORK
        is_dense = affordable or not all(line.mode_count for line in grid.lines)
        comparisons = self._against_dense(affordable) if is_dense else self._against_stencil()
        if self._is_adaptive:
            comparisons += self._against_a_careful_run()
        elif not self._problem.is_autonomous_and_linear and (
            t := pulse_between_steps(self._problem, self._fast, self._job)
        ):
            comparisons.append(Comparison(f"a pulse near t={t:.6g} that is shorter than dt", math.inf, 0.0))
        return Report("dense" if is_dense else "stencil", grid.size, self._fast.stats.route, tuple(comparisons))

    def _against_dense(self, affordable: bool) -> list[Comparison]:
        problem = self._problem
        dense = self._solve(self._u0, backend="dense") if affordable else 0
        errors = _largest(problem, self._fast.u - dense)
        # Each dense step loses about eps dt |A|.
        lost = 4 * EPS * self._reach * max(norm_bound(A, axes_of(A)) for A in problem.operators) * self._size
        round_off = self._round_off + (10 * lost.max() if problem.has_reaction else lost)
        # Two adaptive runs need not take the same steps.
        added_up = np.minimum(self._fast.stats.steps * self._step_error, _PLAINLY_WRONG * self._size)
        stepping = np.maximum(10 * self._step_error, added_up)
        if (errors > round_off + stepping).any():
            round_off = round_off * self._magnification()
        return self._per_species("solution", errors, round_off + stepping)

    def _against_stencil(self) -> list[Comparison]:
        problem, job = self._problem, self._job
        if problem.walls.conditions or not all(A.is_real_diagonal for A in self._operators):
            return check_media(problem, job) + ([] if self._is_adaptive else self._against_a_second_run())
        probes = [Probe(operator) for operator in self._operators]
        comparisons = [c for probe in probes for c in probe.check_operator(job.backend, job.threads)]
        if problem.has_reaction:
            return [replace(c, what=f"{c.what} (the reaction has no dense counterpart here)") for c in comparisons]
        # Most waves hold only round-off, which no relative tolerance could meet.
        on_one_cell = replace(job, atol=float(self._step_error.min()) / 10 or None)
        errors = amplitude_errors(problem, probes, self._fast, on_one_cell)
        what = f"amplitudes of {len(probes[0].rates)} waves in the solution"
        return comparisons + self._per_species(what, errors, 4 * (self._round_off + 10 * self._step_error))

    def _against_a_second_run(self) -> list[Comparison]:
        job, places = second_run(self._job)
        errors = _largest(
            self._problem, self._fast.u - launch(self._A, self._u0, job, keep_outputs=True).all_states()[places]
        )
        roughest = max(norm_bound(A, axes_of(A)) for A in self._operators) * self._reach / self._problem.box.size
        allowed = self._round_off + (100 + roughest) * EPS * self._size
        if (errors > allowed).any():
            allowed = allowed * self._magnification()
        return self._per_species("the solution, against a run on other transforms and in other legs", errors, allowed)

    def _against_a_careful_run(self) -> list[Comparison]:
        what, atol = "the steps, against a more careful run", self._job.atol
        try:
            careful, peaks = careful_run(self._A, self._u0, self._fast, self._job)
        except SolverError as error:
            return [Comparison(f"{what}, which failed: {error}", math.inf, 0.0)]
        errors = _largest(self._problem, self._fast.u - careful)
        # Not the fast run's own peak: one that overshoots would loosen its own check.
        size = np.maximum(_largest(self._problem, peaks[None]), _largest(self._problem, careful))
        allowed = max(10, self._fast.stats.steps) * self._step_error + self._round_off  # the steps' errors add up
        if (errors > allowed).any():
            allowed = allowed * self._magnification()
        comparisons = self._per_species(what, errors, np.minimum(allowed, _PLAINLY_WRONG * size + self._round_off))
        is_data = size > self._round_off
        if atol and (size[is_data] < atol).any():
            comparisons.append(Comparison("atol, against the size of the solution", atol, float(size[is_data].min())))
        return comparisons

    def _per_species(self, what: str, errors: Array, tolerances: Array) -> list[Comparison]:
        names = [f"{what}, species {i}" for i in range(len(errors))] if self._problem.is_system else [what]
        return list(map(Comparison, names, errors.tolist(), tolerances.tolist()))

    def _solve(self, u0: Array, backend: str | None = None) -> Array:
        job = replace(self._job, backend=backend or self._job.backend)
        return launch(self._A, u0, job, keep_outputs=True).all_states()

    def _magnification(self) -> float:
        """How much the reaction magnifies a change of u0 that is little more than round-off."""
        if self._problem.has_reaction and not self.measured_magnification:
            u0 = self._u0.astype(np.result_type(self._u0, float))
            nudge = _NUDGE * (float(np.abs(u0).max()) or float(np.abs(self._fast.u).max()))
            nudged = u0 + nudge * np.random.default_rng(0).uniform(0, 2, u0.shape)
            self.measured_magnification = float(np.abs(self._solve(u0) - self._solve(nudged)).max()) / (nudge or 1)
        return max(self.measured_magnification, 1.0)


def _largest(problem: Problem, states: Array) -> Array:
    """The largest magnitude of each species."""
    return np.asarray(np.abs(states).reshape(len(states), len(problem.operators), -1).max(axis=(0, 2)).astype(float))


def _source_size(problem: Problem, start: float, span: float) -> Array | float:
    if not problem.has_source:
        return 0.0
    times = start + span * (np.arange(1, 9) * 0.618 % 1)  # at uneven times, so as to meet any phase
    fields = (problem.source(t) if problem.profile is None else problem.time_factor(t) * problem.profile for t in times)
    return np.asarray(
        np.max([_largest(problem, field if problem.is_complex else field[None]) for field in fields], axis=0)
    )
