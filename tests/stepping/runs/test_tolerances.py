"""Default tolerances follow the data, and round-off around zero does no harm."""

import numpy as np
import pytest
from support import gap, noise, operator

import fastfrac as ff

A = operator(8)


def test_nanomolar_data(command):
    line = 'solve --alpha 1.5 --cells 32 --initial 1e-12 --reaction "1e-12/2 - u" --t-end 100'
    assert command.summary(line)["max"] == pytest.approx(5e-13, rel=1e-6, abs=0) and not command.err
    assert command(f"{line} --atol 1e-9") == 0 and "atol=1e-09 is too large" in command.err


@pytest.mark.parametrize("start", [0, 0.01])
def test_units_change_nothing(start):
    def run(unit):
        return ff.solve(A, start * unit, 9, reaction=lambda t, u: unit * np.sin(t) ** 4 - u * u / unit)

    usual = run(1)
    for unit in (2.0**-90, 2.0**70):
        assert gap(run(unit).final / unit, usual.final) < 1e-14
        assert run(unit).stats == usual.stats


@pytest.mark.parametrize(
    ("forcing", "total"),
    [
        (lambda t: 7 * t**6, 1),
        (lambda t: 3 * t**2, 1),
        (lambda t: np.exp(-1 / (t + 1e-9)) / (t + 1e-9) ** 2, np.exp(-1)),
        (lambda t: np.exp(-(((t - 0.7) / 0.02) ** 2)), 0.02 * np.pi**0.5),
        (lambda t: max(t - 0.5, 0) ** 0.5, 0.5**1.5 / 1.5),
    ],
)
def test_rising_from_zero_is_right_and_takes_few_steps(forcing, total):
    run = ff.solve(A, 0, 1, reaction=lambda t, u: 1e-20 * forcing(t))
    assert gap(run.final / (1e-20 * total), 1) < 2e-6
    assert run.stats.steps < 400


def test_a_chain_of_species_that_start_at_zero():
    run = ff.solve([A] * 6, [1e-9, 0, 0, 0, 0, 0], 2, reaction=lambda t, u: np.r_[0 * u[:1], u[:-1]] - u)
    poisson = np.exp(-2) * 2.0 ** np.arange(6) / [1, 1, 2, 6, 24, 120]
    assert gap(run.final[:, 0] / (1e-9 * poisson), 1) < 1e-6
    assert run.stats.steps < 500


def test_a_species_that_holds_only_round_off():
    u0 = [1 + np.abs(noise(8)), 3 + 3 * np.abs(noise(8)), 0]
    run = ff.solve([A] * 3, u0, 5, reaction=lambda t, u: [-0.1 * u[0], -0.1 * u[1], 3 * u[0] - u[1]])
    assert gap(run.final[2], 0) < 1e-13 and run.stats.steps < 60


def test_a_deep_decay_keeps_its_digits():
    assert gap(ff.solve(A, 1, 1, reaction=lambda t, u: -15 * u).final * np.exp(15), 1) < 1e-5


def test_an_explicit_atol_is_honoured():
    runs = [ff.solve(A, 1, 1, reaction=lambda t, u: -15 * u, atol=atol) for atol in (1e-3, 1e-6, 0)]
    loose, tight, none = (run.stats.steps for run in runs)
    assert 1.3 * loose < tight < none / 1.3


def test_cross_validate_fails_on_a_tolerance_that_swallows_the_data():
    job = {"A": A, "u0": 1e-12, "t_end": 100, "reaction": lambda t, u: 5e-13 - u}
    assert ff.cross_validate(**job).ok
    with pytest.warns(ff.AccuracyWarning, match="atol"):
        assert not ff.cross_validate(**job, atol=1e-9).ok
    assert not ff.cross_validate(**job, rtol=0.9).ok


@pytest.mark.parametrize("stepping", ["", "--dt 0.01 --method exponential", "--backend dense"])
def test_a_fractional_power_of_a_field_that_is_nearly_zero(command, stepping):
    line = "solve --alpha 2 --sigma 1e-3 --cells 128 --initial exp(-((x-0.5)/0.03)^2) --reaction -u^1.5 --t-end 1"
    assert command.summary(f"{line} {stepping}")["max"] == pytest.approx(0.2353574, abs=2e-7)


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0.03, "method": "crank-nicolson"}, {"dt": 0.1, "method": "exponential", "backend": "fftw"}]
)
def test_a_fisher_front_goes_on(options):
    B = operator(1500, 2, bounds=(0, 500))
    run = ff.solve(B, B.grid.x < 5, 150, t_eval=[100, 150], reaction=lambda t, u: u * (1 - u), **options)
    assert np.diff(B.grid.integrate(run.u)) / 50 == pytest.approx(2, abs=0.03)
    assert gap(run.final[B.grid.x > 360], 0) < 1e-13


def test_a_front_into_an_unstable_state_that_is_not_zero():
    B = operator(500, 2, bounds=(0, 200))
    u = ff.solve(B, B.grid.x > 5, 50, reaction=lambda t, u: -u * (1 - u)).final
    assert B.grid.integrate(1 - u) == pytest.approx(98, abs=5) and gap(u[B.grid.x > 170], 1) < 1e-13


@pytest.mark.parametrize("options", [{}, {"dt": 0.01, "method": "exponential"}])
def test_a_reaction_that_is_not_finite_at_zero(options):
    B = operator(128, sigma=0)
    u0 = np.exp(-(((B.grid.x - 0.5) / 0.08) ** 2))
    assert gap(ff.solve(B, u0, 0.5, reaction=lambda t, u: -u * np.log(u), **options).final, u0 ** np.exp(-0.5)) < 1e-6


def test_a_field_that_dies_out_abruptly_takes_few_steps():
    run = ff.solve(operator(16, scheme="spectral"), lambda x: 1 + x, 3, reaction=lambda t, u: -1.0 * (u > 0))
    assert gap(run.final, 0) < 1e-6 and run.stats.steps < 800
