"""Checking a fast solve: which references it can afford, and how far it is from each."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..runtime.accuracy import warn_accuracy, without_warnings
from ..runtime.types import Array
from ..runtime.underflow import ignoring_underflow
from ..solution import Solution
from ..solvers import Operators, collect, solve
from ..stepping.problem.job import Job
from ..stepping.problem.problem import operators_of
from ..stepping.problem.separable import Field
from . import references
from .amplitudes import amplitude_errors
from .case import Case
from .linear import Linear, Matrices, Transforms
from .media import check_media, check_wall_data
from .plain_steps import has_a_formula
from .probes import EPS, Probe
from .report import Comparison, Report
from .tolerances import FEWEST_STEP_ERRORS, PLAINLY_WRONG, Tolerances

# What a dense solve may cost. Each limit stands for a minute or so.
DENSE_LIMIT = 8192  # points
_MOST_DENSE_STEPS = 10**5
_MOST_DENSE_WORK = 10**11  # steps times matrix entries
_MOST_EXPONENTIAL_WORK = 2**33  # exponentials times points cubed, where there are no eigenvectors
_EXPONENTIALS_WITH_DT = 4  # that the phi functions of one step length cost
_EXPONENTIALS_WITHOUT_DT = 100  # and those of all the lengths that adaptive steps take

# What a plain loop on transforms may cost: about as much as the checks of the operator.
_MOST_LOOP_STEPS = 1000
_MOST_LOOP_WORK = 2**22  # steps times the values of a state

_SECOND_RUN_ULPS = 100  # by which other transforms differ, besides their share of |A|
_AMPLITUDE_MARGIN = 4  # the rates of the waves carry the round-off of a whole row of the stencil
_WEAK_CHECK = 1e6  # a magnification that leaves fewer than half of the digits checked


@ignoring_underflow
def cross_validate(A: Operators, u0: Field, t_end: float, **as_for_solve: object) -> Report:
    """Solve on the fast path, and check the result without any transform or closed-form eigenvalue.

    Up to 8,192 points the check is a dense solve. It reads the walls and the drift anew, and takes
    fixed steps in a plain loop of its own. Past that, rows of A built from the stencil check the
    operator at full size, and the amplitudes of single waves in the solution. Adaptive steps are also
    checked against a far more careful run, so a missed pulse or too loose a tolerance fails. Each
    species and each member of a batch is judged on its own scale.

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

    case = Case(A, u0, job)
    run = case.launch(case.job)
    fast = collect(run, case.grid, arguments.get("progress", False))
    peaks = references.peaks_of(case, run) if run.integrator.peaks else None
    if run.route == "projected" and job.dt is None:
        peaks = np.zeros(())  # it is held to rtol too, and has only its outputs
    del run
    with without_warnings():
        tolerances = Tolerances(case, fast, peaks)
        report = _Check(case, fast, tolerances, is_adaptive=peaks is not None).report()
    if tolerances.weakened_by > _WEAK_CHECK:
        warn_accuracy(
            f"this problem magnifies round-off {tolerances.weakened_by:.0e} times, so the check is that much "
            "weaker; try a shorter span"
        )
    return report


class _Check:
    def __init__(self, case: Case, fast: Solution, tolerances: Tolerances, is_adaptive: bool) -> None:
        self._case = case
        self._states = fast.u.reshape(-1, *case.shape)
        self._steps = fast.stats.steps
        self._route = fast.stats.route
        self._tolerances = tolerances
        self._is_adaptive = is_adaptive
        self._has_no_steps_like_it = is_adaptive and case.job.time_order < 1

    def report(self) -> Report:
        """First the solution or the operator, and then what the steps may have passed over."""
        case = self._case
        check = "dense"
        if not all(line.mode_count for line in case.box.lines):
            found = self._against_the_walls_alone()
        elif self._affords_matrices():
            found = self._against_matrices()
        else:
            check = "stencil"
            found = self._against_the_stencil()

        if self._has_no_steps_like_it:
            found += self._against_steps_with_memory(by_matrices=check == "dense")
        elif self._is_adaptive:
            found += self._against_a_careful_run()
        elif not case.problem.has_closed_form:
            t = references.pulse_between_steps(case, self._states[-1])
            if t is not None:
                found.append(Comparison(f"a pulse near t={t:.6g} that is shorter than dt", math.inf, 0.0))
        return Report(check, case.box.size, self._route, tuple(found))

    def _affords_matrices(self) -> bool:
        case = self._case
        points = case.box.size
        if points > DENSE_LIMIT or self._steps > min(_MOST_DENSE_STEPS, _MOST_DENSE_WORK / points**2):
            return False
        if not case.job.rule.exact or all(A.is_symmetric for A in case.operators):
            return True
        exponentials = len(self._states)
        if not case.is_exact:
            exponentials += _EXPONENTIALS_WITHOUT_DT if self._is_adaptive else _EXPONENTIALS_WITH_DT
        return exponentials * points**3 <= _MOST_EXPONENTIAL_WORK

    def _against_the_walls_alone(self) -> list[Comparison]:
        """Every point is a node on an absorbing wall."""
        case = self._case
        zeros = np.zeros(self._states.shape, case.double)
        errors = self._errors(references.held(case, case.reread_walls(by_matrices=True), zeros))
        return self._tolerances.compare("solution", errors, self._tolerances.round_off)

    def _against_matrices(self) -> list[Comparison]:
        """By a plain loop if one can tell, and otherwise by the library's own steps."""
        case = self._case
        tolerances = self._tolerances
        if self._has_no_steps_like_it:
            return check_wall_data(case, tolerances, by_matrices=True)
        if self._is_adaptive:
            errors = self._errors(references.dense_adaptive_run(case, is_tighter=self._route == "projected"))
            # Two adaptive runs need not take the same steps.
            added_up = np.minimum(self._steps * tolerances.step_error, PLAINLY_WRONG * tolerances.size)
            stepping = np.maximum(FEWEST_STEP_ERRORS * tolerances.step_error, added_up)
            round_off = tolerances.widened_if_need_be(tolerances.of_matrices, errors - stepping)
            return tolerances.compare("solution", errors, round_off + stepping)

        if found := self._against_a_plain_loop(lambda: Matrices(case.reread_operators, case.threads)):
            return found
        errors = self._errors(references.dense_fixed_run(case))
        allowed = tolerances.widened_if_need_be(tolerances.of_matrices, errors)
        found = tolerances.compare("solution, by the same steps on matrices", errors, allowed)
        return found + check_wall_data(case, tolerances, by_matrices=True)

    def _against_a_plain_loop(self, make_linear: Callable[[], Linear]) -> list[Comparison]:
        """Nothing if the method has no formula, or if round-off may be all that sets the two apart.

        The library's steps keep round-off from the reaction with more care than a plain loop can.
        """
        case = self._case
        if not has_a_formula(case.job, case.is_exact):
            return []
        try:
            errors = self._errors(references.plain_run(case, make_linear()))
        except Exception:
            if not case.problem.has_reaction:
                raise
            return []  # the reaction refuses a state that round-off has led to
        allowed = self._tolerances.of_matrices
        is_in_doubt = case.problem.has_reaction and not (errors <= allowed).all()
        if is_in_doubt and not (np.isfinite(errors).all() and (errors > self._tolerances.widened(allowed)).any()):
            return []
        return self._tolerances.compare("solution, against the plain formulas", errors, allowed)

    def _against_the_stencil(self) -> list[Comparison]:
        """The operator at full size, and as much of the solution as needs no matrix."""
        case = self._case
        tolerances = self._tolerances
        if case.problem.walls.conditions or case.problem.storage or not all(A.is_real_diagonal for A in case.operators):
            found = check_media(case) + check_wall_data(case, tolerances, by_matrices=False)
            if self._is_adaptive:
                return found
            return found + self._against_a_second_run() + self._against_a_loop_on_transforms()

        probes = [Probe(A) for A in case.operators]
        found = [c for probe in probes for c in probe.check_operator(case.fast(probe.A))]
        if self._has_no_steps_like_it:
            return found
        if case.problem.has_reaction:
            noted = [replace(c, what=f"{c.what} (the reaction has no dense counterpart here)") for c in found]
            return noted + self._against_a_loop_on_transforms()
        errors = amplitude_errors(case, probes, self._states, self._steps, tolerances)
        allowed = _AMPLITUDE_MARGIN * (tolerances.round_off + FEWEST_STEP_ERRORS * tolerances.step_error)
        what = f"amplitudes of {len(probes[0].rates)} waves in the solution"
        return found + tolerances.compare(what, errors, allowed)

    def _against_a_loop_on_transforms(self) -> list[Comparison]:
        """For a short run. Only a diagonal A has phi functions that are plain transforms."""
        case = self._case
        steps = self._steps + len(self._states)  # an output may take one more
        is_long = steps > min(_MOST_LOOP_STEPS, _MOST_LOOP_WORK / case.u0.size)
        if is_long or (case.job.rule.exact and not all(A.is_diagonal for A in case.operators)):
            return []
        backend = references.other_backend(case)
        return self._against_a_plain_loop(lambda: Transforms(case.operators, backend, case.threads))

    def _against_a_second_run(self) -> list[Comparison]:
        case = self._case
        tolerances = self._tolerances
        errors = self._errors(references.second_run(case))
        ulps = _SECOND_RUN_ULPS + tolerances.norm * case.reach / case.box.size
        allowed = tolerances.widened_if_need_be(tolerances.round_off + ulps * EPS * tolerances.size, errors)
        what = "the solution, against a run on other transforms and in other legs"
        return tolerances.compare(what, errors, allowed)

    def _against_a_careful_run(self) -> list[Comparison]:
        """The errors of the steps add up, but never to a plainly wrong result."""
        case = self._case
        tolerances = self._tolerances
        what = "the steps, against a more careful run"
        try:
            careful, peaks = references.careful_run(case, self._states[-1])
        except SolverError as error:
            return [Comparison(f"{what}, which failed: {error}", math.inf, 0.0)]
        errors = self._errors(careful)
        added_up = max(FEWEST_STEP_ERRORS, self._steps) * tolerances.step_error
        allowed = tolerances.widened_if_need_be(added_up + tolerances.round_off, errors)

        # Not the fast run's own peak: one that overshoots would loosen its own check.
        size = np.maximum(peaks, case.largest(careful))
        most = PLAINLY_WRONG * size + tolerances.round_off
        if case.problem.has_reaction and (errors > most).any():
            most += tolerances.passed_on
        found = tolerances.compare(what, errors, np.minimum(allowed, most))

        smallest = float(size[size > tolerances.largest_round_off].min(initial=math.inf))
        if case.job.atol and smallest < case.job.atol:
            found.append(Comparison("atol, against the size of the solution", case.job.atol, smallest))
        return found

    def _against_steps_with_memory(self, by_matrices: bool) -> list[Comparison]:
        """Only what the error of those steps cannot explain counts."""
        case = self._case
        tolerances = self._tolerances
        if not case.span:
            return []
        reference, doubts = references.steps_with_memory(case, by_matrices)
        errors = case.largest(np.maximum(np.abs(self._states - reference) - 2 * doubts, 0))
        allowed = FEWEST_STEP_ERRORS * tolerances.step_error + tolerances.of_matrices
        return tolerances.compare("solution, beyond the error of short steps", errors, allowed)

    def _errors(self, reference: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return self._case.largest(self._states - reference)
