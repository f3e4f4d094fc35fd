"""Steady states with a reaction, a guess or a mass."""

import numpy as np
import pytest
import scipy.optimize
from support import gap, operator

import fastfrac as ff

ABSORBING = operator(1001, 2, scheme="centered", boundary="absorbing", centering="node")
CLOSED = operator(32, 1.5, 0.1, "centered")


@pytest.mark.parametrize("backend", ["auto", "dense"])
def test_bratu(backend):
    u = ff.steady_state(ABSORBING, reaction=lambda t, u: 3 * np.exp(u), backend=backend)
    assert u[500] == pytest.approx(0.640147, abs=2e-6)


def test_a_guess_picks_the_unstable_branch():
    theta = scipy.optimize.brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), 5, 10)
    u = ff.steady_state(ABSORBING, reaction=lambda t, u: 3 * np.exp(u), guess=lambda x: 2 * np.sin(np.pi * x))
    assert u[500] == pytest.approx(2 * np.log(np.cosh(theta / 4)), abs=1e-5)


@pytest.mark.parametrize(
    "A, reaction, cause",
    [(ABSORBING, lambda t, u: 4 * np.exp(u), "blows up"), (CLOSED, lambda t, u: np.exp(-u), "never settles")],
)
def test_there_may_be_none(A, reaction, cause):
    with pytest.raises(ff.SolverError, match=f"no steady state.*{cause}.*Try a guess"):
        ff.steady_state(A, reaction=reaction)


@pytest.mark.parametrize("guess, expected", [(0, 0), (0.01, 1), (0.1, 1), (0.5, 1), (30, 1)])
def test_a_far_guess_ends_where_a_run_would(guess, expected):
    assert gap(ff.steady_state(CLOSED, reaction=lambda t, u: u * (1 - u), guess=guess), expected) < 1e-10


def test_each_member_of_a_batch_finds_its_own():
    u = ff.steady_state(CLOSED, reaction=lambda t, u: u * (1 - u) * (u - 0.3), guess=np.outer([0.15, 0.6], np.ones(32)))
    assert gap(u, [[0], [1]]) < 1e-10


def test_the_centre_of_an_oscillation():
    def brusselator(t, u):
        return [1 + u[0] ** 2 * u[1] - 4 * u[0], 3 * u[0] - u[0] ** 2 * u[1]]

    assert gap(ff.steady_state([CLOSED, CLOSED], reaction=brusselator, guess=[2, 1]), [[1], [3]]) < 1e-9


def test_what_a_reaction_conserves_comes_from_the_guess():
    def binding(t, u):
        return np.multiply.outer([-1, -1, 1], 1e6 * u[0] * u[1] - 1e3 * u[2])

    A = [operator(32, 1.5, sigma, "centered") for sigma in (0.05, 0.02, 0.01)]
    u = ff.steady_state(A, reaction=binding, guess=[lambda x: x < 0.5, lambda x: 0.6 * (x > 0.5), 0])
    c = min(np.roots([1, -0.801, 0.15]))
    assert gap(u, [[0.5 - c], [0.3 - c], [c]]) < 1e-9


@pytest.mark.parametrize("backend", ["auto", "scipy"])
def test_a_dead_core_in_a_layered_column(backend):
    grid = ff.Grid(130, (0, 12))
    A = ff.FractionalDiffusion(grid, 1.6, np.where(grid.x < 5, 0.6, 0.1), "centered", drift=0.6, outlets=["x+"])
    u = ff.steady_state(A, reaction=lambda t, u: -u / (0.01 + u), inflow={"x-": 2}, backend=backend)
    assert u.min() > 0
    assert gap(ff.dense.matrix(A) @ u + 2 * np.eye(130)[0] / grid.spacing[0], u / (0.01 + u)) < 1e-9


def test_wall_values_on_a_plate_in_single_precision():
    A = operator((65, 5), 2, scheme="centered", boundary=("absorbing", "neumann"), centering="node")
    guess = np.zeros((65, 5), np.float32)
    u = ff.steady_state(A, reaction=lambda t, u: -4 * u, wall_values={"x+": 1}, guess=guess)
    assert u.dtype == np.float32
    assert gap(u.T, np.sinh(2 * A.grid.axes[0]) / np.sinh(2)) < 2e-5


def test_a_reaction_that_is_not_pointwise():
    u = ff.steady_state(CLOSED, reaction=lambda t, u: u * (2 - u.mean()), guess=lambda x: 1 + x)
    assert gap(u, 2) < 1e-8


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
def test_mass_picks_the_balance_of_drift_and_diffusion(backend):
    A = ff.FractionalDiffusion(ff.Grid(800, (-8, 8)), 2, 1, "centered", drift=lambda x: -x)
    normal = np.exp(-(A.grid.x**2) / 2) / np.sqrt(2 * np.pi)
    assert gap(ff.steady_state(A, mass=1, backend=backend), normal) < 3e-5
    assert gap(ff.steady_state(A, guess=1 / 8, backend=backend), 2 * normal) < 6e-5


def test_mass_with_a_source_and_with_a_reaction():
    A = operator(16, 2, scheme="spectral", bounds=(0, np.pi))
    assert gap(ff.steady_state(A, np.cos, mass=np.pi), 1 + np.cos(A.grid.x)) < 1e-14
    u = ff.steady_state([A, A], reaction=lambda t, u: np.multiply.outer([-1, 1], 3 * u[0] - u[1]), mass=4 * np.pi)
    assert gap(u, [[1], [3]]) < 1e-10


@pytest.mark.parametrize(
    "A, options, message",
    [
        (ABSORBING, {"mass": 1}, "closed box"),
        (CLOSED, {"mass": 2, "reaction": lambda t, u: 1 - u}, "changes the mass"),
        (CLOSED, {"mass": [1, 2]}, "one real number"),
        (CLOSED, {"mass": 1, "guess": 0}, "guess has no mass"),
        (CLOSED, {"guess": np.ones(5)}, "guess has shape"),
        (CLOSED, {"reaction": lambda t, u: np.log(u)}, "not finite at the guess"),
    ],
)
def test_refusals(A, options, message):
    with pytest.raises(ValueError, match=message):
        ff.steady_state(A, **options)


def test_the_default_scheme_warns_where_it_is_far_off():
    A = ff.FractionalDiffusion(ff.Grid(16, boundary="absorbing"), 1.2)
    with pytest.warns(ff.AccuracyWarning, match="default scheme"):
        ff.steady_state(A, reaction=lambda t, u: 1 - u**2 / 10)


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_the_command(command, suffix):
    line = "solve --steady --alpha 2 --scheme centered --boundary absorbing --reaction 3*exp(u)"
    assert command.summary(f"{line} -o u.{suffix} --plot u.png")["max"] == pytest.approx(0.640147, abs=2e-6)
    assert ff.load(f"u.{suffix}").parameters["method"] == "steady"
    assert command(f"{line} --initial u.{suffix}") == 0
    assert "the steady state" in command.out
    drifting = "solve --steady --alpha 2 --scheme centered --bounds -8,8 --drift -x --mass 1"
    assert command.summary(drifting)["max"] == pytest.approx(1 / np.sqrt(2 * np.pi), abs=1e-4)


def test_the_command_refuses_what_belongs_to_a_run(command):
    assert "takes no --t-end" in command.error("solve --steady --alpha 2 --t-end 1")
    assert "--inflow changes with time" in command.error("solve --steady --alpha 2 --inflow x-=t")
    assert "needs --steady" in command.error("solve --alpha 2 --t-end 1 --initial 0 --mass 1")
    assert "required: --initial, --t-end" in command.error("solve --alpha 2")
