"""Linear runs with a forcing that changes in time, to an error of 1e-5 of the peak. Set-up counts on both sides."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.ndimage

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report, scripts
from .report import duration, ratio, size
from .timing import check_equal, race
from .tuning import Tolerances, lead

_ERROR = 1e-5

Pieces = list[tuple[float, Callable[[float], float]]]


def _pulse(height: float) -> tuple[Callable[[float], float], Pieces]:
    return (lambda t: height * (t < 2)), [(2, lambda t: height), (30, lambda t: 0.0)]


def _cycle(t: float) -> float:
    return 0.6 * (1 + math.sin(2 * math.pi * t))


def _column(cells: int, alpha: float, is_pulse: bool, tolerances: Tolerances) -> list[str]:
    grid = ff.Grid(cells, (0, 12))
    sigma = np.where(grid.x < 5, 0.6, 0.1)
    times = np.linspace(0.5, 30, 60)
    inflow, pieces = _pulse(0.6) if is_pulse else (_cycle, [(30, _cycle)])
    inlet = np.eye(1, cells)[0] / grid.spacing[0]
    operator = partial(ff.FractionalDiffusion, grid, alpha, sigma, "centered", drift=0.6, outlets=["x+"])

    def ours(rtol: float) -> Array:
        return ff.solve(operator(), 0, 30, t_eval=times, inflow={"x-": inflow}, rtol=rtol).u

    def theirs(method: str, rtol: float) -> Array:
        matrix = scripts.drift_and_diffusion(sigma, grid.spacing[0], 0.6) if alpha == 2 else ff.dense.matrix(operator())
        return scripts.by_solve_ivp(matrix, inlet, pieces, times, method, rtol)

    is_large = cells > 1000  # there Radau's complex LUs take minutes
    peers = {method: partial(theirs, method) for method in ("LSODA", "BDF", "Radau")[: 2 if is_large else 3]}
    job = f"the column, α = {alpha}, {'a pulse' if is_pulse else 'a daily cycle'}"
    return [job, size(cells), *lead(ours, peers, tolerances, _ERROR)]


def _plume(rows: int, tolerances: Tolerances) -> list[str]:
    grid = ff.Grid((2 * rows, rows), [(0, 20), (0, 10)])
    spacing = grid.spacing[0]
    smooth = scipy.ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(grid.shape), 0.5 / spacing)
    sigma = np.exp(smooth / smooth.std()) / 2
    times = np.linspace(3, 30, 10)
    factor, pieces = _pulse(0.3)
    inlet = np.zeros(grid.shape)
    inlet[0] = (np.abs(grid.axes[1] - 5) < 1) / spacing

    def ours(rtol: float) -> Array:
        A = ff.FractionalDiffusion(grid, 2, sigma, "centered", drift=(0.3, 0), outlets=["x+"])
        inflow = {"x-": lambda t, x, y: factor(t) * (np.abs(y - 5) < 1)}
        return ff.solve(A, 0, 30, t_eval=times, inflow=inflow, rtol=rtol).u.reshape(len(times), -1)

    def theirs(rtol: float) -> Array:
        matrix = scripts.drift_and_diffusion(sigma, spacing, 0.3)
        return scripts.by_solve_ivp(matrix, inlet.ravel(), pieces, times, "BDF", rtol)

    return ["the plume", size(grid.shape), *lead(ours, {"sparse BDF": theirs}, tolerances, _ERROR)]


def against_solve_ivp() -> None:
    of_the_column: Tolerances = {}
    of_the_plume: Tolerances = {}
    rows = [_column(cells, 1.6, True, of_the_column) for cells in (400, 4096)]
    rows += [_column(400, 1.6, False, {}), _column(100, 2, True, {}), _column(400, 2, True, {})]
    _plume(64, of_the_plume)
    rows += [_plume(128, of_the_plume), _plume(256, of_the_plume)]
    report.publish("forced", report.table(["job", "cells", "fastfrac", "best peer", "its time", "lead"], rows))


def fixed_steps() -> None:
    """The daily cycle by implicit Euler, beside a loop over one dense LU."""
    rows = []
    for cells in (400, 4096):
        grid = ff.Grid(cells, (0, 12))
        A = ff.FractionalDiffusion(grid, 1.6, np.where(grid.x < 5, 0.6, 0.1), "centered", drift=0.6, outlets=["x+"])
        ours = partial(ff.solve, A, 0, 30, dt=0.03, inflow={"x-": _cycle})
        theirs = partial(_by_one_lu, A, 1000, 0.03)
        check_equal("the steps", ours().final, theirs(), 1e-8)
        t = race({"ours": ours, "theirs": theirs})
        rows.append([size(cells), *map(duration, t.values()), ratio(t["theirs"] / t["ours"])])
    report.publish("fixed-steps", report.table(["cells", "fastfrac", "script", "lead"], rows))


def _by_one_lu(A: ff.FractionalDiffusion, steps: int, dt: float) -> Array:
    lu = scipy.linalg.lu_factor(np.eye(A.grid.size) - dt * ff.dense.matrix(A))
    u = np.zeros(A.grid.size)
    for step in range(1, steps + 1):
        u[0] += dt * _cycle(step * dt) / A.grid.spacing[0]
        u = scipy.linalg.lu_solve(lu, u, check_finite=False)
    return u


def separable_sources() -> None:
    A = ff.FractionalDiffusion(ff.Grid(2**20), 1.5, 0.1, "spectral")
    shape = np.exp(-100 * (A.grid.x - 0.3) ** 2)
    frequency = 20 * math.pi
    rows = []
    for order in (1, 0.7):
        solve = partial(ff.solve, A, 0, 1, time_order=order, rtol=_ERROR)
        sine = partial(solve, source=ff.Separable(lambda t: math.sin(frequency * t), shape))
        steps = sine(dt=1e-3, method="crank-nicolson").final
        assert np.abs(sine().final - steps).max() < 1e-2 * np.abs(steps).max()
        t = race({"constant": partial(solve, source=shape), "sine": sine})
        rows.append([order, *map(duration, t.values()), ratio(t["sine"] / t["constant"])])
    report.publish("separable", report.table(["`time_order`", "a constant source", "the sine", "cost"], rows))
