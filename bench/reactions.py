"""Allen–Cahn to an error of 1e-6: beside rkstiff on a line, and beside exponax on a periodic plate."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report
from .report import duration, ratio, size
from .timing import check_equal, timed

_TARGET = 1e-6
Curve = list[tuple[float, float]]  # seconds and errors


def _allen_cahn(t: float, u: Array) -> Array:
    return u - u * u * u


def _fastfrac(A: ff.FractionalDiffusion, u0: Array, tolerance: float) -> Array:
    return ff.solve(A, u0, 10, reaction=_allen_cahn, rtol=tolerance).final


def _rkstiff(method: str, A: ff.FractionalDiffusion, u0: Array, tolerance: float) -> Array:
    from rkstiff import etd34, etd35
    from rkstiff.solveras import SolverConfig

    def nonlinear(modes: Array) -> Array:
        return scipy.fft.dct(_allen_cahn(0, scipy.fft.idct(modes.real, workers=-1)), overwrite_x=True, workers=-1)

    kind = {"ETD34": etd34.ETD34, "ETD35": etd35.ETD35}[method]
    solver = kind(np.array(A.eigenvalues), nonlinear, config=SolverConfig(epsilon=tolerance))
    return scipy.fft.idct(solver.evolve(scipy.fft.dct(u0), 0, 10, store_data=False).real)


def _curves(jobs: dict[str, list[Callable[[], Array]]], reference: Array, rounds: int) -> dict[str, Curve]:
    """The solvers take turns, and each time is a median."""

    def once(job: Callable[[], Array]) -> tuple[float, float]:
        seconds, u = timed(job)
        return seconds, float(np.abs(u - reference).max())

    runs = [{name: list(map(once, settings)) for name, settings in jobs.items()} for _ in range(rounds)]
    return {
        name: [(statistics.median(run[name][i][0] for run in runs), error) for i, (_, error) in enumerate(points)]
        for name, points in runs[0].items()
    }


def _at_target(curve: Curve) -> float:
    seconds, errors = np.log(curve).T
    assert errors.min() < np.log(_TARGET) < errors.max(), curve
    return float(np.exp(np.polyval(np.polyfit(errors, seconds, 1), np.log(_TARGET))))


def on_a_line() -> None:
    picture, rows = report.figure(2), []
    solvers = {
        "fastfrac": (_fastfrac, (1e-4, 3e-5, 1e-5, 3e-6)),
        "rkstiff ETD34": (partial(_rkstiff, "ETD34"), (3e-5, 1e-5, 3e-6, 1e-6)),
        "rkstiff ETD35": (partial(_rkstiff, "ETD35"), (3e-4, 1e-4, 3e-5)),
    }
    for axes, n in zip(picture.subplots(1, 2), (2**14, 2**20), strict=True):
        A = ff.FractionalDiffusion(ff.Grid(n, (-1, 1)), 1.5, 0.01, "spectral")
        u0 = np.sin(1.5 * np.pi * A.grid.x) * (np.cos(np.pi * A.grid.x) - 1) / 2 + 0.1
        reference = _fastfrac(A, u0, 1e-7 if n > 2**14 else 1e-9)
        check_equal("the mean", reference.mean(), 0.3021888700, 2e-8)
        jobs = {name: [partial(solver, A, u0, tol) for tol in tols] for name, (solver, tols) in solvers.items()}
        curves = _curves(jobs, reference, 5 if n == 2**14 else 2)
        if n == 2**14:
            # The errors hardly depend on the grid, so long runs need only the two settings around the target.
            for name, curve in curves.items():
                below = next(i for i, (_, error) in enumerate(curve) if error < _TARGET)
                solvers[name] = solvers[name][0], solvers[name][1][below - 1 : below + 1]
            del solvers[max(list(solvers)[1:], key=lambda name: _at_target(curves[name]))]
        for name, curve in curves.items():
            axes.loglog(*zip(*curve, strict=True), ".-", label=name)
        axes.axhline(_TARGET, color="grey", linestyle=":")
        axes.set(xlabel="run time (s)", ylabel="largest error at t = 10", title=f"Allen–Cahn, {size(n)} cells")
        axes.tick_params(which="minor", labelbottom=False)
        axes.legend()
        ours, best = _at_target(curves["fastfrac"]), list(solvers)[1]
        rows.append([size(n), duration(ours), best, duration(theirs := _at_target(curves[best])), ratio(theirs / ours)])
    report.publish("reactions", report.table(["cells", "fastfrac", "best peer", "its time", "lead"], rows))
    report.save(picture, "reactions")


def _exponax(u0: Array, order: int, steps: int) -> Callable[[], Array]:
    """Compiled ahead, in double precision and without dealiasing, so that it solves the same equations."""
    import exponax
    import jax

    jax.config.update("jax_enable_x64", True)
    options: dict[str, Any] = {"diffusivity": 0.01, "order": order, "dealiasing_fraction": 2.0}
    stepper = exponax.stepper.reaction.AllenCahn(2, 2 * np.pi, len(u0), 10 / steps, **options)
    repeated = exponax.RepeatedStepper(stepper, steps)  # it stays among the modes from step to step
    solve = jax.jit(lambda u: repeated(u))
    solve(u0[None]).block_until_ready()
    return lambda: np.asarray(solve(u0[None])[0])


def on_a_plate() -> None:
    A = ff.FractionalDiffusion(ff.Grid((256, 256), (0, 2 * np.pi), "periodic", "node"), 2, 0.01, "spectral")
    x, y = A.grid.coords
    u0 = 0.3 * np.sin(2 * x) * np.cos(3 * y) + 0.2 * np.cos(x + y) + 0.05
    jobs = {
        "fastfrac": [partial(_fastfrac, A, u0, tolerance) for tolerance in (3e-5, 1e-5, 3e-6, 1e-6)],
        "exponax": [_exponax(u0, 4, steps) for steps in (60, 100, 160)],
    }
    ours, theirs = map(_at_target, _curves(jobs, _fastfrac(A, u0, 1e-9), 3).values())
    report.publish(
        "plate",
        report.table(["fastfrac", "exponax ETDRK4", "lead"], [[*map(duration, (ours, theirs)), ratio(theirs / ours)]]),
    )
