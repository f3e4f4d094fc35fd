"""Run under mpiexec by test_mpi: media on a split grid give what they give on a whole one."""

import itertools
import sys

import numpy as np
import pytest
from mpi4py import MPI

import fastfrac as ff

COMM, RUNS = MPI.COMM_WORLD, itertools.count()


def results(comm, shape, boundary, centering, medium, job):
    grid = ff.Grid(shape, (0, 2), boundary, centering, comm)
    x = sum(grid.coords)
    A = ff.FractionalDiffusion(grid, **{"alpha": 1.4, "scheme": "grunwald", "form": "directional", **medium(x)})
    run = ff.solve(
        A,
        np.cos(x) + grid.point(*[0.9] * grid.ndim, mass=0.1),
        0.05,
        **job,
        checkpoint=f"{sys.argv[1]}/{next(RUNS)}-{'split' if comm else COMM.rank}",
    )
    run.save(f"{sys.argv[1]}/{'split' if comm else COMM.rank}.nc")
    return run.final, A(np.sin(x)), grid.local_slice


for case in [
    (
        (36,),
        "neumann",
        "cell",
        lambda x: {"sigma": 1 + 3 * (x > 1), "drift": 1 + x, "outlets": ["x+"]},
        {"inflow": {"x-": 1}},
    ),
    ((7, 5), "dirichlet", "cell", lambda x: {"alpha": 1.95, "sigma": 1 + 99 * (x > 2)}, {"wall_values": {"x-": 1}}),
    ((36,), "dirichlet", "cell", lambda x: {"drift": 30}, {"wall_values": {"x+": np.cos}, "dt": 0.025}),
    ((36,), "dirichlet", "cell", lambda x: {}, {"wall_values": {"x+": np.cos}, "time_order": 0.5}),
    (
        (7, 5),
        "neumann",
        "node",
        lambda x: {"sigma": 1 + x},
        {"inflow": {"y-": lambda t, x, y: t + x * (t > 0.02)}, "rtol": 1e-9},
    ),
    ((36,), "dirichlet", "cell", lambda x: {"decay": 1}, {"wall_values": {"x-": 2}, "time_order": 0.5}),
    (
        (7, 5),
        "periodic",
        "node",
        lambda x: {"drift": (1, 2), "skew": (0.5, -1)},
        {"reaction": lambda t, u: -u, "dt": 0.01},
    ),
    (
        (7, 5),
        ["periodic", "dirichlet"],
        "cell",
        lambda x: {"drift": (lambda x, y: x + y, 1)},
        {"wall_values": {"y+": lambda x, y: x}},
    ),
    (
        (4, 5),
        "dirichlet",
        "node",
        lambda x: {"sigma": 1 + x, "drift": (1, x)},
        {"wall_values": {"x-": np.arange(5), "y-": lambda t, x, y: t + x}, "time_order": 0.6, "dt": 0.025},
    ),
    ((36,), "neumann", "cell", lambda x: {"decay": x}, {"inflow": {"x-": np.cos}, "dt": 0.05 / 256}),
    ((7, 5), "neumann", "cell", lambda x: {}, {"reaction": lambda t, u: 1e7 * (1 + t - u**3), "rtol": 1e-3}),
    (
        (36,),
        "dirichlet",
        "cell",
        lambda x: {"sigma": 1 + x},
        {"reaction": lambda t, u: -(u**3), "dt": 0.025, "method": "rosenbrock", "wall_values": {"x+": 1}},
    ),
    (
        (7, 5),
        "neumann",
        "cell",
        lambda x: {"drift": (1 + x, 0), "outlets": ["x+"]},
        {"inlet": {"x-": 1}, "storage": ff.Storage(1, 0, 0.5), "rtol": 1e-9},
    ),
    (
        (36,),
        "neumann",
        "cell",
        lambda x: {"drift": -1, "outlets": ["x-"]},
        {"inlet": {"x+": 1}, "storage": ff.Storage(1, 9), "dt": 0.025},
    ),
]:
    (*split, own), (*whole, _) = results(COMM, *case), results(None, *case)
    for part, expected in zip(split, whole, strict=True):
        assert np.abs(part - expected[own]).max() < 1e-8, case
    saved = (ff.load(f"{sys.argv[1]}/{name}.nc").parameters for name in ("split", COMM.rank))
    np.testing.assert_equal(*saved)

split, whole = (ff.FractionalDiffusion(ff.Grid(36, comm=comm), 1.5, 0.1, "centered") for comm in (COMM, None))
part, expected = (ff.steady_state(A, np.sin, reaction=lambda t, u: u - u**3, guess=0.2) for A in (split, whole))
assert np.abs(part - expected[split.grid.local_slice]).max() < 1e-8

with pytest.raises(ValueError, match="does not combine with MPI"):
    ff.FractionalDiffusion(ff.Grid(36, boundary="dirichlet", comm=COMM), 1.5, exterior="zero")
