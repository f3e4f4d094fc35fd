"""Jobs that need a process of their own: first calls, peak memory and MPI."""

import contextlib
import io
import json
import math
import sys
import tempfile
import time
from typing import Any

import numpy as np
import scipy.fft


def _status(key: str) -> int:
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(key))


def _first_problem(n: int) -> Any:
    u0 = np.empty(n)
    for start in range(0, n, 2**16):
        square = ((np.arange(start, min(start + 2**16, n)) + 0.5) / n) ** 2
        u0[start : start + len(square)] = square * (square / 4 - 0.5)
    return u0


def _touch(fields: int, n: int) -> None:
    """On a virtual machine, memory that has lain idle costs several times as much to touch first."""
    if n >= 2**22:
        np.ones(fields * n)


def _library() -> Any:
    """fastfrac with its solvers loaded, so that their import counts in no job."""
    import fastfrac as ff

    _ = ff.solve, ff.steady_state
    return ff


def importing() -> float:
    began = time.perf_counter()
    _library()

    return time.perf_counter() - began


def whole_solve(who: str, n: int, dt: float, steps: int, rough: bool, with_import: bool) -> list[Any]:
    if not with_import:
        _library()
    alpha, sigma = 1.2, 0.25
    u0 = np.random.default_rng(0).standard_normal(n) if rough else _first_problem(n)
    _touch(8, n)

    def solve(u0: Any) -> Any:
        n = len(u0)
        if who == "fastfrac":
            ff = _library()
            return ff.solve(ff.FractionalDiffusion(ff.Grid(n), alpha, sigma, "grunwald"), u0, steps * dt, dt=dt).final
        theta = np.pi / n * np.arange(n)
        phi = (1 - alpha / 2) * theta
        rates = sigma * (2 * n * np.sin(theta / 2)) ** alpha * (np.cos(phi) - np.tan(alpha * np.pi / 2) * np.sin(phi))
        modes = scipy.fft.dct(u0, workers=-1)
        modes *= (1 / (1 + dt * rates)) ** steps
        return scipy.fft.idct(modes, overwrite_x=True, workers=-1)

    began = time.perf_counter()
    u = solve(u0)
    return [time.perf_counter() - began, u[:: n // 64].tolist()]


def planning(n: int) -> float:
    ff = _library()
    began = time.perf_counter()
    ff.FractionalDiffusion(ff.Grid(n), 1.2).resolvent(1 / 512)
    return time.perf_counter() - began


def footprint(job: str, n: int) -> list[float]:
    """Seconds; then the peak memory and what is left afterwards, in fields, over that of the bare imports."""
    import pyfftw  # noqa: F401

    ff = _library()
    bare = _status("VmRSS")
    A, u0 = ff.FractionalDiffusion(ff.Grid(n), 1.2, 0.25), _first_problem(n)
    step = A.resolvent(1 / 512) if job == "step" else lambda u, A=A: ff.solve(A, u, 1, dt=1 / 512).final
    times = []
    for _ in range(3):
        u = None
        began = time.perf_counter()
        u = step(u0)
        times.append(time.perf_counter() - began)
    assert abs(u.mean() - u0.mean()) < 1e-14
    assert job == "step" or abs(u[0] + 0.0715361205) < 5e-5
    del A, u0, u, step
    return [min(times), (_status("VmHWM") - bare) / (8 * n), (_status("VmRSS") - bare) / (8 * n)]


def stiff_plate(n: int) -> list[float]:
    """Steps, seconds, and the peak memory in fields a species, over that of the bare imports."""
    from .stiff import BINDING

    BINDING.solve((16, 16), 1e-2)
    bare = _status("VmRSS")
    began = time.perf_counter()
    run = BINDING.solve((n, n), 1e-3)
    return [run.stats["steps"], time.perf_counter() - began, (_status("VmHWM") - bare) / run.final.nbytes]


def estimate_and_peak(kind: str, shape: Any, options: dict[str, Any]) -> list[Any]:
    """The route; then the bytes that a job's checks ask for and those it takes, besides the imports and the input."""
    import h5netcdf  # noqa: F401
    import h5py  # noqa: F401
    import pyfftw  # noqa: F401

    from fastfrac import transforms
    from fastfrac.cli import (
        dispatch,  # noqa: F401
        main,
    )
    from fastfrac.runtime import memory
    from fastfrac.transforms import planning

    ff, asked, chosen = _library(), {}, []
    memory.require = lambda size, job, *_: asked.update({job: max(size, asked.get(job, 0))})
    for module, name in ((transforms, "choose_route"), (planning, "choose_scaling")):
        choose = getattr(module, name)
        setattr(module, name, lambda *given, choose=choose: chosen.append(choose(*given)) or chosen[-1])

    shape = tuple(np.atleast_1d(shape).tolist())
    if kind == "command":
        line = (
            f"solve --alpha 1.5 --scheme centered --initial sin(999*x) --t-end 1e-9 --cells {'x'.join(map(str, shape))}"
        )
        before = _status("VmRSS") + 8 * math.prod(shape)
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            assert main([*line.split(), *(f"--{name}={value}" for name, value in options.items())]) == 0
    else:
        grid = ff.Grid(shape, **{name: options.pop(name) for name in ("boundary", "centering") if name in options})
        sigma = np.where(grid.x < 0.5, 1, 0.2) if kind == "project" else 1
        A = ff.FractionalDiffusion(grid, 1.5, sigma, "centered")
        batch = (options.pop("batch"),) if "batch" in options else ()
        u = np.random.default_rng(0).random(batch + shape, options.get("dtype", "float64"))
        forcing = {"react": {"reaction": lambda t, u: u * (1 - u)}, "force": {"source": lambda t, *x: t * x[0]}}
        forcing["project"] = {"inflow": {"x-": math.cos}}
        before = _status("VmRSS")
        if kind == "step":
            A.resolvent(1e-9, **options)(u)
        else:
            ff.solve(A, u, **options, **forcing.get(kind, {}))
    return [
        "projected" if kind == "project" else chosen[-1].name,
        float(sum(asked.values())),
        _status("VmHWM") - before,
    ]


def on_ranks(shape: list[int], split: bool) -> Any:
    """A planned step and a whole solve, on one thread per process."""
    import pyfftw  # noqa: F401
    from mpi4py import MPI

    ff = _library()
    comm = MPI.COMM_WORLD
    comm.alltoall([np.zeros(2**16)] * comm.size)
    bare = _status("VmRSS")
    grid = ff.Grid(tuple(shape), comm=comm if split else None)
    A = ff.FractionalDiffusion(grid, 1.5, scheme="grunwald")
    u0 = sum(np.sin(300 * x * x) for x in grid.coords)

    def best(job: Any, repeats: int) -> list[float]:
        times = []
        for _ in range(repeats):
            u = None
            comm.Barrier()
            began = time.perf_counter()
            u = job()
            comm.Barrier()
            times.append(time.perf_counter() - began)
        return [float(np.median(times)), max(comm.allgather(_status("VmHWM") - bare)), *u.flat[:4096:256].tolist()]

    step = A.resolvent(1e-4, threads=1)
    results = [best(lambda step=step: step(u0), 15)]
    del step
    results.append(best(lambda: ff.solve(A, u0, 4e-4, dt=1e-4, reaction=lambda t, u: u * (1 - u), threads=1).final, 5))
    return results if comm.rank == 0 else None


if __name__ == "__main__" and (result := globals()[sys.argv[1]](*json.loads(sys.argv[2]))) is not None:
    print(json.dumps(result))
