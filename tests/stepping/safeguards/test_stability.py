"""Steps that are too long for the reaction, or too many to take."""

import re

import numpy as np
import pytest
from support import gap, noise, operator

import fastfrac as ff

A = operator(8)
each_method = pytest.mark.parametrize("method", ["implicit-euler", "crank-nicolson", "exponential"])


def advised_dt(*arguments, **options):
    with pytest.warns(ff.AccuracyWarning, match="too long for the reaction.*explicitly") as caught:
        ff.solve(*arguments, **options)
    assert len(caught) == 1
    return float(re.search(r"use dt=(\S+)", str(caught[0].message))[1])


def test_the_command_warns(command):
    assert command("solve --alpha 1.5 --cells 8 --initial 1 --reaction -30*u --t-end 1 --dt 0.1") == 0
    assert "explicitly" in command.err and "use dt=0.03" in command.err


@each_method
@pytest.mark.parametrize("backend", ["auto", "dense"])
@pytest.mark.parametrize(
    ("u0", "t_end", "reaction"),
    [
        (1, 1, lambda t, u: -30 * u),
        (1e-20, 0.1, lambda t, u: -30 * u),
        (1.001, 0.5, lambda t, u: 30 * (1 - u)),
        (0.1, 5, lambda t, u: 29 * u * (1 - u)),
        (1, 9, lambda t, u: -30 * u * (5.05 < t < 5.55)),
        (1, 2, lambda t, u: -30 * u.mean()),
        (1j, 0.3, lambda t, u: 35j * u),
    ],
)
def test_unstable_steps_warn_and_the_advice_works(method, backend, u0, t_end, reaction):
    options = {"reaction": reaction, "method": method, "backend": backend}
    dt = advised_dt(A, u0, t_end, dt=0.1, **options)
    assert 1e-4 < dt < 0.06
    ff.solve(A, u0, t_end, dt=dt, **options)


@each_method
def test_an_instability_on_a_few_points_of_a_large_grid(method):
    B = operator(50_000, 2, 1e-10)
    rate = 0.1 + 60.0 * (abs(B.grid.x - 0.3337) < 1e-4)
    assert advised_dt(B, 1, 1, dt=0.1, method=method, reaction=lambda t, u: -rate * u) < 0.04


@each_method
def test_a_stiff_species_in_other_units(method):
    def reaction(t, u):
        return [-0.1 * u[0], 40 * (1e-12 * u[0] - u[1])]

    assert advised_dt([A, A], [1 + 0.1 * noise(8), 0], 1, dt=0.1, method=method, reaction=reaction) == 0.02


@each_method
@pytest.mark.parametrize(
    ("B", "u0", "reaction"),
    [
        (A, 1, lambda t, u: 12 * u),
        (A, 1, lambda t, u: -19 * u),
        (A, 0, lambda t, u: np.cos(9 * t) - u),
        (A, 1j, lambda t, u: 3j * u),
        ([A, A], [1 + 0.1 * noise(8), 0], lambda t, u: [3e-6 * u[1], -3e6 * u[0]]),
        ([A, A], [1 + 0.1 * noise(8), 2], lambda t, u: [u[0] * (1 - u[1]), u[1] * (u[0] - 1)]),
        (A, 0.5 + 0.1 * noise(8), lambda t, u: -1.0 * (u > 0.5)),
        (A, 1, lambda t, u: np.random.default_rng().normal(size=8)),
        (operator(8, sigma=10, boundary="dirichlet"), 1, lambda t, u: -30 * u),  # diffusion holds it down
    ],
)
def test_growth_oscillation_and_stable_decay_give_no_warning(method, B, u0, reaction):
    if B != A and not isinstance(B, list) and method == "crank-nicolson":
        reaction = lambda t, u: -10 * u  # noqa: E731  (this method does not damp)
    assert np.isfinite(ff.solve(B, u0, 4, dt=0.1, method=method, reaction=reaction).final).all()


def test_a_run_that_would_never_end_is_refused(command):
    line = "solve --alpha 1.5 --cells 8 --initial 1 --t-end 1"
    assert "1e+300 steps" in command.error(f"{line} --reaction u --dt 1e-300")
    assert command(f"{line} --dt 1e-300") == 0  # in closed form, the number of steps costs nothing
    assert "too stiff: its rate is 1e+15" in command.error(f"{line} --reaction -1e15*u --method exponential")


@pytest.mark.parametrize("reaction", [lambda t, u: 1e10 * (np.cos(t) - u), lambda t, u: 1e12 * u * (1 - u)])
def test_a_stiff_run_by_an_explicit_method_stops_early(reaction):
    calls = []
    with pytest.raises(ff.SolverError, match=r"too stiff.*equilibrium"):
        ff.solve(
            A, 0.3 + 0.1 * noise(8), 1, reaction=lambda t, u: calls.append(t) or reaction(t, u), method="exponential"
        )
    assert len(calls) < 8000


def test_a_long_span_with_a_busy_start_is_not_too_stiff():
    source = ff.Separable(lambda t: 1 + np.exp(-t) * np.sin(20 * t), 1)
    assert (
        gap(
            ff.solve(operator(4, boundary="dirichlet"), 0, 1e9, source=source).final,
            ff.steady_state(operator(4, boundary="dirichlet"), 1),
        )
        < 1e-12
    )


@pytest.mark.parametrize("dt", [2.2, 2.5])
def test_a_false_steady_state(dt):
    B, options = operator(48, 1.7, 1e-3, "centered"), {"method": "crank-nicolson", "dt": dt}
    u0 = 0.5 * np.exp(-(((B.grid.x - 0.5) / 0.08) ** 2))
    assert advised_dt(B, u0, 75, reaction=lambda t, u: u * (1 - u), **options) <= 1


def test_an_oscillation_that_gains_a_little_in_each_of_many_steps():
    dt = advised_dt(A, 1 + 0j, 3, dt=0.04, reaction=lambda t, u: 10j * u)
    assert gap(abs(ff.solve(A, 1 + 0j, 3, dt=dt, reaction=lambda t, u: 10j * u).final), 1) < 0.25
