"""Layers, drift and wall values: the work as the grid is refined, and the lead over expm, py-pde and FiPy."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import scipy.linalg

import fastfrac as ff
from fastfrac.runtime.types import Array
from fastfrac.transforms import planning

from . import report
from .report import duration, ratio, size
from .timing import check_equal, race, timed


def _layered(cells: int, alpha: float = 1.6, drift: float = 0.6, scheme: str = "centered") -> ff.FractionalDiffusion:
    grid = ff.Grid(cells, (0, 12))
    return ff.FractionalDiffusion(grid, alpha, np.where(grid.x < 5, 1, 0.1), scheme, drift=drift, outlets=["x+"])


def _plume(x: Array) -> Array:
    return np.exp(-((x - 3) ** 2))


@contextlib.contextmanager
def _counted() -> Iterator[list[int]]:
    count, plan = [0], planning.plan

    def counting(*arguments: Any) -> Callable[[Array, Array | None], Array]:
        apply = plan(*arguments)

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


def against_expm() -> None:
    rows = []
    for name, A, t_end in (
        ("α = 1.6, drift 0.6", _layered(4096), 5),
        ("α = 1.2, drift 30, `grunwald`", _layered(4096, 1.2, 30, "grunwald"), 0.2),
    ):
        matrix, u0 = t_end * ff.dense.matrix(A), _plume(A.grid.x)
        theirs, expected = timed(lambda matrix=matrix, u0=u0: scipy.linalg.expm(matrix) @ u0)
        job = partial(ff.solve, A, u0, t_end)
        check_equal(name, job().final, expected, 1e-6 * expected.max())
        ours, error = race({"ours": job})["ours"], np.abs(job().final - expected).max() / expected.max()
        rows.append([name, f"{error:.0e}", duration(ours), duration(theirs), ratio(theirs / ours)])
    report.publish("expm", report.table(["4,096 cells", "error", "fastfrac", "dense `expm`", "lead"], rows))


def _py_pde(sigma: Array, u0: Array, t_end: float) -> Callable[[], Array]:
    """Explicit Euler at its stability limit, on the same five-point fluxes. It is compiled ahead."""
    import numba
    import pde

    n, roots = len(u0), np.sqrt(sigma) * len(u0)

    @numba.njit(fastmath=True)
    def rate(u: Array, t: float) -> Array:
        result = np.empty_like(u)
        for i in range(n):
            up, down = max(i - 1, 0), min(i + 1, n - 1)
            for j in range(n):
                left, right, own = max(j - 1, 0), min(j + 1, n - 1), u[i, j]
                along = roots[up, j] * (u[up, j] - own) + roots[down, j] * (u[down, j] - own)
                across = roots[i, left] * (u[i, left] - own) + roots[i, right] * (u[i, right] - own)
                result[i, j] = roots[i, j] * (along + across)
        return result

    class Layers(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return pde.ScalarField(state.grid, rate(state.data, t))

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return rate

    state = pde.ScalarField(pde.CartesianGrid([(0, 1)] * 2, u0.shape), u0)
    steps = int(t_end * 4.1 * sigma.max() * n**2)
    stepper = pde.solvers.EulerSolver(Layers(), backend="numba").make_stepper(state, t_end / steps)

    def run() -> Array:
        field = state.copy()
        stepper(field, 0.0, t_end)
        return field.data

    run()
    return run


def _fipy(sigma: Array, u0: Array, t_end: float, solver: str, steps: int) -> Array:
    """Crank–Nicolson, after two implicit half steps that damp the kink at the layer."""
    import fipy

    n = len(u0)
    mesh = fipy.Grid2D(1 / n, 1 / n, n, n)
    u = fipy.CellVariable(mesh=mesh, value=u0.T.ravel())
    faces = np.exp(fipy.CellVariable(mesh=mesh, value=np.log(sigma.T.ravel())).arithmeticFaceValue.value)
    half = fipy.FaceVariable(mesh=mesh, value=faces / 2)
    implicit = fipy.TransientTerm() == fipy.DiffusionTerm(half)
    both = fipy.TransientTerm() == fipy.DiffusionTerm(half) + fipy.ExplicitDiffusionTerm(half)
    for equation in [implicit] * 2 + [both] * (steps - 1):
        equation.solve(u, dt=t_end / steps, solver=getattr(fipy, solver)(tolerance=1e-6, iterations=5000))
    return u.value.reshape(n, n).T


def against_ordinary_solvers() -> None:
    grid, t_end, target = ff.Grid((256, 256)), 0.01, 1e-4
    x, y = grid.coords
    sigma, u0 = np.where(x + 0 * y < 0.5, 1.0, 10.0), np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.4) ** 2))

    def ours(rtol: float = 1e-6) -> Array:
        return ff.solve(ff.FractionalDiffusion(grid, 2, sigma, "centered"), u0, t_end, rtol=rtol).final

    expected, own_time = ours(1e-10), race({"ours": ours})["ours"]
    jobs = {"fastfrac": ours, "py-pde, explicit": _py_pde(sigma, u0, t_end)}
    steps = next(
        n
        for n in (8, 12, 16, 24, 32, 48)
        if abs(_fipy(sigma, u0, t_end, "LinearLUSolver", n) - expected).max() < target
    )
    jobs |= {f"FiPy, {name}": partial(_fipy, sigma, u0, t_end, f"Linear{name}Solver", steps) for name in ("LU", "PCG")}
    rows = []
    for name, job in jobs.items():
        seconds, u = timed(job)
        check_equal(name, u, expected, target)
        seconds = own_time if job is ours else seconds
        rows.append(
            [
                name,
                f"{np.abs(u - expected).max():.0e}",
                duration(seconds),
                ratio(seconds / own_time) * (job is not ours),
            ]
        )
    report.publish("layers", report.table(["solver", "error", "time", "lead"], rows))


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
