"""Each fitted number takes one degree of freedom, which shows on few data."""

import numpy as np
import pytest
from scipy import fft, stats
from support import noise

import fastfrac as ff

GRID = ff.Grid(16)
TIMES = np.array([0, 0.05, 0.2])


def model(alpha, sigma):
    return ff.FractionalDiffusion(GRID, alpha, sigma, "spectral")


def waves(x):
    return 2 + np.cos(np.pi * x) + np.cos(3 * np.pi * x)


def test_a_fitted_scale_has_the_interval_of_linear_regression():
    t = np.linspace(0.1, 0.5, 5)
    shape = np.exp(-t)  # of a uniform field that decays
    u = 3 * shape + 0.01 * np.array([1, -1, -1, 1, -1])
    A = ff.FractionalDiffusion(GRID, 2, 1, "spectral", decay=1)
    found = ff.calibrate(A, 1, t, 0.5, u, free=["scale"])

    (scale,), (squares,), *_ = np.linalg.lstsq(shape[:, None], u)
    stderr = np.sqrt(squares / 4) / np.linalg.norm(shape)
    assert found.stderr["scale"] == pytest.approx(stderr, rel=1e-6)
    assert found.intervals["scale"] == pytest.approx(stats.t.interval(0.95, 4, scale, stderr), rel=1e-6)


@pytest.mark.parametrize("has_a_gap", [False, True])
def test_the_residual_of_profiles_counts_the_first_state_and_two_parameters(has_a_gap):
    u = ff.solve(model(1.5, 0.3), waves, TIMES[-1], t_eval=TIMES).u + 0.003 * noise((3, 16))
    if has_a_gap:
        u[1, 5] = np.nan
    found = ff.fit(GRID, TIMES, u)

    fitted = ff.solve(model(found.alpha, found.sigma), found.initial, TIMES[-1], t_eval=TIMES).u
    modes = np.count_nonzero(np.abs(fft.dct(found.initial)) > 1e-10)
    freedom = np.isfinite(u).sum() - modes - 2
    assert found.residual == pytest.approx(np.sqrt(np.nansum((u - fitted) ** 2) / freedom), rel=1e-6)
