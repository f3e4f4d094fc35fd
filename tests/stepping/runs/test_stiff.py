"""Stiff reactions: the Rosenbrock method, and the move to it."""

import signal

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from support import gap, noise, operator

import fastfrac as ff

each_way = pytest.mark.parametrize("method", [None, "rosenbrock"])


def species(grid, sigmas, **others):
    return [ff.FractionalDiffusion(grid, 1.5, sigma, "centered", **others) for sigma in sigmas]


def binding(cells=128):
    grid = ff.Grid(cells)
    u0 = np.array([1.0 * (grid.x < 0.4), 0.7 * (grid.x >= 0.4), 0 * grid.x])
    reaction = lambda t, u: np.multiply.outer([-1e6, -1e6, 1e6], u[0] * u[1])  # noqa: E731
    return {"A": species(grid, [0.05, 0.02, 0.01]), "u0": u0, "t_end": 1, "reaction": reaction}


def robertson(cells=128):
    def reaction(t, u):
        first = 0.04 * u[0] - 1e4 * u[1] * u[2]
        second = 3e7 * u[1] ** 2
        return [-first, first - second, second]

    grid = ff.Grid(cells)
    u0 = np.array([1 + np.cos(np.pi * grid.x) / 2, 0 * grid.x, 0 * grid.x])
    return {"A": species(grid, [0.002, 0.001, 0.0005]), "u0": u0, "t_end": 100, "reaction": reaction}


def brusselator():
    def reaction(t, u):
        return [1 + u[0] ** 2 * u[1] - 4 * u[0], 3 * u[0] - u[0] ** 2 * u[1]]

    grid = ff.Grid(16)
    u0 = np.array([1 + np.sin(2 * np.pi * grid.x), 3 + 0 * grid.x])
    return {"A": species(grid, [0.02, 0.01]), "u0": u0, "t_end": 10, "reaction": reaction}


def oregonator():
    def reaction(t, u):
        a, b, c = u
        return [77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)]

    grid = ff.Grid(6)
    u0 = np.multiply.outer([1, 2, 3], 1 + grid.x / 50)
    return {"A": species(grid, [0.3, 0.1, 0.1]), "u0": u0, "t_end": 30, "reaction": reaction}


def ignition():
    def reaction(t, u):
        burning = np.exp(20) / 4 * u[0] * np.exp(-20 / u[1])
        return [-burning, burning]

    grid = ff.Grid(16)
    u0 = np.array([1 + 0 * grid.x, 1 + 0.05 * np.cos(np.pi * grid.x)])
    return {"A": species(grid, [0.2, 0.2]), "u0": u0, "t_end": 0.3, "reaction": reaction}


def by_radau(A, u0, t_end, reaction, source=lambda t: 0, t_eval=None):
    matrix = scipy.linalg.block_diag(*map(ff.dense.matrix, A if isinstance(A, list) else [A]))

    def rates(t, y):
        return matrix @ y + np.ravel(reaction(t, y.reshape(u0.shape))) + source(t)

    run = scipy.integrate.solve_ivp(rates, (0, t_end), u0.ravel(), "Radau", t_eval or [t_end], rtol=1e-9, atol=1e-12)
    return run.y.T.reshape(-1, *u0.shape)


def error_by_species(found, expected):
    return (np.abs(found - expected).max(axis=-1) / np.abs(expected).max(axis=-1)).max()


@each_way
@pytest.mark.parametrize(
    "job, masses",
    [(binding, [0.27407572, 0.29673197, 0.12436178]), (robertson, [0.618855078, 6.18936091e-6, 0.381138733])],
)
def test_reference_masses(job, masses, method):
    run = ff.solve(**job(), method=method)
    assert run.grid.integrate(run.final) == pytest.approx(masses, rel=3e-6)
    assert run.stats.method == "rosenbrock"
    assert run.parameters["method"] == (method or "exponential")
    assert run.stats.steps < 1000


@each_way
@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
def test_invariants_hold_and_nothing_runs_away_below_zero(rtol, method):
    job = binding()
    run = ff.solve(**job, rtol=rtol, method=method, t_eval=np.linspace(0, 1, 50))
    a, b, c = run.grid.integrate(run.u).T
    assert max(np.ptp(a + c), np.ptp(b + c)) < 1e-13
    assert run.u.min() > -10 * rtol
    assert c[-1] == pytest.approx(0.12436178, rel=rtol)


@pytest.mark.parametrize("job", [binding, robertson])
def test_the_error_follows_rtol(job):
    job = job(16)
    expected = by_radau(**job)
    for rtol in (1e-3, 1e-5, 1e-7):
        assert rtol / 100 < error_by_species(ff.solve(**job, rtol=rtol, method="rosenbrock").u, expected) < 10 * rtol


@each_way
@pytest.mark.parametrize("job", [brusselator, oregonator, ignition])
@pytest.mark.thorough
def test_classic_problems_agree_with_radau(job, method):
    assert error_by_species(ff.solve(**job(), method=method).u, by_radau(**job())) < 2e-5


@pytest.mark.parametrize("medium", [{}, {"sigma": lambda x: 0.1 + x, "drift": 0.3, "outlets": ["x+"]}])
def test_fixed_steps_are_of_third_order(medium):
    A = ff.FractionalDiffusion(ff.Grid(8), 1.5, **{"sigma": 0.1, **medium}, scheme="centered")
    job = {"A": A, "u0": 1 + A.grid.x, "t_end": 1, "reaction": lambda t, u: np.cos(3 * t) - u**2}
    expected = by_radau(**job, source=np.exp)
    runs = [ff.solve(**job, source=lambda t, x: np.exp(t), dt=dt, method="rosenbrock") for dt in (1 / 256, 1 / 512)]
    assert np.log2(gap(runs[0].u, expected) / gap(runs[1].u, expected)) == pytest.approx(3, abs=0.15)


def test_a_fixed_step_may_be_far_longer_than_the_reaction_takes():
    run = ff.solve(operator(8), 1, 1, reaction=lambda t, u: 1e8 * (np.cos(t) - u), dt=0.05, method="rosenbrock")
    assert gap(run.final, np.cos(1)) < 1e-6


def test_a_fixed_step_that_overshoots_zero_warns():
    with pytest.warns(ff.AccuracyWarning, match="overshoots 0"):
        ff.solve(operator(2), 1, 2, reaction=lambda t, u: -u / (1e-3 + u), dt=0.03, method="rosenbrock")


def test_a_reaction_that_is_not_finite_in_a_medium_is_named():
    A = ff.FractionalDiffusion(ff.Grid(8), 2, lambda x: 1 + x, "centered")
    with pytest.raises(ff.SolverError, match="reaction is not finite"):
        ff.solve(A, 1, 2, reaction=lambda t, u: np.where(t > 1, np.nan, -u), method="exponential")


def test_a_fixed_step_that_outruns_growth_warns():
    with pytest.warns(ff.AccuracyWarning, match="too long for the reaction"):
        ff.solve(operator(8), 1e-3, 1, reaction=lambda t, u: 50 * u * (1 - u), dt=0.25, method="rosenbrock")


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
def test_layers_with_wall_data_and_a_source(backend):
    grid = ff.Grid(24, (0, 2))
    A = ff.FractionalDiffusion(grid, 1.6, np.where(grid.x < 1, 0.6, 0.1), "centered", drift=0.6, outlets=["x+"])
    job = {"A": A, "u0": np.zeros(24), "t_end": 3, "reaction": lambda t, u: -u / (1e-3 + u), "t_eval": [0.7, 1.9, 3]}
    inlet = np.eye(24)[0] / grid.spacing[0]
    expected = by_radau(**job, source=lambda t: (1 + np.sin(3 * t)) * inlet + 0.1)
    run = ff.solve(**job, source=0.1, inflow={"x-": lambda t: 1 + np.sin(3 * t)}, rtol=1e-4, backend=backend)
    assert run.stats.method == "rosenbrock"
    assert gap(run.u, expected) < 2e-4 * expected.max()


def test_a_fast_equilibrium_of_species_that_spread_unequally():
    reaction = lambda t, u: np.multiply.outer([-1, 1], 1e7 * (u[0] ** 2 - u[1]))  # noqa: E731
    run = ff.solve(species(ff.Grid(16), [0.0125, 0.05]), [lambda x: 2 * x, 0], 200, reaction=reaction, rtol=1e-4)
    a = (np.sqrt(5) - 1) / 2
    assert gap(run.final, [[a], [a**2]]) < 1e-7
    assert run.stats.steps < 200


def test_a_wall_that_feeds_a_fast_reaction():
    A = operator(64, 2, scheme="centered", boundary="absorbing", bounds=(0, 1 / 16))
    job = {"A": A, "u0": np.zeros(64), "t_end": 0.6, "reaction": lambda t, u: -1e5 * u**2}
    expected = by_radau(**job, source=lambda t: (1 + np.sin(5 * t)) * 2 * 1024**2 * np.eye(64)[0])
    run = ff.solve(**job, wall_values={"x-": lambda t: 1 + np.sin(5 * t)}, rtol=1e-3, method="rosenbrock")
    assert gap(run.u, expected) < 1e-3
    assert run.stats.steps < 100


def test_a_batch_on_a_plate_with_complex_values():
    A = operator((6, 5), sigma=0.1, scheme="spectral", boundary=("absorbing", "periodic"))
    u0 = noise((2, 6, 5)) + 1j * noise((2, 6, 5), 1)
    rate = -1e5 + 3e4j
    run = ff.solve(A, u0, 1, reaction=lambda t, u: rate * (u - u0), method="rosenbrock", rtol=1e-4)
    matrix = ff.dense.matrix(A) + rate * np.eye(30)
    assert gap(run.final.reshape(2, 30).T, np.linalg.solve(matrix, rate * u0.reshape(2, 30).T)) < 1e-4


def test_a_run_that_is_not_stiff_is_left_as_it_is():
    job = {"A": operator(32, sigma=0.01, scheme="spectral"), "u0": lambda x: x, "t_end": 5}
    runs = [ff.solve(**job, reaction=lambda t, u: u * (1 - u), method=method) for method in (None, "exponential")]
    assert np.array_equal(runs[0].u, runs[1].u)
    assert runs[0].stats == runs[1].stats


def test_a_run_moves_back_when_the_stiffness_is_over():
    def reaction(t, u):
        return (t < 1) * 1e6 * (1 - u) + (t >= 1) * np.cos(5 * t) * u

    job = {"A": operator(8), "u0": 0, "reaction": reaction, "breakpoints": [1]}
    assert ff.solve(**job, t_end=1).stats.method == "rosenbrock"
    run = ff.solve(**job, t_end=20)
    assert run.stats.method == "exponential"
    assert gap(run.final, np.exp((np.sin(100) - np.sin(5)) / 5)) < 1e-4


def test_a_reaction_that_is_not_pointwise():
    job = {"A": operator(8, sigma=0), "u0": np.arange(8.0), "t_end": 0.1, "reaction": lambda t, u: 40 * (u.mean() - u)}
    run = ff.solve(**job, method="rosenbrock")
    assert run.stats.method == "exponential"
    assert gap(run.final, 3.5 + (np.arange(8) - 3.5) * np.exp(-4)) < 1e-5
    with pytest.raises(ff.SolverError, match="acts at each point alone"):
        ff.solve(**job, method="rosenbrock", dt=0.01)


@each_way
def test_an_interrupted_run_goes_on(method, tmp_path):
    job = robertson(16)
    whole = ff.solve(**job, method=method, t_eval=[1, 100])
    is_armed = [True]

    def reaction(t, u):
        if t > 30 and is_armed and is_armed.pop():
            signal.raise_signal(signal.SIGINT)
        return job["reaction"](t, u)

    again = {**job, "reaction": reaction, "method": method, "t_eval": [1, 100], "checkpoint": tmp_path / "work"}
    with pytest.raises(KeyboardInterrupt):
        ff.solve(**again)
    run = ff.solve(**again)
    assert (run.stats.method, run.stats.steps) == ("rosenbrock", whole.stats.steps)
    assert error_by_species(run.u, whole.u) < 1e-9


@pytest.mark.parametrize("options", [{}, {"method": "rosenbrock"}, {"method": "rosenbrock", "dt": 0.01}])
def test_cross_validation(options):
    A = operator(16, scheme="centered")
    assert ff.cross_validate(A, lambda x: 1 + x, 1, reaction=lambda t, u: 1e6 * (1 + t - u), **options).ok


def test_the_command_names_the_last_method(command):
    assert command("solve --alpha 2 --cells 8 --initial 0 --t-end 1 --reaction 1e9*(1-u)") == 0
    assert "rosenbrock" in command.out
