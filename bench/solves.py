"""Whole solves, set-up, memory and MPI."""

import shutil
import statistics
import sys
from pathlib import Path

import numpy as np

import fastfrac as ff

from . import report
from .report import duration, ratio, size
from .timing import check_equal, fresh, race


def first_calls() -> None:
    cases = [("the paper's first problem", 2**power, 1 / 512, 512, False) for power in (20, 24)]
    cases += [("no mode dies out", 2**power, 0.1 / 2 ** (1.2 * power), 8, True) for power in (14, 20, 24)]
    rows = []
    for name, n, *job in cases:
        sides = (("fastfrac", False), ("fastfrac", True), ("script", True))
        runs = [[fresh("whole_solve", who, n, *job, cold) for who, cold in sides] for _ in range(3)]
        check_equal(name, runs[0][0][1], runs[0][2][1], 1e-13)
        ours, cold, theirs = (statistics.median(seconds for seconds, _ in side) for side in zip(*runs, strict=True))
        rows.append([name, size(n), duration(ours), duration(theirs), ratio(theirs / ours), ratio(theirs / cold)])
    header = ["job", "cells", "fastfrac", "script", "lead", "lead with `import fastfrac`"]
    report.publish("first-calls", report.table(header, rows))


def set_up() -> None:
    rows = [
        [
            "`import fastfrac` and its solvers, after NumPy and scipy.fft",
            duration(statistics.median(fresh("importing") for _ in range(5))),
        ]
    ]
    for n in (2**10, 2**16, 65_521, 2**20, 2**24):
        seconds = statistics.median(fresh("planning", n) for _ in range(3))
        rows.append([f"planning a step on {size(n)} cells", duration(seconds)])
    report.publish("set-up", report.table(["job", "time"], rows))


def scaling() -> None:
    rows = []
    for job, powers in (("step", (22, 24, 27)), ("solve", (24, 28))):
        for power in powers:
            seconds, peak, left = fresh("footprint", job, 2**power)
            name = "a planned step" if job == "step" else "the paper's first problem"
            rows.append(
                [
                    name,
                    size(2**power),
                    duration(seconds),
                    f"{1e9 * seconds / 2**power / power:.2f}",
                    f"{peak:.2f}",
                    f"{left:.2f}",
                ]
            )
    header = ["job", "cells", "time", "ns / (n log2 n)", "peak memory, fields", "left when dropped, fields"]
    report.publish("scaling", report.table(header, rows))


def decayed_modes() -> None:
    A, u0 = (
        ff.FractionalDiffusion(ff.Grid(2**14), 1.2, 1e-4, "grunwald"),
        np.random.default_rng(0).standard_normal(2**14),
    )
    t = race(
        {str(on): lambda on=on: ff.solve(A, u0, 2000, dt=0.2, source=ff.Separable(lambda t: on, u0)) for on in (0, 1)}
    )
    report.publish(
        "decayed",
        f"10,000 steps in which most modes decay to 0 take {ratio(t['0'] / t['1'])} as long as with a source "
        "that keeps them alive.",
    )


def mpi() -> None:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    rows = []
    for shape in ((2**22,), (2048, 2048), (128, 128, 256)):
        launchers = {False: (), True: (mpiexec, "-n", "2")}
        runs = [[fresh("on_ranks", shape, split, launcher=by) for split, by in launchers.items()] for _ in range(3)]
        for name, one, two in zip(("a planned step", "4 steps with a reaction"), *np.median(runs, axis=0), strict=True):
            check_equal(name, one[2:], two[2:], 1e-12)
            times = duration(one[0]), duration(two[0]), ratio(one[0] / two[0])
            rows.append([size(shape), name, *times, f"{two[1] / one[1]:.0%}"])
    header = ["cells", "job", "one thread", "two ranks", "speed-up", "a rank's peak memory"]
    report.publish("mpi", report.table(header, rows))
