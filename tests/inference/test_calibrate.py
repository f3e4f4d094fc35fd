"""calibrate, and fit --release."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import levy_stable, norm
from support import gap, noise

import fastfrac as ff

F = ff.FractionalDiffusion
TRUTH = {"alpha": 1.5, "sigma": 0.3, "drift": 1.0, "skew": -0.6, "scale": 3.0}
T, X = np.linspace(2, 24, 23)[:, None], np.array([6.0, 12.0])
RING = ff.Grid(96, (-12, 36), "periodic", "node")


@cache
def stable():
    return 3 * levy_stable.pdf(X, 1.5, -0.6, loc=T, scale=(0.3 * T) ** (1 / 1.5))


def measured(A, u0, t=T, x=(X,), **job):
    return A.grid.interpolate(ff.solve(A, u0, t.max(), t_eval=t.ravel(), backend="dense", **job).u, *x)


@pytest.mark.parametrize(("length", "time", "amount"), [(1, 1, 1), (1e-7, 1e9, 1e-12)])
@pytest.mark.parametrize(("alpha", "sigma", "drift"), [(2, 300, -5), (0.6, 1e-5, 0)])
def test_five_parameters_from_a_poor_guess_in_any_units(alpha, sigma, drift, length, time, amount):
    grid = ff.Grid(1024, (-128 * length, 128 * length), "periodic", "node")
    guess = F(grid, alpha, sigma * length**alpha / time, "spectral", drift=drift * length / time)
    result = ff.calibrate(guess, grid.point(0), T * time, X * length, stable() * amount, free=list(TRUTH))
    units = [1, length ** result.values["alpha"] / time, length / time, 1, amount * length]
    assert np.divide(list(result.values.values()), units) == pytest.approx(list(TRUTH.values()), rel=1e-3)
    assert result.A.skew == result.values["skew"] and result.ordinary_residual > 100 * result.residual
    assert gap(pickle.loads(pickle.dumps(result)).predict(T * time, X * length) / amount, stable()) < 1e-4


@pytest.mark.thorough
def test_intervals_cover_the_truth():
    A, names = F(RING, 1.5, 0.3, "spectral", drift=1.0), ["alpha", "sigma", "drift"]
    clean = measured(A, RING.point(0))
    fits = [
        ff.calibrate(A, RING.point(0), T, X, clean + 0.004 * noise(clean.shape, seed), free=names)
        for seed in range(200)
    ]
    for name in names:
        assert 0.9 <= np.mean([f.intervals[name][0] < TRUTH[name] < f.intervals[name][1] for f in fits]) <= 0.99
    assert max(f.ordinary_p_value for f in fits) < 0.01


def test_a_column_with_an_inflow_and_gaps():
    def column(sigma, drift):
        return F(ff.Grid(24, (0, 12)), 2, sigma, "centered", drift=drift, outlets=["x+"])

    t, job = np.array([2.0, 4, 6, 8, 12]), {"inflow": {"x-": lambda t: 0.6 * (t < 2)}, "dt": 1}
    with pytest.warns(ff.AccuracyWarning, match="cannot place a jump"):
        u = ff.solve(column(0.6, 0.6), 0, 12, t_eval=t, backend="dense", **job).u[:, [4, 9]]
    u[1, 1] = np.nan
    with pytest.warns(ff.AccuracyWarning, match="cannot place a jump") as warned:
        result = ff.calibrate(column(9, 0), 0, t[:, None], [2.25, 4.75], u, free="sigma,drift", **job)
    assert len(warned) == 1
    assert result.values == pytest.approx({"sigma": 0.6, "drift": 0.6}, rel=1e-7)


def test_a_plate(tmp_path):
    grid = ff.Grid((16, 12), (0, 8), ["periodic", "dirichlet"])
    u0, x, t = grid.point(3, 4), (np.array([4.1, 5, 2, 3]), np.array([4, 5.5, 3, 2])), T[:8] / 3
    u = measured(F(grid, 1.7, (0.5, 0.2), "spectral", decay=0.1), u0, t, x, source=0.01)
    result = ff.calibrate(F(grid, 2, (1, 2), "spectral"), u0, t, x, u, free=["alpha", "sigma", "decay"], source=0.01)
    assert result.values["sigma"] == pytest.approx((0.5, 0.2)) and result.values["decay"] == pytest.approx(0.1)
    assert len(result.intervals["sigma"]) == 2 and len(result.plot(tmp_path / "fit.png").axes) == 4


def test_a_memory_and_a_factor_on_layers():
    u = measured(F(RING, 2, 4, "spectral"), RING.point(0), time_order=0.7)
    result = ff.calibrate(F(RING, 2, 1, "spectral"), RING.point(0), T, X, u, free=["sigma", "time_order"])
    assert result.values == pytest.approx({"sigma": 4, "time_order": 0.7}) and result.ordinary_p_value < 1e-9
    grid = ff.Grid(8)
    u = ff.solve(F(grid, 1.5, 0.2 + 0.2 * grid.x, "centered"), grid.x, 0.5, backend="dense").final
    assert ff.calibrate(F(grid, 1.5, 1 + grid.x, "centered"), grid.x, 0.5, grid.x, u, free=["sigma"]).values[
        "sigma"
    ] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("true", "free", "errors", "words"),
    [
        ({"alpha": 2}, "sigma,drift,decay", None, "decay ends on its lower bound, 0"),
        ({"alpha": 1.5, "skew": -1}, "sigma,drift", None, "pattern"),
        ({"alpha": 2, "decay": 0.1}, "sigma,drift,scale", None, "mass may be lost"),
        ({"alpha": 2}, "sigma,drift", 1e-5, "times the errors given"),
        ({"alpha": 2}, "sigma,drift,skew", None, "cannot fix skew"),
    ],
)
def test_warnings(true, free, errors, words):
    u = measured(F(RING, sigma=0.3, scheme="spectral", drift=1, **true), RING.point(0))
    u = 1.001 * u + 1e-4 * noise((23, 2), 3)
    with pytest.warns(ff.AccuracyWarning) as caught:
        result = ff.calibrate(F(RING, 2, 1, "spectral"), RING.point(0), T, X, u, free=free, errors=errors)
    assert any(words in message for message in result.warnings) and result.warnings == tuple(
        str(w.message) for w in caught
    )


def test_one_wave_cannot_separate_alpha_and_sigma():
    A = F(ff.Grid(16), 1.5, 0.01, "spectral")
    with pytest.warns(ff.AccuracyWarning, match="cannot separate alpha and sigma"):
        result = ff.calibrate(A, np.cos(np.pi * A.grid.x), T, 0, np.exp(-0.1 * T))
    assert result.stderr["alpha"] == np.inf and result.intervals["alpha"][1] == 2


def test_errors_weigh_the_data():
    A = F(RING, 1.5, 0.3, "spectral", drift=1.0)
    u = measured(A, RING.point(0)) + [0, 1] * noise((23, 2))
    result = ff.calibrate(A, RING.point(0), T, X, u, errors=[1e-6, 1])
    assert result.values["alpha"] == pytest.approx(1.5, abs=1e-6) and 1e-7 < result.stderr["alpha"] < 1e-4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"free": ["beta"]}, "unknown name in free"),
        ({"free": ["skew"]}, "reflection reverses"),
        ({"t": [1, 2]}, "do not broadcast"),
        ({"u": [[3], [2], [1]]}, "a value for each"),
        ({"x": 3}, "outside the grid's bounds"),
        ({"t_start": 1.5}, "before the start"),
        ({"u": [np.nan, 1, 1]}, "2 measurements cannot fix 2"),
        ({"errors": 0}, "positive"),
        ({"u0": np.ones((2, 8))}, "one real field"),
        ({"t_end": 3}, "takes no t_end"),
        ({"free": ["time_order"], "reaction": lambda t, u: u}, "give dt"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ff.calibrate(
            F(ff.Grid(8), 1.5, scheme="spectral"),
            **{"u0": np.arange(8), "t": [1, 2, 3], "x": 0.5, "u": [3, 2, 1]} | change,
        )


def write_table(u):
    rows = np.c_[(T + 0 * X).ravel(), (X + 0 * T).ravel() + 100, u.ravel()]
    np.savetxt("curve.csv", np.r_[[[0, 106, 0]], rows], delimiter=",", header="t (h),x (m),c (mg/L)", comments="")


def test_a_release_on_an_open_line(command):
    write_table(stable())
    summary = command.summary("fit curve.csv --release 100 --plot fit.svg")
    assert {name: summary[name] for name in TRUTH} == pytest.approx(TRUTH, rel=2e-5)
    assert summary["warnings"] == [] and "c (mg/L)" in Path("fit.svg").read_text()
    assert "--release X" in command.error("fit curve.csv") and "add --release" in command.error(
        "fit curve.csv --free alpha"
    )


def test_a_release_beside_a_wall(command):
    write_table(sum(norm.pdf(X, place, np.sqrt(4 * T)) for place in (0, -2)))
    summary = command.summary("fit curve.csv --release 100 --bounds 99,160 --free sigma")
    assert (summary["alpha"], summary["sigma"], summary["scale"]) == pytest.approx((2, 2, 1), rel=3e-3)


def test_a_background_hides_no_contradiction():
    u = measured(F(RING, 1.6, 0.3, "spectral", drift=1, decay=0.05), RING.point(0)) + 293
    with pytest.warns(ff.AccuracyWarning, match="contradicts"):
        ff.calibrate(F(RING, 2, 1, "spectral"), RING.point(0) + 293, T, X, u, free="alpha,sigma,drift")


def test_a_faint_background_does_not_rule_out_ordinary_diffusion():
    u = norm.pdf(X, T, np.sqrt(0.6 * T)) + 0.002 * (1 + noise((23, 2), 0))
    with pytest.warns(ff.AccuracyWarning, match="add background"):
        result = ff.calibrate(F(RING, 2, 1, "spectral"), RING.point(0), T, X, u, free="alpha,sigma,drift,scale")
    assert result.intervals["alpha"][1] < 2 and result.ordinary_p_value > 0.01


def test_proportional_noise_is_no_pattern():
    grid, t = ff.Grid(256, (-60, 68), "periodic"), np.linspace(2, 30, 30)[:, None]
    A, x = F(grid, 1.6, 0.3, "spectral", drift=1.1), np.array([8, 16.0])
    clean = measured(A, grid.point(0), t, (x,))
    for seed in (11, 14, 63, 103, 105, 112):
        assert not ff.calibrate(
            A, grid.point(0), t, x, clean * (1 + 0.1 * noise((30, 2), seed)), free="alpha,sigma,drift"
        ).warnings


def test_long_steps_that_bias_the_fit():
    u = norm.pdf(X, T, np.sqrt(2 * T)) + 0.002 * noise((23, 2))
    with pytest.warns(ff.AccuracyWarning, match="dt=0.25 is too long.* sigma"):
        result = ff.calibrate(F(RING, 2, 1, "spectral"), RING.point(0), T, X, u, free="sigma,drift", dt=0.25)
    assert result.intervals["sigma"][1] < 1


def test_a_value_that_is_given_stays_fixed(command):
    write_table(norm.pdf(X, T, np.sqrt(0.6 * T)))
    summary = command.summary("fit curve.csv --release 100 --alpha 2")
    assert summary["free"] == ["sigma", "drift", "scale"] and summary["sigma"] == pytest.approx(0.3)


def test_a_steady_loss_of_mass_under_much_noise():
    grid, t = ff.Grid(64, (-20, 20), "periodic"), np.linspace(1, 6, 6)
    u = ff.solve(F(grid, 1.5, 1, "spectral", decay=0.15), grid.point(0), 6, t_eval=t).u
    u = u + np.random.default_rng(0).normal(0, 0.025, u.shape)
    with pytest.warns(ff.AccuracyWarning, match="mass may be lost"):
        result = ff.calibrate(F(grid, 1.5, 1, "spectral"), grid.point(0), t[:, None], grid.x, u, free="sigma,scale")
    assert np.isnan(result.ordinary_p_value)
