"""A Caputo derivative in time."""

import re

import numpy as np
import pytest
from pymittagleffler import mittag_leffler
from scipy.special import erfcx, gamma
from support import gap, noise

import fastfrac as ff
from fastfrac.stepping.algebra.scalar.mittag_leffler import MittagLeffler

F = ff.FractionalDiffusion
ONE_MODE = F(ff.Grid(1), 2, decay=3)


@pytest.mark.parametrize("count", [200, 20000])
def test_order_one_half(count):
    x = np.r_[0, 0.1, 300, np.geomspace(1e-12, 1e12, count), 30]
    gain = MittagLeffler(0.5)(-x, 1)[0]
    assert gap(gain / erfcx(x), 1) < 1e-12 and gain[-1] == pytest.approx(0.0187958888614168, abs=1e-15)


@pytest.mark.parametrize("order", [0.05, 0.3, 0.6, 0.8, 0.95, 0.999])
def test_against_an_outside_implementation(order):
    real = -np.r_[0, np.geomspace(1e-8, 1e12, 150)]
    travelling = np.outer(np.geomspace(1e-3, 1e3, 40), np.exp(1j * np.pi * np.array([0.5, -0.55, 0.7, 0.9, 1]))).ravel()
    for z in (real, travelling):
        for found, second in zip(MittagLeffler(order)(z, 1), (1, order + 1), strict=True):
            assert gap(found, mittag_leffler(z, order, second)) < 1e-12


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
def test_one_wave_needs_no_steps(backend):
    A = F(ff.Grid(32), 1.5, scheme="spectral")
    run = ff.solve(A, np.cos(np.pi * A.grid.x), 3, t_start=2, source=2, time_order=0.8, backend=backend)
    assert gap(run.final, 0.0502237397175748 * np.cos(np.pi * A.grid.x) + 2 / gamma(1.8)) < 1e-12
    assert run.stats.evaluations == 0 and run.parameters["time_order"] == 0.8


@pytest.mark.parametrize("backend", ["auto", "dense"])
@pytest.mark.parametrize(("steps", "expected"), [(100, 0.160428243446452), (400, 0.159884138022339)])
def test_implicit_euler(steps, expected, backend):
    assert gap(ff.solve(ONE_MODE, 1, 1, dt=1 / steps, time_order=0.6, backend=backend).final, expected) < 1e-12


@pytest.mark.parametrize("time_order", [0.05, 0.5, 0.999])
def test_the_compressed_history_is_the_whole_one(time_order):
    fast, whole = (
        ff.solve(ONE_MODE, 1, 3, dt=1e-3, source=lambda t, x: np.sin(9 * t), time_order=time_order, backend=b).u
        for b in ("auto", "dense")
    )
    assert gap(fast, whole) < 1e-11


@pytest.mark.parametrize(("method", "order"), [("implicit-euler", 1), ("crank-nicolson", 2)])
@pytest.mark.parametrize("time_order", [0.3, 0.8])
@pytest.mark.parametrize(("boundary", "drift"), [("dirichlet-neumann", 0), ("periodic", 2)])
def test_orders_on_rough_data(method, order, time_order, boundary, drift):
    A = F(ff.Grid(200, boundary=boundary), 1.5, 0.3, "centered", drift=drift)
    job = {
        "source": noise(200, 1),
        "time_order": time_order,
        "t_eval": [0.7013, 1],
        "wall_values": {} if drift else {"x-": 1},
    }
    exact = ff.solve(A, noise(200), 1, **job).u
    coarse, fine = (
        np.abs(ff.solve(A, noise(200), 1, dt=dt, method=method, **job).u - exact).max(axis=1) for dt in (0.02, 0.005)
    )
    assert gap(np.log2(coarse / fine) / 2, order) < 0.3 and np.log2(coarse / fine)[1] / 2 == pytest.approx(
        order, abs=0.06
    )


@pytest.mark.parametrize(("method", "order"), [("implicit-euler", 1), ("crank-nicolson", 2)])
def test_orders_with_a_reaction(method, order):
    exact = mittag_leffler(-4.0, 0.6, 1).real
    job = {"reaction": lambda t, u: -u, "time_order": 0.6, "method": method}
    coarse, fine = (gap(ff.solve(ONE_MODE, 1, 1, dt=1 / n, **job).final, exact) for n in (400, 800))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", ["implicit-euler", "crank-nicolson"])
def test_an_unstable_step_names_a_stable_one(method):
    A, job = F(ff.Grid(8), 2), {"reaction": lambda t, u: -12 * u, "time_order": 0.7, "method": method}
    with pytest.warns(ff.AccuracyWarning, match="too long for the reaction") as caught:
        assert abs(ff.solve(A, 1, 2, dt=0.1, **job).final).max() > 1
    dt = float(str(caught[0].message).split("use dt=")[1].split()[0])
    assert gap(ff.solve(A, 1, 2, dt=dt, **job).final, mittag_leffler(-12 * 2**0.7, 0.7, 1).real) < 1e-3
    assert ff.solve(A, 1, 2, dt=0.1, **job | {"reaction": lambda t, u: 2 * u}).final.min() > 100  # true growth


def test_order_one_changes_nothing():
    A = F(ff.Grid(16), 1.5, scheme="centered")
    for job in ({}, {"dt": 0.03}, {"reaction": lambda t, u: -(u**3)}):
        assert gap(ff.solve(A, noise(16), 0.1, time_order=1, **job).u, ff.solve(A, noise(16), 0.1, **job).u) == 0


def test_steps_are_made_equal():
    run = ff.solve(ONE_MODE, 1, 1, dt=0.010001, time_order=0.6)
    assert run.parameters["dt"] == 0.01 and gap(run.final, 0.160428243446452) < 1e-12


@pytest.mark.parametrize("time_order", [0, 1.5, "half"])
def test_bad_orders(time_order):
    with pytest.raises((TypeError, ValueError), match="time_order must be"):
        ff.solve(ONE_MODE, 1, 1, time_order=time_order)


def quoted(caught):
    """The error and the dt that the one warning names."""
    (warning,) = caught
    return map(float, re.search(r"about (\S+),.*use dt=(\S+)", str(warning.message)).groups())


@pytest.mark.parametrize(
    ("method", "time_order", "t"),
    [
        ("crank-nicolson", 0.5, 0.01),
        ("crank-nicolson", 0.5, 0.02),
        ("crank-nicolson", 0.9, 0.05),
        ("implicit-euler", 0.5, 0.004),
    ],
)
def test_an_early_output_of_a_point_release(method, time_order, t):
    A, release = F(ff.Grid(200), 2, 0.1, "centered"), 200.0 * (np.arange(200) == 100)
    exact = ff.solve(A, release, t, time_order=time_order).final
    job = {"reaction": lambda t, u: 0 * u, "time_order": time_order, "method": method, "t_eval": [t]}
    with pytest.warns(ff.AccuracyWarning, match="not yet settled") as caught:
        run = ff.solve(A, release, 0.1, dt=0.01, **job)
    error, dt = quoted(caught)
    assert error == pytest.approx(gap(run.final, exact), rel=0.1)
    assert gap(ff.solve(A, release, 0.1, dt=dt, **job).final, exact) < 0.02 * exact.max()


@pytest.mark.parametrize(("boundary", "drift"), [("neumann", 0), ("periodic", 0.3)])
def test_early_outputs_of_smooth_data_are_quiet(boundary, drift):
    A = F(ff.Grid(64, boundary=boundary), 1.5, 0.1, "centered", drift=drift)
    u0, job = 1 + np.cos(2 * np.pi * A.grid.x), {"time_order": 0.5, "t_eval": np.linspace(0, 0.1, 11)}
    run = ff.solve(A, u0, 0.1, dt=0.01, method="crank-nicolson", reaction=lambda t, u: 0 * u, **job)
    assert gap(run.u, ff.solve(A, u0, 0.1, **job).u) < 0.03


@pytest.mark.parametrize(("method", "rate"), [("crank-nicolson", 2.8), ("implicit-euler", 4.3)])
def test_a_reaction_near_the_limit_of_stability(method, rate):
    A, job = F(ff.Grid(8), 2), {"reaction": lambda t, u: -rate * u, "time_order": 0.5, "method": method}
    with pytest.warns(ff.AccuracyWarning, match="swing about the solution") as caught:
        run = ff.solve(A, 1, 1, dt=0.1, **job)
    error, dt = quoted(caught)
    assert error == pytest.approx(gap(run.final, erfcx(rate)), rel=0.2)
    assert gap(ff.solve(A, 1, 1, dt=dt, **job).final, erfcx(rate)) < 2e-3
    # By a late output the swings have died away.
    assert gap(ff.solve(A, 1, 25, dt=0.1, **job).final, erfcx(5 * rate)) < 1e-3
