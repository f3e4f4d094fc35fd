"""The other solutions of a case, which the fast one is compared with."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..runtime.threads import blas_threads
from ..runtime.types import Array
from ..stepping.problem.problem import Source
from ..stepping.problem.pulses.search import Signal
from ..stepping.problem.signals import Signals
from ..stepping.runs.run import Run
from ..stepping.safeguards.measures.round_off import ROUND_OFF
from ..stepping.safeguards.measures.unseen_pulses import unseen_pulse
from .case import Case
from .linear import Linear, Matrices
from .plain_steps import Equation, plain_states
from .walls import Walls

_TIGHTER = 30  # times the tolerance of the run that is checked
_LOOSEST_RTOL = 1e-6  # the default, so that a run with a loose tolerance meets a sound one
_TIGHTEST_RTOL = 1e-12  # steps cannot be held to much less
_THOROUGHNESS = 8  # times as many samples as a run's own search for pulses takes
_STEP_WORK = 2**21  # steps times points that a careful run spends on short steps alone
_FEWEST_STEPS = 32  # twice as many as any adaptive run takes
_MOST_STEPS = 256  # on a small grid, where the cost of a step no longer falls
_MEMORY_WORK = 2**24  # steps times points, for a reference under a Caputo derivative
_FEWEST_MEMORY_STEPS = 128
_MOST_MEMORY_STEPS = 1024
_COARSER = 1, 0.39, 0.24, 0.17  # shares of those steps. Each places a jump differently, so they do not agree by chance
_SCATTER = 1e-3  # of the solution's size, which moves a held state off 0 and off a level
_LEGS = np.array([0.003, 0.07, 0.61])  # shares of the span, on no round time


def plain_run(case: Case, A: Linear) -> Array:
    """By a plain time loop, on the second reading of the input."""
    walls = case.reread_walls(by_matrices=isinstance(A, Matrices))

    def reaction(t: float, u: Array) -> Array:
        sizes = case.largest(u).reshape(*case.shape[: -case.box.ndim], *[1] * case.box.ndim)
        return case.reaction(walls, t, np.where(np.abs(u) < ROUND_OFF * sizes, 0, u))

    last_value = lru_cache(1)  # a step starts at the time at which the one before it ended
    equation = Equation(
        A,
        source=last_value(case.source),
        walls=last_value(walls.source),
        reaction=reaction if case.problem.has_reaction else None,
    )
    u0 = case.box.pin(case.u0.astype(case.double))
    with np.errstate(all="ignore"), blas_threads(case.threads if isinstance(A, Matrices) else 1):
        return held(case, walls, plain_states(equation, u0, case.job, case.is_exact))


def dense_fixed_run(case: Case) -> Array:
    """By the library's own steps on dense matrices. A method may treat the walls unlike a source."""
    job = replace(case.job, backend="dense")
    return case.states_of(case.launch(job, operators=case.reread_operators))


def dense_adaptive_run(case: Case, is_tighter: bool) -> Array:
    """By adaptive steps on dense matrices, which get the second reading of the walls as a source."""
    problem = case.problem
    walls = case.reread_walls(by_matrices=True)

    def forcing(t: float, *coordinates: Array) -> Array:
        return case.as_given(case.source(t) + walls.source(t) + np.zeros(case.shape))

    def reaction(t: float, u: Array) -> Array:
        return case.as_given(case.reaction(walls, t, u.reshape(case.shape)))

    source: Source | None = None
    if problem.has_changing_forcing:
        source = forcing
    elif problem.has_source or problem.walls.conditions:
        source = forcing(case.job.t_start)
    job = replace(
        case.job,
        source=source,
        reaction=reaction if problem.has_reaction else None,
        wall_values=None,
        inflow=None,
        inlet=None,
        backend="dense",
        rtol=_tighter(case.job.rtol) if is_tighter else case.job.rtol,
        atol=None if is_tighter else case.job.atol,
    )
    signals = Signals(problem).of_source(job.t_start)
    run = case.launch(job, operators=case.reread_operators, signals=lambda _: signals)
    return held(case, walls, case.states_of(run))


def held(case: Case, walls: Walls, states: Array) -> Array:
    """The `states` at the output times, with the walls' values on their nodes."""
    for t, state in zip(case.job.schedule.outputs.tolist(), states, strict=True):
        state[...] = walls.hold(min(t, case.job.t_end), state)
    return states


def second_run(case: Case) -> Array:
    """By the fast path again, but on other transforms and in other legs."""
    job = case.job
    outputs = job.schedule.outputs
    times = np.union1d(outputs, job.t_start + case.span * _LEGS)
    rtol = min(job.rtol, _LOOSEST_RTOL) / _TIGHTER
    other = replace(job, t_eval=times, rtol=rtol, backend=other_backend(case))
    return np.asarray(case.states_of(case.launch(other))[np.searchsorted(times, outputs)])


def other_backend(case: Case) -> str:
    return "auto" if case.job.backend == "scipy" else "scipy"


def careful_run(case: Case, final: Array) -> tuple[Array, Array]:
    """With a tighter tolerance, short steps, and a finer search for pulses; and each field's peak."""
    job = case.job
    steps = min(max(_STEP_WORK // case.u0.size, _FEWEST_STEPS), _MOST_STEPS)
    careful = replace(
        job,
        rtol=_tighter(job.rtol),
        atol=None,
        max_step=min((job.t_end - job.t_start) / steps, job.max_step or np.inf) or None,
    )
    run = case.launch(careful, signals=lambda _: _thorough_signals(case, final), may_project=False)
    return case.states_of(run), peaks_of(case, run)


def _tighter(rtol: float) -> float:
    return min(max(rtol / _TIGHTER, _TIGHTEST_RTOL), _LOOSEST_RTOL)


def steps_with_memory(case: Case, by_matrices: bool) -> tuple[Array, Array]:
    """For a Caputo run without dt: the states by many short steps, and how far each field of each may be off."""
    count = min(max(_MEMORY_WORK // case.u0.size, _FEWEST_MEMORY_STEPS), _MOST_MEMORY_STEPS)
    job = replace(
        case.job,
        t_end=case.job.t_start + case.span,
        method="crank-nicolson",
        breakpoints=(),
        max_step=None,
        dt=case.span / count,
    )
    if by_matrices:
        job = replace(job, backend="dense")
    operators = case.reread_operators if by_matrices else None
    jobs = (replace(job, dt=case.span / round(share * count)) for share in _COARSER)
    fine, *coarse = (case.states_of(case.launch(each, operators=operators)) for each in jobs)
    axes = tuple(range(-case.box.ndim, 0))
    return fine, np.max([np.abs(states - fine).max(axes, keepdims=True) for states in coarse], axis=0)


def peaks_of(case: Case, run: Run) -> Array:
    """The largest magnitude that each field has had at any step."""
    assert run.integrator.peaks is not None
    return run.integrator.peaks().reshape(case.shape[: -case.box.ndim])


def pulse_between_steps(case: Case, final: Array) -> float | None:
    """The time of a pulse that fixed steps pass over, if there is one."""
    return unseen_pulse(_thorough_signals(case, final), case.job.schedule)


def _thorough_signals(case: Case, final: Array) -> list[Signal]:
    """Unlike a run's own search, this one looks at the reaction too."""
    problem = case.problem
    signals = Signals(problem)
    found = signals.of_source(case.job.t_start, _THOROUGHNESS)
    if problem.has_reaction:
        # A stimulus may act on some values of u only, so the held state has all that the run had, and more.
        first = problem.initial.astype(float)
        last = problem.split(case.as_given(final)).astype(float)
        shares = np.random.default_rng(0).random((2, *first.shape))
        scatter = _SCATTER * shares[1] * (np.abs(last).max() or 1)
        found.append(signals.of_reaction(first + shares[0] * (last - first) + scatter, _THOROUGHNESS))
    return found
