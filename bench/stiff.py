"""Stiff reactions to an error of 1e-4, beside solve_ivp on the dense matrix with the exact Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report
from .report import duration, size
from .timing import fresh, timed
from .tuning import Tolerances, lead

_ERROR = 1e-4
_MOST_UNKNOWNS_FOR_RADAU = 1000  # beyond, its complex LUs take minutes


@dataclass
class Chemistry:
    name: str
    sigmas: tuple[float, ...]
    start: Callable[[Array], list[Array]]
    end: float
    reaction: Callable[[float, Array], Array]
    jacobian: Callable[[Array], list[list[Any]]]
    scales: Array  # of the species, by which their errors are divided

    def solve(self, shape: Any, rtol: float) -> ff.Solution:
        grid = ff.Grid(shape)
        A = [ff.FractionalDiffusion(grid, 1.5, sigma, "centered") for sigma in self.sigmas]
        return ff.solve(
            A, self.start(grid.coords[0] + np.zeros(grid.shape)), self.end, reaction=self.reaction, rtol=rtol
        )

    def by_solve_ivp(self, cells: int, method: str, rtol: float) -> Array:
        grid = ff.Grid(cells)
        unit = ff.dense.matrix(ff.FractionalDiffusion(grid, 1.5, 1, "centered"))
        whole = scipy.linalg.block_diag(*(sigma * unit for sigma in self.sigmas))
        sigmas = np.array(self.sigmas)[:, None]
        points = np.arange(cells)

        def rates(t: float, y: Array) -> Array:
            u = y.reshape(-1, cells)
            return (sigmas * (u @ unit) + self.reaction(t, u)).ravel()

        def jacobian(t: float, y: Array) -> Array:
            matrix = whole.copy()
            for i, row in enumerate(self.jacobian(y.reshape(-1, cells))):
                for j, entry in enumerate(row):
                    matrix[i * cells + points, j * cells + points] += entry
            return matrix

        atol = np.repeat(0.1 * rtol * self.scales, cells)
        start = np.ravel(self.start(grid.x))
        run = scipy.integrate.solve_ivp(
            rates, (0, self.end), start, method, [self.end], rtol=rtol, atol=atol, jac=jacobian
        )
        return run.y.reshape(-1, cells) if run.success else np.full((len(sigmas), cells), np.inf)


def _binding(t: float, u: Array) -> Array:
    rate = 1e6 * u[0] * u[1]
    return np.array([-rate, -rate, rate])


def _binding_jacobian(u: Array) -> list[list[Any]]:
    by_a = 1e6 * u[1]
    by_b = 1e6 * u[0]
    return [[-by_a, -by_b], [-by_a, -by_b], [by_a, by_b]]


def _robertson(t: float, u: Array) -> Array:
    first = 0.04 * u[0] - 1e4 * u[1] * u[2]
    second = 3e7 * u[1] ** 2
    return np.array([-first, first - second, second])


def _robertson_jacobian(u: Array) -> list[list[Any]]:
    return [[-0.04, 1e4 * u[2], 1e4 * u[1]], [0.04, -1e4 * u[2] - 6e7 * u[1], -1e4 * u[1]], [0, 6e7 * u[1]]]


BINDING = Chemistry(
    "A + B → C",
    (0.05, 0.02, 0.01),
    lambda x: [1.0 * (x < 0.4), 0.7 * (x >= 0.4), 0 * x],
    1,
    _binding,
    _binding_jacobian,
    np.array([0.9, 0.7, 0.6]),
)
ROBERTSON = Chemistry(
    "Robertson",
    (0.002, 0.001, 0.0005),
    lambda x: [1 + np.cos(np.pi * x) / 2, 0 * x, 0 * x],
    100,
    _robertson,
    _robertson_jacobian,
    np.array([0.7, 7e-6, 0.5]),
)


def _methods(unknowns: int) -> list[str]:
    return ["LSODA", "BDF"] + ["Radau"] * (unknowns <= _MOST_UNKNOWNS_FOR_RADAU)


def _chemistry(job: Chemistry, cells: int, tolerances: Tolerances) -> list[str]:
    scales = job.scales[:, None]

    def theirs(method: str, rtol: float) -> Array:
        return job.by_solve_ivp(cells, method, rtol) / scales

    peers = {method: partial(theirs, method) for method in _methods(len(scales) * cells)}
    return [job.name, size(cells), *lead(lambda rtol: job.solve(cells, rtol).final / scales, peers, tolerances, _ERROR)]


def _monod(cells: int, tolerances: Tolerances) -> list[str]:
    grid = ff.Grid(cells, (0, 12))
    sigma = np.where(grid.x < 5, 0.6, 0.1)
    operator = partial(ff.FractionalDiffusion, grid, 1.6, sigma, "centered", drift=0.6, outlets=["x+"])
    times = np.linspace(0.5, 30, 60)

    def sink(t: float, u: Array) -> Array:
        return -u / (0.1 + u)

    def ours(rtol: float) -> Array:
        inflow = {"x-": lambda t: 0.6 * (t < 2)}
        options = {"rtol": rtol, "atol": 0.1 * rtol, "method": "rosenbrock"}
        return ff.solve(operator(), 0, 30, t_eval=times, inflow=inflow, reaction=sink, **options).u

    def theirs(method: str, rtol: float) -> Array:
        matrix = ff.dense.matrix(operator())
        solve = partial(scipy.integrate.solve_ivp, method=method, rtol=rtol, atol=0.1 * rtol)
        solve = partial(solve, jac=lambda t, u: matrix - np.diag(0.1 / (0.1 + u) ** 2))
        inlet = 0.6 * np.eye(1, cells)[0] / grid.spacing[0]
        fed = solve(lambda t, u: matrix @ u + sink(t, u) + inlet, (0, 2), np.zeros(cells), t_eval=times[times <= 2])
        rinsed = solve(lambda t, u: matrix @ u + sink(t, u), (2, 30), fed.y[:, -1], t_eval=times[times > 2])
        return np.hstack([fed.y, rinsed.y]).T if rinsed.success else np.full((len(times), cells), np.inf)

    peers = {method: partial(theirs, method) for method in _methods(cells)}
    return ["the column with a Monod sink", size(cells), *lead(ours, peers, tolerances, _ERROR)]


def against_solve_ivp() -> None:
    rows = []
    for job in (BINDING, ROBERTSON):
        tolerances: Tolerances = {}
        rows += [_chemistry(job, cells, tolerances) for cells in (128, 1024)]
    tolerances = {}
    rows += [_monod(cells, tolerances) for cells in (400, 2048)]
    report.publish("stiff", report.table(["job", "cells", "fastfrac", "best peer", "its time", "lead"], rows))


def refinement() -> None:
    rows = []
    for job in (BINDING, ROBERTSON):
        for cells in (2**12, 2**15, 2**18):
            seconds, run = timed(partial(job.solve, cells, 1e-3))
            rows.append([job.name, size(cells), run.stats["steps"], duration(seconds), ""])
    steps, seconds, fields = fresh("stiff_plate", 512)
    rows.append([BINDING.name, size((512, 512)), steps, duration(seconds), f"{fields:.0f}"])
    report.publish("stiff-refinement", report.table(["job", "cells", "steps", "time", "fields a species"], rows))
