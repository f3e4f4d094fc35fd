"""Layers, drift and wall values: the work as the grid is refined, and the lead over SciPy scripts."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import fastfrac as ff
from fastfrac.runtime.types import Array
from fastfrac.transforms import planning

from . import report, scripts
from .report import duration, ratio, size
from .timing import check_equal, least_work, race, timed


def _layered(cells: int, alpha: float = 1.6, drift: float = 0.6, scheme: str = "centered") -> ff.FractionalDiffusion:
    grid = ff.Grid(cells, (0, 12))
    return ff.FractionalDiffusion(grid, alpha, np.where(grid.x < 5, 1, 0.1), scheme, drift=drift, outlets=["x+"])


def _plume(x: Array) -> Array:
    return np.exp(-((x - 3) ** 2))


@contextlib.contextmanager
def _counted() -> Iterator[list[int]]:
    count, plan = [0], planning.plan

    def counting(*arguments: Any, **options: Any) -> Callable[[Array, Array | None], Array]:
        apply = plan(*arguments, **options)

        def step(u: Array, out: Array | None) -> Array:
            count[0] += 2
            return apply(u, out)

        return step

    with mock.patch.object(planning, "plan", counting):
        yield count


def refinement() -> None:
    rows, masses = [], []
    for cells in (2**10, 2**14, 2**20):
        A = _layered(cells)
        with _counted() as count:
            seconds, run = timed(partial(ff.solve, A, _plume, 5))
        masses.append(A.grid.integrate(run.final))
        rows.append([size(cells), count[0], duration(seconds)])
    check_equal("the mass that is left", masses[:-1], masses[-1], 1e-3)
    report.publish("refinement", report.table(["cells", "transforms", "time"], rows))


def against_a_dense_lu() -> None:
    rows = []
    for cells, alpha, drift, scheme, t_end in (
        (400, 1.6, 0.6, "centered", 5),
        (4096, 1.6, 0.6, "centered", 5),
        (4096, 1.2, 30, "grunwald", 0.2),
    ):
        A = _layered(cells, alpha, drift, scheme)
        u0 = _plume(A.grid.x)
        script = partial(scripts.shift_and_invert, ff.dense.matrix(A), u0, t_end, 0.05)
        expected = script(120)
        tolerance = 1e-6 * expected.max()
        ours = partial(ff.solve, A, u0, t_end)
        check_equal("the plume", ours().final, expected, tolerance)
        t = race({"ours": ours, "theirs": partial(script, least_work(script, expected, tolerance, 10))})
        case = f"α = {alpha}, drift {drift}, `{scheme}`"
        rows.append([size(cells), case, *map(duration, t.values()), ratio(t["theirs"] / t["ours"])])
    report.publish("dense-lu", report.table(["cells", "case", "fastfrac", "script", "lead"], rows))


def against_sparse_solvers() -> None:
    grid = ff.Grid((256, 256))
    x, y = grid.coords
    sigma = np.where(x + 0 * y < 0.5, 1.0, 10.0)
    u0 = np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.4) ** 2))
    t_end = 0.01
    tolerance = 1e-4
    expected = scripts.chebyshev(sigma, u0, t_end, 1500)

    def ours() -> Array:
        return ff.solve(ff.FractionalDiffusion(grid, 2, sigma, "centered"), u0, t_end, rtol=tolerance).final

    check_equal("the plate", ours(), expected, tolerance)
    jobs = {"fastfrac": ours}
    for name, script in {"Chebyshev": scripts.chebyshev, "Crank–Nicolson, `splu`": scripts.crank_nicolson}.items():
        solver = partial(script, sigma, u0, t_end)
        jobs[name] = partial(solver, least_work(solver, expected, tolerance, 8))
    t = race(jobs)
    rows = [[name, duration(t[name]), ratio(t[name] / t["fastfrac"]) * (name != "fastfrac")] for name in jobs]
    report.publish("layers", report.table(["solver", "time", "lead"], rows))


def wall_values() -> None:
    rows = []
    for shape, t_end in (((2**22,), 1e-12), ((2**22,), 0.1), ((2048, 2048), 1e-6)):
        A = ff.FractionalDiffusion(ff.Grid(shape, boundary="dirichlet"), 1.5, scheme="spectral")
        job = partial(ff.solve, A, np.ones(shape), t_end)
        held, mirrored = (partial(job, wall_values={"x-": value}) for value in (3, -3))
        check_equal("the sum of two runs", held().final + mirrored().final, 2 * job().final, 1e-9)
        t = race({"zero": job, "held": held})
        rows.append([size(shape), f"{t_end:g}", duration(t["zero"]), duration(t["held"]), ratio(t["held"] / t["zero"])])
    report.publish("wall-values", report.table(["cells", "t", "walls at 0", "one wall at 3", "cost"], rows))
