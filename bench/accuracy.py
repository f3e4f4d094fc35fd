"""Error against run time: between fastfrac's own schemes, and beside rkstiff."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

import fastfrac as ff
from fastfrac import paper
from fastfrac.runtime.types import Array

from . import report
from .report import duration, ratio, size
from .timing import check_equal, race, timed


def schemes() -> None:
    picture = report.figure(2)
    pairs = [
        ("grunwald", "implicit-euler"),
        ("weighted-grunwald", "crank-nicolson"),
        ("centered", "crank-nicolson"),
        ("spectral", "exponential"),
    ]
    titles = "No source (the paper's first problem)", "A source that changes (the second)"
    for axes, example, title in zip(picture.subplots(1, 2), (paper.FIRST, paper.SECOND), titles, strict=True):
        for scheme, method in pairs:
            points = []
            for n in (4**power for power in range(2, 7 if example.forced else 11)):
                A = ff.FractionalDiffusion(ff.Grid(n), example.alpha, example.sigma, scheme)
                job = partial(ff.solve, A, example.initial(A.grid.x), 1, dt=1 / n, method=method, source=example.source)
                some = slice(None, None, n // 512 + 1)
                error = np.abs(job().final[some] - example.exact(A.grid.x[some])).max()
                points.append((race({"job": job}, 0.1)["job"], max(error, 1e-17)))
            axes.loglog(*zip(*points, strict=True), ".-", label=f"{scheme}, {method}")
        axes.set(xlabel="run time (s)", ylabel="largest error at t = 1", title=title)
        axes.tick_params(which="minor", labelbottom=False)
    picture.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    report.save(picture, "schemes")


def _allen_cahn(t: float, u: Array) -> Array:
    return u - u * u * u


def _rkstiff(A: ff.FractionalDiffusion, u0: Array, tolerance: float) -> Array:
    from rkstiff.etd34 import ETD34
    from rkstiff.solveras import SolverConfig

    def nonlinear(modes: Array) -> Array:
        return scipy.fft.dct(_allen_cahn(0, scipy.fft.idct(modes.real, workers=-1)), overwrite_x=True, workers=-1)

    solver = ETD34(np.array(A.eigenvalues), nonlinear, config=SolverConfig(epsilon=tolerance))
    return scipy.fft.idct(solver.evolve(scipy.fft.dct(u0), 0, 10, store_data=False).real)


def _fastfrac(A: ff.FractionalDiffusion, u0: Array, tolerance: float) -> Array:
    return ff.solve(A, u0, 10, reaction=_allen_cahn, rtol=tolerance).final


def reactions() -> None:
    picture, rows = report.figure(2), []
    solvers: dict[str, tuple[Callable[..., Array], tuple[float, ...]]] = {
        "fastfrac": (_fastfrac, (1e-4, 1e-5, 3e-6, 1e-6, 1e-7)),
        "rkstiff ETD34": (_rkstiff, (1e-3, 1e-4, 3e-5, 1e-5, 1e-6)),
    }
    for axes, n in zip(picture.subplots(1, 2), (2**14, 2**20), strict=True):
        A = ff.FractionalDiffusion(ff.Grid(n, (-1, 1)), 1.5, 0.01, "spectral")
        u0 = np.sin(1.5 * np.pi * A.grid.x) * (np.cos(np.pi * A.grid.x) - 1) / 2 + 0.1
        reference = _fastfrac(A, u0, 1e-10)
        check_equal("the mean", reference.mean(), 0.3021888700, 1e-8)
        jobs = {
            f"{name} {index}": partial(solver, A, u0, tolerances[index])
            for index in range(5)
            for name, (solver, tolerances) in solvers.items()
        }
        once = {key: timed(job) for key, job in jobs.items()}
        times = race(jobs, 20) if n < 2**20 else {key: seconds for key, (seconds, _) in once.items()}
        curves = {
            name: [(times[key], float(np.abs(once[key][1] - reference).max())) for key in jobs if key.startswith(name)]
            for name in solvers
        }
        at_target = []
        for name, points in curves.items():
            seconds, errors = np.log(points).T
            assert errors.min() < np.log(1e-6) < errors.max(), points
            at_target.append(float(np.exp(np.polyval(np.polyfit(errors, seconds, 1), np.log(1e-6)))))
            axes.loglog(*zip(*points, strict=True), ".-", label=name)
        axes.axhline(1e-6, color="grey", linestyle=":")
        axes.set(xlabel="run time (s)", ylabel="largest error at t = 10", title=f"Allen–Cahn, {size(n)} cells")
        axes.legend()
        rows.append([size(n), *map(duration, at_target), ratio(at_target[1] / at_target[0])])
    report.publish("reactions", report.table(["cells", *solvers, "lead"], rows))
    report.save(picture, "reactions")
