"""calibrate with storage, fluxes, the user's own parameters, and honest uncertainties."""

import warnings

import numpy as np
import pytest
from inference.test_line import STEP_RESPONSES, TIMES
from scipy import stats
from support import gap, noise

import fastfrac as ff

F = ff.FractionalDiffusion
RING = ff.Grid(128, (-12, 36), "periodic", "node")
T = np.linspace(1, 16, 80)
PLUME = stats.norm.pdf(6, T, np.sqrt(T))  # sigma 0.5 and drift 1


def column(cells, sigma=0.05, drift=1, length=3, **grid):
    return F(ff.Grid(cells, (0, length), **grid), 2, sigma, "centered", drift=drift, outlets=["x+"])


def on_the_ring(u, **options):
    return ff.calibrate(F(RING, 2, 1, "spectral", drift=0.8), RING.point(0), T, 6, u, **options)


def logger_noise(seed, correlation):
    values = noise(len(T), seed)
    for index in range(1, len(T)):
        values[index] = correlation * values[index - 1] + np.sqrt(1 - correlation**2) * values[index]
    return 0.002 * values


@pytest.mark.parametrize("centering", ["cell", "node"])
@pytest.mark.parametrize("memory, flux, _", STEP_RESPONSES)
def test_flux_concentrations(memory, flux, _, centering):
    A = column(3000, centering=centering)
    found = ff.calibrate(A, 0, TIMES, 1, flux, free=["scale"], observe="flux", inlet={"x-": 1}, **memory)
    assert gap(found.predict(TIMES, 1), flux) < 5e-6


@pytest.mark.parametrize("boundary, scheme, tolerance", [("periodic", "spectral", 4e-4), ("neumann", "centered", 3e-3)])
def test_the_flux_of_long_jumps(boundary, scheme, tolerance):
    t = np.linspace(1, 4, 7)
    flux = stats.levy_stable.pdf(2, 1.7, 0, loc=t, scale=(0.3 * t) ** (1 / 1.7)) * (1 + (2 - t) / (1.7 * t))
    A = F(ff.Grid(2048, (-60, 68), boundary), 1.7, 0.3, scheme, drift=1)
    with warnings.catch_warnings(action="ignore", category=ff.AccuracyWarning):  # of the grid
        found = ff.calibrate(A, A.grid.point(0), t, 2, flux, free=["scale"], observe="flux")
    assert gap(found.predict(t, 2), flux) < tolerance


def test_storage_behind_an_inlet_that_follows_the_drift():
    t = np.linspace(0.2, 5, 25)
    job = {"inlet": {"x-": lambda t: t < 1}}
    u = ff.solve(column(60, 0.1, 1.3), 0, 5, t_eval=t, storage=ff.Storage(0.5, 2), backend="dense", **job).u[:, 20]
    free = ["sigma", "drift", "capacity", "storage_rate"]
    found = ff.calibrate(column(60, 0.3, 0.6), 0, t, 1.025, u, free=free, storage=ff.Storage(0.2, 5), **job)
    assert list(found.values.values()) == pytest.approx([0.1, 1.3, 0.5, 2], rel=1e-3)
    assert found.ordinary_p_value < 1e-9


def test_own_parameters_beside_built_in_ones():
    def model(place, rate):
        return {"u0": lambda x: stats.norm.pdf(x, place), "A": F(RING, 2, 1, "spectral", drift=1, decay=rate)}

    t = T[:, None]
    u = np.exp(-0.1 * t) * stats.norm.pdf([4, 9], t - 1.5, np.sqrt(1 + t))
    own = {"model": model, "guess": {"place": 0, "rate": 1}, "limits": {"rate": (0, None)}}
    found = ff.calibrate(F(RING, 2), 0, t, [4, 9], u, free=["sigma"], **own)
    assert found.values == pytest.approx({"sigma": 0.5, "place": -1.5, "rate": 0.1}, rel=1e-4)
    assert found.A.decay == found.values["rate"] and found.covariance.shape == (3, 3)


def test_a_function_of_the_state_and_a_limit_that_is_reached():
    t = np.linspace(0.1, 2, 9)
    job = {"observe": np.mean, "model": lambda k: {"reaction": lambda t, u: -k * u**2}, "guess": {"k": 1}}
    found = ff.calibrate(F(ff.Grid(2), 2), 1, t, None, 1 / (1 + 3 * t), **job)
    assert found.values == pytest.approx({"k": 3}, rel=1e-4) and found.predict(3) == pytest.approx(0.1, rel=1e-4)
    with pytest.warns(ff.AccuracyWarning) as caught:
        ff.calibrate(F(ff.Grid(2), 2), 1, t, None, 1 / (1 + 3 * t), limits={"k": (0, 2)}, **job)
    assert "k ends on its upper bound, 2" in str(caught[0].message)


def test_linear_parameters_have_the_covariance_and_band_of_a_regression():
    u = 3 * PLUME + 0.2 + 0.002 * noise(80)
    A = F(RING, 2, 0.5, "spectral", drift=1)
    found = ff.calibrate(A, RING.point(0), T, 6, u, free=["background", "scale"])
    line, covariance = np.polyfit(PLUME, u, 1, cov=True)
    assert list(found.values.values()) == pytest.approx(line, rel=1e-5)
    assert found.covariance == pytest.approx(covariance, rel=1e-4)
    assert found.aic == pytest.approx(80 * np.log(found.residual**2) + 4)
    low, high = found.band(T[20], 6, level=0.8)
    row = np.array([PLUME[20], 1])
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.9, 78) * np.sqrt(row @ covariance @ row), rel=1e-4)


@pytest.mark.filterwarnings("ignore::fastfrac.AccuracyWarning")
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_intervals_and_bands_cover_under_correlated_noise(correlation):
    fits = [on_the_ring(PLUME + logger_noise(seed, correlation), free="sigma,drift") for seed in range(120)]
    intervals = [fit.intervals["sigma"] for fit in fits]
    assert 0.9 <= np.mean([low < 0.5 < high for low, high in intervals]) < 0.99
    assert 0.9 <= np.mean([low < PLUME[20] < high for low, high in (fit.band(T[20], 6) for fit in fits)]) < 0.99
    assert np.mean([bool(fit.warnings) for fit in fits]) < 0.1
    assert all(np.sqrt(np.diag(fit.covariance)) == pytest.approx(list(fit.stderr.values())) for fit in fits)


def test_a_background_is_reported_and_can_be_fitted():
    u = PLUME + 0.02 * PLUME.max() + 0.001 * noise(80)
    with pytest.warns(ff.AccuracyWarning) as caught:
        on_the_ring(u, free="alpha,sigma,drift,scale")
    assert any("add background" in str(warning.message) for warning in caught)
    low, high = on_the_ring(u, free="sigma,drift,scale,background").intervals["background"]
    assert low < 0.02 * PLUME.max() < high


@pytest.mark.parametrize("holds_an_array", [False, True])
def test_the_error_of_the_scheme_is_reported(holds_an_array):
    grid = ff.Grid(300, (0, 20))
    t = np.linspace(1, 10, 40)
    u = stats.norm.pdf(10, 5 + t, np.sqrt(t)) + 0.002 * noise(40)
    job = {"free": "sigma,drift"}
    if holds_an_array:
        job |= {"source": lambda t, x: np.zeros(300), "dt": 1, "method": "crank-nicolson"}
    with pytest.warns(ff.AccuracyWarning) as caught:
        ff.calibrate(F(grid, 2, 1, drift=1), grid.point(5), t[::4], 10, u[::4], **job)
    assert any("grunwald scheme, moves sigma" in str(warning.message) for warning in caught)


def test_a_fine_grid_gives_no_warning():
    A = F(ff.Grid(600, (-10, 20)), 2, 1, "centered", drift=1)
    assert not ff.calibrate(
        A, A.grid.point(0), T[::4], 6, (PLUME + 0.002 * noise(80))[::4], free="sigma,drift"
    ).warnings


@pytest.mark.parametrize("alpha, skew", [(1.02, -1), (1.05, 0.7), (1.1, -0.5), (1.2, 1)])
def test_a_skew_near_alpha_1(alpha, skew):
    grid = ff.Grid(1024, (-30, 34), "periodic", "node")
    true = F(grid, alpha, 0.3, "spectral", drift=1 - 0.3 * skew * np.tan(alpha * np.pi / 2), skew=skew)
    u = ff.solve(true, grid.point(0), 16, t_eval=T).u[:, 576]
    with warnings.catch_warnings(action="ignore", category=ff.AccuracyWarning):  # a skew of 1 is a bound
        found = ff.calibrate(F(grid, 2, 1, "spectral"), grid.point(0), T, 6, u, free="alpha,sigma,drift,skew,scale")
    assert (found.values["alpha"], found.values["skew"]) == pytest.approx((alpha, skew), abs=1e-3)


def test_a_mark_for_a_gap():
    with pytest.warns(ff.AccuracyWarning, match=r"u\[7\] is -9999"):
        found = on_the_ring(np.where(np.arange(80) == 7, -9999, PLUME), free="sigma,drift")
    assert found.values["sigma"] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"observe": "mass"}, "unknown observe"),
        ({"observe": np.mean}, "x must be None"),
        ({"x": None}, "x must be None"),
        ({"x": None, "observe": np.sin}, "one real number"),
        ({"observe": "flux"}, "needs a drift"),
        ({"A": F(ff.Grid(8, boundary="absorbing"), 1.5, drift=1), "observe": "flux"}, "no absorbing wall"),
        ({"guess": {"k": 1}}, "both a function and a guess"),
        ({"model": lambda sigma: {}, "guess": {"sigma": 1}}, "built in"),
        ({"model": lambda j: {}, "guess": {"k": 1}}, "must take the names"),
        ({"model": lambda k: k, "guess": {"k": 1}}, "must return a dict"),
        ({"model": lambda k: {"sigma": k}, "guess": {"k": 1}}, "unknown argument that model returns"),
        ({"model": lambda k: {"A": F(ff.Grid(4), 2)}, "guess": {"k": 1}}, "on the grid"),
        ({"model": lambda k: {}, "guess": {"k": 1}, "limits": {"k": (2, 3)}}, "around its guess"),
        ({"limits": {"sigma": (0, 1)}}, "only your own"),
        ({"free": ["capacity"]}, "storage needs"),
    ],
)
def test_bad_input(change, words):
    job = {"A": F(ff.Grid(8), 1.5, scheme="spectral"), "u0": np.arange(8), "t": [1, 2, 3], "x": 0.5, "u": [3, 2, 1]}
    with pytest.raises((TypeError, ValueError), match=words):
        ff.calibrate(**job | change)
