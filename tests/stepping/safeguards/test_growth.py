"""A reaction magnifies what was too small to be followed."""

import numpy as np
import pytest
from support import gap, operator

import fastfrac as ff

A = operator(8)
LINE = operator(800, 2, 1, "centered", bounds=(0, 400))
X = LINE.grid.x


def seasons(t, u):
    return -3 * np.sin(np.pi * t / 20) * u


def fisher(t, u):
    return u * (1 - u)


@pytest.mark.parametrize(
    ("B", "u0", "reaction"),
    [
        (A, 0.01, seasons),
        (A, 1e-20j, seasons),
        ([A, A], [1e3, 0.01], lambda t, u: [-0.01 * u[0], seasons(t, u[1])]),
    ],
)
def test_a_field_that_grows_back_from_below_its_tolerance(B, u0, reaction):
    with pytest.warns(ff.AccuracyWarning, match="grew back from below its tolerance.*atol=0") as caught:
        ff.solve(B, u0, 40, reaction=reaction)
    assert len(caught) == 1
    assert gap(ff.solve(B, u0, 40, reaction=reaction, atol=0).final[-1] / np.ravel(u0)[-1], 1) < 1e-5


def test_a_shallower_trough_is_right():
    assert gap(ff.solve(A, 0.01, 40, reaction=lambda t, u: seasons(t, u) / 2).final, 0.01) < 1e-7


@pytest.mark.parametrize("is_in_the_reaction", [False, True])
def test_a_field_that_dies_and_is_fed_again_is_right(is_in_the_reaction):
    def feed(t, x=None):
        return np.exp(-((t - 40) ** 2))

    source = None if is_in_the_reaction else feed
    run = ff.solve(A, 1, 46, source=source, reaction=lambda t, u: is_in_the_reaction * feed(t) - 2 * u)
    assert gap(run.final / (np.pi**0.5 * np.exp(1 - 12)), 1) < 1e-4


@pytest.mark.parametrize(
    ("u0", "options"),
    [
        (np.exp(-0.3 * X), {}),
        (np.exp(-0.3 * X), {"dt": 0.1, "t_eval": [20, 60, 80]}),
        (np.array([np.exp(-X * X), 1e-3 * np.exp(-0.3 * X)]), {"dt": 0.25, "method": "exponential"}),
        ((X < 5) + 1e-20 * np.exp(-((X - 350) ** 2)), {"dt": 0.1, "method": "crank-nicolson"}),
    ],
)
def test_a_cleared_tail_or_seed(u0, options):
    with pytest.warns(ff.AccuracyWarning, match="tail or a seed.*cleared") as caught:
        ff.solve(LINE, u0, 80, reaction=fisher, **options)
    assert len(caught) == 1


def test_a_shallow_tail_is_right_until_its_cleared_part_matters():
    run = ff.solve(LINE, np.exp(-0.3 * X), 25, reaction=fisher)
    assert LINE.grid.integrate(run.final) == pytest.approx(25 * (0.3 + 1 / 0.3), abs=1.5)


@pytest.mark.parametrize("u0", [np.exp(-X * X), np.exp(-((X / 6) ** 2)), np.exp(-X)])
@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"dt": 0.1}])
def test_a_steep_start_is_quiet(u0, options):
    run = ff.solve(LINE, u0, 100, t_eval=[80, 100], reaction=fisher, **options)
    assert np.diff(LINE.grid.integrate(run.u)) / 20 == pytest.approx(2, abs=0.05)


def test_the_round_off_of_an_earlier_result_is_no_seed():
    earlier = ff.solve(LINE, np.exp(-X * X), 3).final
    run = ff.solve(LINE, np.abs(earlier), 80, dt=0.1, reaction=fisher)
    assert LINE.grid.integrate(run.final) == pytest.approx(155, abs=6)


def test_an_epidemic_that_leaves_nothing_behind_is_quiet():
    def reaction(t, u):
        return [-2 * u[0] * u[1], 2 * u[0] * u[1] - u[1]]

    infected = ff.solve([LINE, LINE], [1, 0.1 * np.exp(-X * X)], 80, dt=0.1, reaction=reaction).final[1]
    assert X[infected.argmax()] == pytest.approx(150, abs=10) and infected[0] < 1e-12
