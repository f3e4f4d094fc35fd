"""solve, evolve and steady_state."""

from __future__ import annotations  # so that help() shows the names of types, and not all that they stand for

import os
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from numpy.typing import ArrayLike

from .diffusion import FractionalDiffusion
from .grid import Grid
from .runtime.entry import entry_point
from .runtime.types import Array
from .solution import Solution, Stats
from .stepping.problem.job import Job
from .stepping.problem.problem import Reaction, Source
from .stepping.problem.separable import Field
from .stepping.problem.storage import Storage
from .stepping.problem.wall_data import GivenWalls, WallOption
from .stepping.runs.launch import launch
from .stepping.runs.run import Run, progress_bar
from .stepping.steady.request import Request

Operators: TypeAlias = FractionalDiffusion | Sequence[FractionalDiffusion]

# A problem compares these between ranks itself, as each rank has its own part of a field.
_LOCAL = ("A", "u0", "source", "reaction", "wall_values", "inflow", "inlet", "threads", "progress")


@entry_point(*_LOCAL)
def solve(
    A: Operators,
    u0: Field,
    t_end: float,
    *,
    dt: float | None = None,
    method: str | None = None,
    source: Source | None = None,
    reaction: Reaction | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    wall_values: WallOption = None,
    inflow: WallOption = None,
    inlet: WallOption = None,
    storage: Storage | Sequence[Storage | None] | None = None,
    time_order: float = 1.0,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Solve u_t = A u + source + reaction from t_start to t_end.

    With no reaction and at most a constant source, the answer is exact in time and needs no steps. Otherwise the
    run picks its own steps, unless you give `dt`.

    Parameters
    ----------
    A : FractionalDiffusion or list of them
        The operator. For several species, a list with one operator each, all on one grid.
    u0 : array_like, number or callable
        The state at t_start: a field, a number, or a function of the coordinates. Leading axes are a batch.
        With several species, they are its first axis, or a list.
    t_end : float
        When to stop.
    dt : float, optional
        A fixed step. A step that is unstable for the reaction gives an AccuracyWarning.
    method : {"implicit-euler", "duhamel-trapezoid", "crank-nicolson", "exponential", "rosenbrock"}, optional
        By default "implicit-euler" with dt, and "exponential" (of fourth order or more) without. "rosenbrock" is
        implicit in the reaction too. A run that names neither a method nor dt moves to it if the reaction is stiff.
    source : array_like, number, callable or Separable, optional
        Added to the rate of change: constant, or a function ``f(t, x[, y[, z]])``. Without dt it is searched for
        pulses, down to 1/1000 of the span on up to 2^16 points.
    reaction : callable, optional
        ``r(t, u)``, which returns an array shaped like u. The array that it gets is reused, so copy it if you want
        to keep it.
    t_start : float, default 0
        The time of u0.
    t_eval : array_like, optional
        The times to return, in order. By default only t_end.
    rtol : float, default 1e-6
        Without dt, the error allowed in a step, as a share of the largest value of each field.
    atol : float, optional
        An absolute error allowed besides. By default it follows the size of the solution, in any units.
    breakpoints : array_like, optional
        Times at which adaptive steps must land, such as the start and end of a stimulus in the reaction.
    max_step : float, optional
        The longest adaptive step.
    wall_values : dict, optional
        ``{wall: value}`` for absorbing walls, which are otherwise at 0. Walls are named "x-", "x+", "y-" and so on. A
        value is a number, an array over the wall, or a function ``g(t)``, ``g(t, x[, y[, z]])`` or ``g(x[, y[, z]])``.
        Several species take a list of such dicts. Pulses are found as in a source.
    inflow : dict, optional
        The same for reflecting walls: the mass that enters per time and area of wall.
    inlet : dict, optional
        The same for reflecting walls at which the drift points in: the concentration of the water that enters.
    storage : Storage or list of them, optional
        Dead water, pores or sorption sites that trade mass with u. A system takes a list, with None for a species
        that has none.
    time_order : float, default 1
        The order of the Caputo derivative in time, in (0, 1]. Below 1, a reaction or a source function needs `dt`,
        with the method "implicit-euler" or "crank-nicolson".
    backend : {"auto", "native", "fftw", "scipy", "dense"}, default "auto"
        "auto" takes the fastest route. "native" requires the compiled kernel. "dense" uses matrices, and shares no
        transform with the others.
    threads : int, optional
        The most cores to use. By default, all that this process may use.
    progress : bool, default False
        Show a progress bar.
    checkpoint : str or path-like, optional
        A folder in which the run keeps its progress. After an interruption, the same call goes on from there; once
        it has finished, that call returns the result at once. Any other call is refused.

    Returns
    -------
    Solution
        The times `t`, the states `u`, and the last of them as `final`.

    Raises
    ------
    SolverError
        If the solution blows up, the reaction is too stiff, or an iteration fails. It holds the last good state.
    MemoryError
        If the job will not fit, before it allocates.

    See Also
    --------
    evolve : The same, one state at a time.
    cross_validate : Check a run against the dense solver.

    Examples
    --------
    A tracer is injected from t = 2 to 3, and the walls keep it in.

    >>> import numpy as np
    >>> import fastfrac as ff
    >>> grid = ff.Grid(400, bounds=(0, 40))
    >>> A = ff.FractionalDiffusion(grid, alpha=1.5, sigma=0.6, scheme="spectral")
    >>> injection = lambda t, x: (2 <= t < 3) * np.exp(-np.pi * (x - 15) ** 2)
    >>> run = ff.solve(A, 0, t_end=10, source=injection, t_eval=[1, 2.5, 10])
    >>> grid.integrate(run.u).round(6)
    array([0. , 0.5, 1. ])
    """
    # Fixed steps that go on from a checkpoint must not read the forcing from the start again.
    run = launch(A, u0, Job.among(locals()), keep_outputs=True, may_project=checkpoint is None or dt is None)
    return collect(run, _grid_of(A), progress, checkpoint, (source, reaction, wall_values, inflow, inlet))


@entry_point(*_LOCAL)
def evolve(
    A: Operators,
    u0: Field,
    t_end: float,
    *,
    dt: float | None = None,
    method: str | None = None,
    source: Source | None = None,
    reaction: Reaction | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    wall_values: WallOption = None,
    inflow: WallOption = None,
    inlet: WallOption = None,
    storage: Storage | Sequence[Storage | None] | None = None,
    time_order: float = 1.0,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Iterator[tuple[float, Array]]:
    """Solve u_t = A u + source + reaction, and yield each state as it is reached. Nothing is kept.

    Use it when the states would not fit in memory together, or to stop at a threshold.

    Parameters
    ----------
    A, u0, t_end, dt, method, source, reaction, t_start, rtol, atol, breakpoints, max_step, backend, threads, progress
        As for `solve`.
    wall_values, inflow, inlet, storage, time_order
        As for `solve`.
    t_eval : array_like, optional
        The times at which to yield, in order. By default only t_end.

    Yields
    ------
    t : float
    u : ndarray
        A new array each time.

    Examples
    --------
    When does logistic growth from 0.1 pass one half?

    >>> import numpy as np
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(16), alpha=1.5)
    >>> states = ff.evolve(A, 0.1, 10, reaction=lambda t, u: u * (1 - u), t_eval=np.arange(0, 10, 0.25))
    >>> next(t for t, u in states if u.min() > 0.5)
    2.25
    """
    run = launch(A, u0, Job.among(locals()))  # outside the generator, so that bad arguments fail at the call

    def states() -> Iterator[tuple[float, Array]]:
        with progress_bar(run, progress):
            for t in run.schedule.outputs.tolist():
                yield t, _state_at(A, run, t)

    return states()


@entry_point("A", "source", "reaction", "guess", "wall_values", "inflow", "inlet", "threads")
def steady_state(
    A: Operators,
    source: Field = 0.0,
    *,
    reaction: Reaction | None = None,
    guess: Field | None = None,
    mass: ArrayLike | None = None,
    wall_values: WallOption = None,
    inflow: WallOption = None,
    inlet: WallOption = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Array:
    """The u with A u + source + reaction = 0.

    If nothing takes mass away, there is one only if the source and the inflow add up to 0. It could then have any
    mass. `mass` or `guess` picks one; without them, the one with zero mean is returned.

    Parameters
    ----------
    A : FractionalDiffusion or list of them
        The operator, with sigma > 0. With a reaction, it may be a list with one for each species.
    source : array_like, number or callable, default 0
        A field, a number, or a function of the coordinates. Leading axes are a batch.
    reaction : callable, optional
        ``r(t, u)``, as for `solve`. It is called with t = 0.
    guess : array_like, number or callable, optional
        Where the search starts; 0 by default. A steady state near it is returned, even an unstable one. If there is
        none, you get the one that a run from the guess settles on. What the equation conserves is taken from it.
    mass : float, optional
        The integral of u over a closed box, summed over the species.
    wall_values, inflow, inlet : dict, optional
        As for `solve`, but they must not depend on time.
    backend, threads
        As for `solve`.

    Returns
    -------
    ndarray

    Raises
    ------
    SolverError
        If the reaction has no steady state, or none is found.

    Examples
    --------
    With ordinary diffusion, a uniform source between absorbing walls gives x (1 - x) / 2.

    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(5, boundary="absorbing", centering="node"), alpha=2, scheme="centered")
    >>> ff.steady_state(A, 1.0)
    array([0.     , 0.09375, 0.125  , 0.09375, 0.     ])
    """
    walls = GivenWalls(wall_values, inflow, inlet, None, backend, threads)
    return Request(A, source, walls, reaction, guess, mass).solve()


def collect(
    run: Run,
    grid: Grid,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    functions: object = (),
) -> Solution:
    with progress_bar(run, progress):
        if checkpoint is None:
            states = run.all_states()
        else:
            from .storage import checkpoints, paths

            states = checkpoints.states_kept_in(paths.user_path(checkpoint), run, functions)
    return Solution(run.schedule.outputs, states, grid, Stats(run.stats), run.parameters)


@entry_point("A", "run")
def _state_at(A: Operators, run: Run, t: float) -> Array:
    return run.state_at(t)


def _grid_of(A: Operators) -> Grid:
    return (A if isinstance(A, FractionalDiffusion) else A[0]).grid
