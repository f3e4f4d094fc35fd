"""solve and evolve."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array
from .diffusion import FractionalDiffusion
from .solution import Solution, Stats
from .solver.launch import launch, progress_bar
from .solver.options import Options
from .solver.run import Run


def solve(
    A: FractionalDiffusion | Sequence[FractionalDiffusion],
    u0: Any,
    t_end: float,
    *,
    dt: float | None = None,
    method: str | None = None,
    source: Any = None,
    reaction: Callable[[float, Array], Any] | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve u' = A u + source + reaction from t_start to t_end.

    A: an operator, or a list of them on one grid, one per species; species are the first axis of u0.
    u0: an array, a number, or a function of the coordinates. Leading axes are a batch.
    dt: the step. Without it the exponential method is exact, or else picks its steps to meet rtol and atol.
    method: "implicit-euler" (the default with dt), "duhamel-trapezoid", "crank-nicolson" or "exponential".
    source: an array, a number, a function f(t, *coords), or a Separable.
    reaction: a function r(t, u). The array it gets is reused, so copy it to keep it.
    t_eval: the times to return, in order; only t_end by default.
    rtol, atol: the error allowed in a step. Without atol, it follows the size of the solution in any units.
    breakpoints: times at which adaptive steps must land, such as the edges of a stimulus in the reaction.
    max_step: the longest adaptive step.
    backend: "auto", "fftw", "scipy" or "dense".
    threads: the most cores to use; by default all that this process may.
    progress: show a progress bar.
    """
    return collect(launch(A, u0, t_end, Options.among(locals()), keep_outputs=True), progress)


def collect(run: Run, progress: bool = False) -> Solution:
    times, problem = run.schedule.outputs, run.problem
    u = np.empty((len(times), *problem.shape), problem.dtype)
    with progress_bar(run, progress):
        for t, out in zip(times, u, strict=True):
            run.state_at(t, out)
    return Solution(times, u, problem.grid, Stats(run.counts, route=run.route), run.parameters)


def evolve(
    A: FractionalDiffusion | Sequence[FractionalDiffusion],
    u0: Any,
    t_end: float,
    *,
    dt: float | None = None,
    method: str | None = None,
    source: Any = None,
    reaction: Callable[[float, Array], Any] | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Iterator[tuple[float, Array]]:
    """Like `solve`, but yield (t, u) at each time of t_eval as it is reached, and keep nothing."""
    # Outside the generator, so that bad arguments fail at the call.
    run = launch(A, u0, t_end, Options.among(locals()))

    def states() -> Iterator[tuple[float, Array]]:
        with progress_bar(run, progress):
            for t in run.schedule.outputs:
                yield float(t), run.state_at(t)

    return states()
