"""What earlier versions stored still opens. The files in data/ were written by them, and are never made again."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from support import gap

import fastfrac as ff

DATA = Path(__file__).parent / "data" / "released"
GRID = ff.Grid((4, 3), [(0, 1), (0, 2)], ["dirichlet", "neumann"])
SINE = np.sin(np.pi * GRID.coords[0]) * np.ones(3)
LINE = "solve --alpha 1.5 --scheme spectral --sigma 0.1 --cells 16 --initial cos(pi*x)"
LINE += " --reaction -u --t-end 2 --snapshots 4"


def test_pickles():
    old = pickle.loads((DATA / "objects.pickle").read_bytes())
    assert old["grid"] == old["solution"].grid == GRID
    assert old["operator"] == ff.FractionalDiffusion(GRID, 1, scheme="spectral")
    assert old["default"] == ff.FractionalDiffusion(ff.Grid(8), 1.2)
    assert old["solution"].stats.steps == 1
    for u in (old["solution"].final, ff.solve(old["operator"], SINE, 0.1).final, old["operator"].propagator(0.1)(SINE)):
        assert gap(u, np.exp(-0.1 * np.pi) * SINE) < 1e-15


def test_a_complex_system_in_netcdf():
    run = ff.load(DATA / "complex-system.nc")
    assert run.grid == GRID and run.parameters["alpha"] == [1, 1] and "labels" not in run.parameters
    assert gap(run.final, np.exp(-0.1 * np.pi) * np.multiply.outer([1 + 2j, 2], SINE)) < 2e-15


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        ("adaptive.npz.partial", "-o adaptive.npz"),
        ("fixed.nc.partial", "--dt 0.05 --method exponential -o fixed.nc"),
        ("finished.npz", "-o finished.npz"),
    ],
)
def test_checkpoints_resume(command, stored, options):
    (shutil.copytree if stored.endswith("partial") else shutil.copy)(DATA / stored, stored)
    assert command.summary(f"{LINE} {options} --resume")["resumed_at"] > 0.1
    run = ff.load(options.split()[-1])
    assert gap(run.u, np.outer(np.exp(-(1 + 0.1 * np.pi**1.5) * run.t), np.cos(np.pi * run.grid.x))) < 1e-7


def with_storage(checkpoint, stop_at):
    """Version 0.3 saved this run, and kept a checkpoint of it at t = 0.67, with this very reaction."""

    def nothing(t, u):
        if t > stop_at[0]:
            raise InterruptedError
        return 0 * u

    A = ff.FractionalDiffusion(ff.Grid(4), 1.5, 0, "centered", decay=[0, 0, 0, 1])
    job = {"storage": ff.Storage(1, 2), "reaction": nothing, "method": "rosenbrock", "dt": 0.01}
    return ff.solve(A, 1, 1, checkpoint=checkpoint, **job)


@pytest.mark.parametrize("stored", ["storage.npz", "storage.nc", "storage-folder"])
def test_storage_and_a_decay_field(tmp_path, stored):
    if stored.endswith("folder"):
        run = with_storage(shutil.copytree(DATA / stored, tmp_path / "old"), stop_at=[np.inf])
    else:
        run = ff.load(DATA / stored)
    assert run.parameters["storage"]["rate"] == 2 and list(run.parameters["decay"]) == [0, 0, 0, 1]
    exact = [scipy.linalg.expm([[-2 - decay, 2], [2, -2]])[0, 0] for decay in (0, 0, 0, 1)]
    assert gap(run.final, exact) < 1e-6
