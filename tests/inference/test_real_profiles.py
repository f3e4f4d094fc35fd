"""Profiles as they are measured: with gaps, at uneven places, drifting, or empty."""

import numpy as np
import pytest
from support import gap, noise

import fastfrac as ff

TIMES = np.array([0, 1, 3, 8.0])
UNEVEN = 20 + 19 * np.sinh(2 * np.linspace(-1, 1, 50)) / np.sinh(2)


def profiles(x, boundary="neumann", **medium):
    grid = ff.Grid(160, (0, 40), boundary)
    A = ff.FractionalDiffusion(grid, 1.4, 0.6, "spectral", **medium)
    return grid.interpolate(ff.solve(A, lambda x: np.exp(-((x - 19) ** 2) / 8), 8, t_eval=TIMES, backend="dense").u, x)


def with_gaps(u, seed=0):
    return np.where(noise(u.shape, seed) > 1.2, np.nan, u)


def table(x, u):
    np.savetxt("table.csv", np.c_[x, u.T], delimiter=",", header="x (m),0 h,1 h,3 h,8 h", comments="")
    return "fit table.csv"


@pytest.mark.parametrize("boundary", ["neumann", "dirichlet", "periodic"])
def test_clean_data(boundary):
    grid = ff.Grid(80, (0, 40), boundary)
    whole = profiles(grid.x, boundary)
    for result in (
        ff.fit(grid, TIMES, with_gaps(whole)),
        ff.fit(grid, TIMES, with_gaps(profiles(UNEVEN, boundary))[:, ::-1], x=UNEVEN[::-1]),
    ):
        assert (result.alpha, result.sigma) == pytest.approx((1.4, 0.6), rel=2e-6) and gap(
            result.initial, whole[0]
        ) < 1e-3


def test_a_plate_with_a_masked_patch():
    grid = ff.Grid((12, 10), boundary=["neumann", "dirichlet"])
    u = ff.solve(
        ff.FractionalDiffusion(grid, 1.2, 0.02, "spectral"), grid.point(0.4, 0.5), 8, t_eval=TIMES + 0, backend="dense"
    ).u
    u = np.ma.masked_array(u)
    u[1:, 3:5, 4:6] = np.ma.masked
    assert ff.fit(grid, TIMES, u).alpha == pytest.approx(1.2, abs=1e-6)


def test_intervals_cover_the_truth():
    grid, clean = ff.Grid(32, (0, 40)), profiles(UNEVEN)
    fits = [ff.fit(grid, TIMES, with_gaps(clean + 0.01 * noise(clean.shape, seed), 99), x=UNEVEN) for seed in range(30)]
    assert 0.7 < np.std([(f.alpha - 1.4) / f.alpha_stderr for f in fits]) < 1.4
    assert np.mean([f.alpha for f in fits]) == pytest.approx(1.4, abs=0.02)


def test_the_command_takes_them_as_they_are(command):
    summary = command.summary(table(UNEVEN, with_gaps(profiles(UNEVEN))) + " --bounds 0,40 --plot fit.png")
    assert summary["alpha"] == pytest.approx(1.4, abs=1e-5) and summary["warnings"] == []


@pytest.mark.parametrize("x", [np.arange(0.25, 40, 0.5), UNEVEN])
def test_drift_a_loss_and_an_empty_profile(command, x):
    u = profiles(x, "periodic", drift=1.5, decay=0.1) + 0.002 * noise((4, len(x)))
    u[3] = 0
    summary = command.summary(table(x, u))
    for words in ("t=8 is empty", "mass is lost", "--release"):
        assert any(words in warning for warning in summary["warnings"]) and words in command.err
    assert summary["ordinary_p_value"] is None
    assert command("fit table.csv") == 0 and "no verdict" in command.out and "ruled out" not in command.out


@pytest.mark.parametrize("boundary", ["neumann", "dirichlet"])
def test_data_from_linspace(command, boundary):
    grid = ff.Grid(41, (0, 10), boundary, "node")
    u = ff.solve(
        ff.FractionalDiffusion(grid, 1.4, 0.6, "spectral"), lambda x: np.exp(-((x - 2) ** 2)), 8, t_eval=TIMES
    ).u
    line = f"{table(grid.x, u + 1e-4 * noise(u.shape))} --boundary {boundary}"
    assert "--centering node" in command.summary(line)["warnings"][0]
    assert command.summary(f"{line} --centering node")["warnings"] == []
