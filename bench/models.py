"""The zero exterior and Caputo time: their cost beside the plain model's, and beside other solvers."""

import math
from functools import partial

import numpy as np

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report, scripts
from .report import duration, ratio
from .timing import check_equal, least_work, race


def _allen_cahn(t: float, u: Array) -> Array:
    return u - u * u * u


def costs() -> None:
    rows = []

    def add(name: str, beside: str, times: dict[str, float]) -> None:
        rows.append(
            [name, duration(times["job"]), beside, duration(times["plain"]), ratio(times["job"] / times["plain"])]
        )

    for nodes in (2**20, 2**20 + 1):
        grid = ff.Grid(nodes, (-1, 1), "dirichlet", "node")
        steady = partial(ff.steady_state, ff.FractionalDiffusion(grid, 1.5, scheme="centered", exterior="zero"), 1)
        check_equal("the exit time", steady().max(), 1 / math.gamma(2.5), 1e-6)
        step = partial(ff.FractionalDiffusion(grid, 1.5, scheme="centered").resolvent(0.1), np.ones(nodes))
        add(
            f"a zero-exterior steady state on {report.size(nodes)} nodes",
            "a planned step",
            race({"job": steady, "plain": step}),
        )

    A = ff.FractionalDiffusion(ff.Grid(2**22), 1.5, scheme="spectral")
    wave = np.cos(np.pi * A.grid.x)
    check_equal("the amplitude", ff.solve(A, wave, 1, time_order=0.8).final, 0.0502237397175748 * wave, 1e-12)
    for t_end in (1, 1e-12):
        jobs = {"job": partial(ff.solve, A, wave, t_end, time_order=0.8), "plain": partial(ff.solve, A, wave, 1e-10)}
        add(
            f"an exact Caputo solve on 2^22 cells to t = {t_end:g}", "an ordinary one in which no mode dies", race(jobs)
        )

    A = ff.FractionalDiffusion(ff.Grid(256), 1.5, 0.01, "spectral")
    steps = partial(ff.solve, A, np.cos(np.pi * A.grid.x), 1, reaction=_allen_cahn, time_order=0.6)
    check_equal("10^5 steps", steps(dt=1e-5).final, steps(dt=1e-4).final, 1e-4)
    add(
        "10^5 Caputo steps on 256 cells",
        "10^4",
        race({"job": partial(steps, dt=1e-5), "plain": partial(steps, dt=1e-4)}),
    )
    report.publish("models", report.table(["job", "time", "beside", "its time", "cost"], rows))


def _pycaputo(matrix: Array, u0: Array, steps: int) -> Array:
    """Its explicit method, as the implicit ones are slower here."""
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    stepper = caputo.PECE(
        ds=(CaputoDerivative(0.8),) * len(u0),
        control=make_fixed_controller(1 / steps, tstart=0.0, tfinal=1.0),
        source=lambda t, u: matrix @ u + _allen_cahn(t, u),
        y0=(u0,),
        corrector_iterations=1,
    )
    return [event.y for event in evolve(stepper, dtinit=1 / steps) if isinstance(event, StepCompleted)][-1]


def _ours(A: ff.FractionalDiffusion, u0: Array, steps: int) -> Array:
    return ff.solve(A, u0, 1, dt=1 / steps, method="crank-nicolson", reaction=_allen_cahn, time_order=0.8).final


def caputo_steps() -> None:
    rows = []
    for cells in (256, 2**14):
        A = ff.FractionalDiffusion(ff.Grid(cells, (-1, 1)), 1.5, 0.01, "spectral")
        u0 = np.sin(1.5 * np.pi * A.grid.x) * (np.cos(np.pi * A.grid.x) - 1) / 2 + 0.1
        solvers = {
            "fastfrac": partial(_ours, A, u0),
            "script": partial(scripts.caputo_allen_cahn, np.array(A.eigenvalues), u0, 0.8),
        }
        if cells <= 256:  # it needs the matrix
            solvers["pycaputo"] = partial(_pycaputo, ff.dense.matrix(A), u0)
        expected = _ours(A, u0, 5000)
        t = race({name: partial(job, least_work(job, expected, 1e-5, 25)) for name, job in solvers.items()})
        leads = [ratio(t[name] / t["fastfrac"]) if name in t else "" for name in ("script", "pycaputo")]
        rows.append([report.size(cells), duration(t["fastfrac"]), *leads])
    report.publish("caputo", report.table(["cells", "fastfrac", "script", "pycaputo"], rows))
