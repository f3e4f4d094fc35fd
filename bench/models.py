"""The zero exterior and Caputo time: their cost beside the plain model's, and the lead over pycaputo."""

import math
from functools import partial

import numpy as np

import fastfrac as ff
from fastfrac.runtime.types import Array

from . import report
from .report import duration, ratio
from .timing import check_equal, race, timed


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


def _pycaputo(method: str, matrix: Array, u0: Array, steps: int) -> Array:
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    own = (
        {"source_jac": lambda t, u: matrix + np.diag(1 - 3 * u * u)}
        if method != "PECE"
        else {"corrector_iterations": 1}
    )
    stepper = getattr(caputo, method)(
        ds=(CaputoDerivative(0.8),) * len(u0),
        control=make_fixed_controller(1 / steps, tstart=0.0, tfinal=1.0),
        source=lambda t, u: matrix @ u + _allen_cahn(t, u),
        y0=(u0,),
        **own,
    )
    return [event.y for event in evolve(stepper, dtinit=1 / steps) if isinstance(event, StepCompleted)][-1]


def _ours(A: ff.FractionalDiffusion, u0: Array, steps: int) -> Array:
    return ff.solve(A, u0, 1, dt=1 / steps, method="crank-nicolson", reaction=_allen_cahn, time_order=0.8).final


def against_pycaputo() -> None:
    rows = []
    for sigma in (0.01, 0.1):
        A = ff.FractionalDiffusion(ff.Grid(256, (-1, 1)), 1.5, sigma, "spectral")
        u0, matrix = np.sin(1.5 * np.pi * A.grid.x) * (np.cos(np.pi * A.grid.x) - 1) / 2 + 0.1, ff.dense.matrix(A)
        expected, row, own = _ours(A, u0, 20000), [sigma], 0.0
        for solver in (
            partial(_ours, A, u0),
            *(partial(_pycaputo, name, matrix, u0) for name in ("Trapezoidal", "PECE")),
        ):
            with np.errstate(all="ignore"):
                counts = (round(50 * 2 ** (k / 3)) for k in range(24))
                steps = next(n for n in counts if np.abs(solver(n) - expected).max() < 1e-5)
            seconds = min(timed(partial(solver, steps))[0] for _ in range(3))
            own = own or seconds
            row.append(f"{duration(seconds)} ({steps:,} steps)" + f", {ratio(seconds / own)}" * (seconds != own))
        rows.append(row)
    report.publish(
        "pycaputo", report.table(["σ", "fastfrac", "pycaputo's implicit trapezoid", "its explicit PECE"], rows)
    )
