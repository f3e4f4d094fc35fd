"""Brief and periodic forcing is found, and its total is right. Between reflecting walls the mean is its integral."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import gap, operator

import fastfrac as ff

A = operator(80, 1.2, 0.6, bounds=(0, 40))
SOLVE = "solve --alpha 1.5 --initial 0 --t-end 100"


def box(start, length):
    return lambda t: 1.0 * (start <= t < start + length)


def as_source(pulse):
    return {"source": lambda t, x: pulse(t)}


def as_separable(pulse):
    return {"source": ff.Separable(pulse, 1)}


def as_reaction(pulse):
    return {"reaction": lambda t, u: pulse(t)}


searched = pytest.mark.parametrize("kind", [as_source, as_separable])


@searched
@pytest.mark.parametrize(("start", "length"), [(2, 1), (0, 0.1), (99.9, 0.1), (61.37, 0.1), (0, 1e-7), (50, 0.02)])
def test_a_short_injection(kind, start, length):
    run = ff.solve(A, 0, 100, **kind(box(start, length)))
    assert gap(run.final, length) < 1e-12
    assert run.stats.steps + run.stats.rejections < 40


@searched
@pytest.mark.parametrize(
    ("pulse", "total"),
    [
        (lambda t: np.exp(-(((t - 71.3) / 0.03) ** 2)), 0.03 * np.pi**0.5),
        (lambda t: max(0, 1 - abs(t - 33.3) / 0.05), 0.05),
        (lambda t: 1 + np.sin(t / 9) + 0.01 * (40.1 < t < 40.2), 100 + 9 * (1 - np.cos(100 / 9)) + 0.001),
        (lambda t: np.tanh(1e4 * (t - 17)) - np.tanh(1e4 * (t - 17.1)), 0.2),
        (lambda t: 1e-9 * (5 < t < 5.1) + 1e-9 * np.exp(-t), 1.1e-9),
    ],
)
def test_pulses_of_any_shape(kind, pulse, total):
    run = ff.solve(A, 0, 100, **kind(pulse))
    assert gap(run.final / total, 1) < 2e-6
    assert run.stats.steps < 400


@pytest.mark.parametrize(
    ("pulse", "total"),
    [
        (lambda t: 10 * (t % 1 < 0.1), 100),
        (lambda t: 1.0 * (t % 0.5 < 0.005), 1),
        (lambda t: abs(np.sin(np.pi * t)), 200 / np.pi),
        (lambda t: t % 0.5, 25),
        (lambda t: (-1) ** int(5 * t) + 0.5, 50),
    ],
)
def test_trains_of_pulses(pulse, total):
    assert gap(ff.solve(operator(4), 0, 100, **as_separable(pulse)).final / total, 1) < 1e-6


def test_a_pulse_on_one_cell_of_a_fine_grid():
    B = operator((256, 256))
    spot = np.zeros((256, 256))
    spot[77, 201] = 256**2
    run = ff.solve(B, 0, 1, source=lambda t, x, y: 1 + spot * (0.613 < t < 0.614), rtol=1e-4)
    assert B.grid.integrate(run.final) == pytest.approx(1.001, abs=1e-12)


def test_the_search_is_cheap_on_a_large_grid():
    calls = []
    ff.solve(operator(2**20, sigma=0), 0, 1, t_eval=[1e-3], source=lambda t, x: calls.append(t) or t * x)
    assert len(calls) < 100


@pytest.mark.parametrize("kind", [as_source, as_separable, as_reaction])
def test_every_output_time_is_right(kind):
    times = np.linspace(0, 100, 1001)
    run = ff.solve(A, 0, 100, t_eval=times, **kind(box(2, 1)))
    assert gap(run.u, np.clip(times - 2, 0, 1)[:, None]) < 1e-12


@pytest.mark.parametrize("help", [{"breakpoints": [42.001, 42, -5, 1e3]}, {"breakpoints": 42}, {"max_step": 0.5}])
def test_a_stimulus_in_a_reaction(help):
    length = 0.3 if "max_step" in help else 0.001
    run = ff.solve(A, 0, 100, **as_reaction(box(42, length)), **help)
    assert gap(run.final, length) < 1e-11


def test_many_stimuli_in_a_reaction_add_up():
    run = ff.solve(operator(4), 1, 50, reaction=lambda t, u: 10 * (t % 1 < 0.1) - 0.01 * u, max_step=0.1)
    pulses = 1000 * np.expm1(0.001) * np.exp(0.01 * (np.arange(50) - 50)).sum()
    assert gap(run.final / (np.exp(-0.5) + pulses), 1) < 1e-7


def test_max_step_bounds_every_step():
    times = []
    ff.solve(A, 1, 1, reaction=lambda t, u: times.append(t) or 0, max_step=0.01)
    assert np.diff(times).max() <= 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breakpoints": [1, np.nan]}, "breakpoints is NaN"),
        ({"max_step": 0}, "max_step must be greater than 0"),
        ({"max_step": 1e-300}, "never end"),
        ({"breakpoints": [1], "dt": 0.3}, "dt fixes the steps"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ff.solve(A, 0, 2, reaction=lambda t, u: u, **options)


def test_a_source_may_fail_after_the_last_time_asked_for():
    table = [1.0] * 5
    states = ff.evolve(A, 0, 10, t_eval=[2, 10], source=lambda t, x: table[int(t)])
    assert gap(next(states)[1], 2) < 1e-14
    with pytest.raises(IndexError):
        next(states)


@pytest.mark.parametrize(
    ("arguments", "mass"),
    [
        ("--cells 32 --source 10*(t%1<0.1)", 100),
        ("--cells 32 --source 2*x*(3<t<3.1)+(7<t<7.1)", 0.2),
        ("--cells 32 --reaction (1-u)*(50<t<50.1)", -np.expm1(-0.1)),
        ("--cells 32 --reaction where(abs(t-50)<0.05,1,0*u)", 0.1),
        ("--cells 8 --reaction 0.01-0.5*(20+u<t<20.1+u)", 1 - 0.05 / 1.49),
        ("--cells 2^17 --rtol 1e-3 --source 2^16*(max(abs(t-31)/0.05,abs(x-0.375)*2^17)<1)", 0.1),
        ("--cells 32 --source 1e6*(0<t-5<1e-6) --breakpoints 5 5+1e-6", 1),
    ],
)
def test_formulas(command, arguments, mass):
    assert command.summary(f"{SOLVE} {arguments}")["mass"] == pytest.approx(mass, rel=3e-6)
    assert not command.err


def test_fixed_steps_that_pass_over_a_pulse(command):
    assert command(f"{SOLVE} --source (2<t<3)*x --dt 5") == 0 and "pulse near t=2" in command.err
    assert command(f"{SOLVE} --source (2<t<3)*x+sin(t) --dt 0.25") == 0 and not command.err
    with pytest.warns(ff.AccuracyWarning, match="0 at every step"):
        assert not ff.cross_validate(A, 0, 100, dt=5, **as_source(box(2, 1))).ok
    assert ff.cross_validate(A, 0, 100, dt=0.25, **as_separable(box(2, 1))).ok


@pytest.mark.parametrize("cells", [80, 9000])
def test_cross_validate_fails_on_a_missed_pulse(cells):
    B, stimulus = operator(cells), as_reaction(box(42, 0.1))
    assert not ff.cross_validate(B, 0, 100, **stimulus).ok
    assert ff.cross_validate(B, 0, 100, **stimulus, breakpoints=[42, 42.1]).ok
    assert ff.cross_validate(B, 0, 100, **as_source(box(42, 0.1))).ok


def test_cross_validate_searches_a_source_more_finely():
    source = ff.Separable(lambda t: 1 + t + 100 * (42 < t < 42.015), 1)
    assert gap(ff.solve(A, 0, 100, source=source).final, 5101.5) > 1  # too brief to be found
    assert not ff.cross_validate(A, 0, 100, source=source).ok


decades = st.floats(-15, 15).map(lambda power: 10.0**power)


@given(st.floats(0, 0.999), st.floats(0.001, 0.05), decades, decades, decades, st.booleans())
def test_pulses_anywhere_in_any_units(start, length, u_unit, x_unit, t_unit, separable):
    """A cosine that is fed by the pulse, and decays by diffusion and by a reaction."""
    B = operator(8, 1.5, 0.1 * x_unit**1.5 / t_unit, "spectral", bounds=(0, x_unit))
    profile, pulse = np.cos(np.pi * B.grid.x / x_unit) * u_unit / t_unit, box(start * t_unit, length * t_unit)
    source = ff.Separable(pulse, profile) if separable else lambda t, x: pulse(t) * profile
    run = ff.solve(B, 0, t_unit, source=source, reaction=lambda t, u: -2 * u / t_unit)
    rate, stop = 2 + 0.1 * np.pi**1.5, min(start + length, 1)
    amplitude = (np.exp(rate * (stop - 1)) - np.exp(rate * (start - 1))) / rate
    assert gap(run.final / (amplitude * t_unit * profile), 1) < 3e-6


@pytest.mark.parametrize(("during", "error"), [(math.exp, TypeError), (lambda x: np.nan, ff.SolverError)])
def test_a_source_that_fails_only_during_its_pulse(during, error):
    with pytest.raises(error):
        ff.solve(A, 0, 100, source=lambda t, x: during(x) if 41.3 <= t < 41.4 else 0)


def test_a_small_member_of_a_large_batch():
    source = lambda t, x: np.array([[1e-9 * (41.3 <= t < 41.4)]] + [[np.sin(t / 10)]] * 40) + 0 * x  # noqa: E731
    assert gap(ff.solve(operator(4), np.zeros((41, 4)), 100, source=source).final[0] * 1e10, 1) < 1e-11


@pytest.mark.parametrize(
    ("start", "pulse", "total"),
    [
        (0, lambda t: np.exp(-(((np.float32(t) - 50) / 2) ** 2)), 2 * np.pi**0.5),
        (1e6, lambda t: max(0, 1 - abs(t - 1e6 - 50) / 0.25), 0.25),
    ],
)
def test_rounding_is_not_taken_for_edges(start, pulse, total):
    calls = []
    run = ff.solve(operator(4), 0, start + 100, t_start=start, **as_separable(lambda t: calls.append(t) or pulse(t)))
    assert gap(run.final / total, 1) < 2e-6 and len(calls) < 15_000


def test_fixed_steps_warn_of_a_pulse_at_a_wall_that_they_miss():
    A = ff.FractionalDiffusion(ff.Grid(16), 1.5, scheme="centered")
    with pytest.warns(ff.AccuracyWarning, match="pulse near t=2.[3-6].* shorter than dt=1"):
        ff.solve(A, 0, 10, dt=1, inflow={"x-": lambda t: 2.3 < t < 2.6})
