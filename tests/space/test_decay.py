"""A decay that varies in space."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from support import BOUNDARIES, gap, noise

import fastfrac as ff


def rates(x, y=0):
    return 0.5 + 300 * (x > 0.7) + y


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape, alpha, others", [(40, 1.4, {"drift": 0.2}), ((9, 6), 2, {}), (40, 0.7, {})])
def test_it_is_the_plain_matrix_less_a_diagonal(shape, alpha, others, boundary, backend):
    grid = ff.Grid(shape, boundary=boundary)
    plain = ff.FractionalDiffusion(grid, alpha, 0.1, "centered", **others)
    A = ff.FractionalDiffusion(grid, alpha, 0.1, "centered", decay=rates, **others)
    matrix = ff.dense.matrix(plain) - np.diag(np.broadcast_to(rates(*grid.coords), grid.shape).ravel())
    u0 = noise(grid.shape)
    run = ff.solve(A, u0, 0.5, backend=backend, rtol=1e-9)
    assert run.stats.evaluations == 0
    assert gap(run.final.ravel(), scipy.linalg.expm(0.5 * matrix) @ u0.ravel()) < 1e-9
    assert gap(ff.steady_state(A, u0, backend=backend).ravel(), np.linalg.solve(-matrix, u0.ravel())) < 1e-9


def test_a_robin_wall():
    grid = ff.Grid(2001, boundary="dirichlet-neumann", centering="node")
    A = ff.FractionalDiffusion(grid, 2, 1, "centered", decay=100 * grid.point(1))
    assert ff.steady_state(A, inflow={"x+": 100})[-1] == pytest.approx(100 / 101, abs=1e-9)


@pytest.mark.parametrize("alpha", [1.5, 2])
@pytest.mark.parametrize("shape", [200, (16, 12)])
def test_large_grids_cross_validate(shape, alpha, low_dense_limit):
    A = ff.FractionalDiffusion(ff.Grid(shape), alpha, 0.1, "centered", decay=rates)
    assert ff.cross_validate(A, 1, 0.5, inflow={"x-": lambda t: t < 0.2}).ok


def test_it_is_kept_in_pickles_and_files(tmp_path):
    A = ff.FractionalDiffusion(ff.Grid(8), 2, decay=rates)
    assert pickle.loads(pickle.dumps(A)) == A != ff.FractionalDiffusion(A.grid, 2, decay=0.5)
    for name in ("u.nc", "u.npz"):
        ff.solve(A, 1, 1).save(tmp_path / name)
        assert np.array_equal(ff.load(tmp_path / name).parameters["decay"], rates(A.grid.x))


def test_a_fit_finds_the_factor_on_it():
    grid = ff.Grid(30)
    t = np.linspace(0.1, 1, 10)
    true, guess = (ff.FractionalDiffusion(grid, 2, 0.1, "centered", decay=k * grid.x) for k in (3, 1))
    u = [(scipy.linalg.expm(time * ff.dense.matrix(true)) @ np.ones(30))[20] for time in t]
    found = ff.calibrate(guess, 1, t, grid.x[20], u, free=["decay"])
    assert found.values["decay"] == pytest.approx(3, rel=1e-5)
    assert gap(found.A.decay, 3 * grid.x) < 1e-4


def test_the_command_takes_a_formula(command):
    found = command.summary("solve --alpha 2 --sigma 0 --cells 2 --initial 1 --t-end 1 --decay 4*x")
    assert (found["min"], found["max"]) == pytest.approx(np.exp([-3, -1]))


def test_refusals():
    with pytest.raises(ValueError, match="decay must be at least 0 everywhere"):
        ff.FractionalDiffusion(ff.Grid(8), 2, decay=lambda x: x - 0.5)
    with pytest.raises(ValueError, match="its decay varies in space"):
        _ = ff.FractionalDiffusion(ff.Grid(8), 2, decay=rates).eigenvalues
