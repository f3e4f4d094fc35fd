import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff

TIMES = np.array([0, 0.01, 0.03, 0.1])


def plume(*coords):
    return np.exp(-sum((x - 0.4) ** 2 for x in coords) / 0.005)


def measured(grid, alpha, sigma, u0=plume, times=TIMES):
    A = ff.FractionalDiffusion(grid, alpha, sigma, "spectral")
    return ff.solve(A, u0, times[-1], t_eval=times, backend="dense").u


@pytest.mark.parametrize("alpha", [0.1, 0.9, 1.6, 1.9999, 2])
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_clean_data(alpha, centering, boundary):
    grid = ff.Grid(48, boundary=boundary, centering=centering)
    profiles = measured(grid, alpha, 0.7)
    result = ff.fit(grid, TIMES, profiles)
    assert result.alpha == pytest.approx(alpha, rel=1e-9) and result.sigma == pytest.approx(0.7, rel=1e-9)
    assert gap(result.initial, profiles[0]) < 1e-10


def test_a_plate_with_times_in_any_order():
    grid = ff.Grid((20, 16), boundary=["dirichlet", "neumann"])
    result = ff.fit(grid, 5 + TIMES[::-1], measured(grid, 1.2, 2)[::-1])
    assert (result.alpha, result.sigma) == pytest.approx((1.2, 2), rel=1e-9)


@pytest.mark.parametrize(
    ("n", "alpha", "times", "level"),
    [(64, 1.5, TIMES, 0.01), pytest.param(400, 0.7, TIMES[::3], 0.03, marks=pytest.mark.thorough)],
)
@pytest.mark.thorough
def test_intervals_cover_the_truth(n, alpha, times, level):
    grid = ff.Grid(n)
    clean = measured(grid, alpha, 0.7, times=times)
    fits = [ff.fit(grid, times, clean + level * noise(clean.shape, seed)) for seed in range(200)]
    assert 0.9 <= np.mean([abs(f.alpha - alpha) < 1.96 * f.alpha_stderr for f in fits]) <= 0.99
    assert 0.9 <= np.mean([abs(f.sigma - 0.7) < 1.96 * f.sigma_stderr for f in fits]) <= 0.99
    assert np.mean([f.residual for f in fits]) == pytest.approx(level, rel=0.02)
    assert max(f.ordinary_p_value for f in fits) < 1e-6


@pytest.mark.filterwarnings("ignore:.*pattern:fastfrac.AccuracyWarning")
def test_intervals_hold_for_proportional_noise_in_odd_units():
    clean = measured(ff.Grid(64), 1.5, 0.7)
    fits = [ff.fit(ff.Grid(64, (0, 1e-6)), TIMES, clean * (1 + 0.05 * noise(clean.shape, seed))) for seed in range(100)]
    assert sum(bool(f.warnings) for f in fits) <= 3
    assert np.mean([abs(f.alpha - 1.5) < 1.96 * f.alpha_stderr for f in fits]) >= 0.85
    assert np.mean([f.sigma_interval[0] < 0.7e-9 < f.sigma_interval[1] for f in fits]) >= 0.85


def test_ordinary_diffusion_is_recognised():
    grid = ff.Grid(64)
    result = ff.fit(grid, TIMES, measured(grid, 2, 0.1) + 0.01 * noise((4, 64)))
    assert result.alpha <= 2 and result.ordinary_p_value > 0.05 and "not ruled out" in str(result)
    assert result.ordinary_sigma == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize(("metre", "second", "gram"), [(1e-6, 1e9, 1e-20), (1e5, 1e-7, 1e12)])
def test_units_do_not_matter(metre, second, gram):
    profiles = measured(ff.Grid(64), 1.5, 0.7) + 0.01 * noise((4, 64))
    base = ff.fit(ff.Grid(64), TIMES, profiles)
    other = ff.fit(ff.Grid(64, (metre, 2 * metre)), second * TIMES, gram * profiles)
    assert (other.alpha, other.alpha_stderr) == pytest.approx((base.alpha, base.alpha_stderr), rel=1e-7)
    assert other.sigma == pytest.approx(base.sigma * metre**base.alpha / second, rel=1e-6)
    assert other.residual == pytest.approx(gram * base.residual, rel=1e-9)


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda g: measured(g, 1.5, 0.7, lambda x: 1 + np.cos(2 * np.pi * x)), "cannot fix alpha"),
        (lambda g: measured(g, 1.5, 0.7) * np.exp(-3 * TIMES)[:, None], "mass"),
        (lambda g: [g.interpolate(u, g.x - t) for t, u in zip(TIMES, measured(g, 1.8, 0.05), strict=True)], "drift"),
    ],
)
def test_warnings(make, message, level):
    grid = ff.Grid(64)
    with pytest.warns(ff.AccuracyWarning) as caught:
        result = ff.fit(grid, TIMES, make(grid) + level * noise((4, 64)))
    assert any(message in warning for warning in result.warnings)
    assert [str(warning.message) for warning in caught] == list(result.warnings)


@pytest.mark.parametrize(
    ("times", "profiles", "message"),
    [
        ([1, 1], noise((2, 8)), "two different times"),
        ([0, 1], noise((8, 2)), "one profile per time"),
        ([0, 1], np.full((2, 8), np.nan), "NaN"),
        ([0, 1], np.full((2, 8), np.inf), "infinite"),
        ([0, 1], np.ones((2, 8)), "nothing to fit"),
    ],
)
def test_bad_arguments(times, profiles, message):
    with pytest.raises(ValueError, match=message):
        ff.fit(ff.Grid(8), times, profiles)


def test_the_command_fits_what_solve_wrote(command):
    model = "--alpha 1.3 --sigma 0.4 --scheme spectral --bounds -3,5 --boundary dirichlet"
    assert command(f"solve {model} --initial exp(-x^2) --t-end 2 --snapshots 3 -o u.csv") == 0
    summary = command.summary("fit --boundary dirichlet u.csv --plot fit.png")
    assert (summary["alpha"], summary["sigma"]) == pytest.approx((1.3, 0.4), rel=1e-9)
    assert command("fit u.csv") == 0
    assert "warning: the data contradicts the model" in command.err
