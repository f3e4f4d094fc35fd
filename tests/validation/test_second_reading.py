"""Whatever form the input takes, the plain formulas and the second reading raise no false alarm."""

import pickle

import numpy as np
import pytest
from support import CENTERINGS, METHODS, noise

import fastfrac as ff

pytestmark = pytest.mark.usefixtures("short_search_for_pulses")

F = ff.FractionalDiffusion
STEPS = [{"method": method} for method in METHODS]
STEPS += [{"method": method, "time_order": 0.6} for method in ("implicit-euler", "crank-nicolson")]


def assert_the_plain_formulas_agree(A, u0, t_end, **job):
    report = ff.cross_validate(A, u0, t_end, **job)
    assert report.ok and "plain formulas" in str(report), report


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("steps", STEPS, ids=str)
@pytest.mark.filterwarnings("ignore:.*have not yet settled")
def test_every_method_with_every_form_of_wall_data(steps, centering):
    grid = ff.Grid((5, 4), (-1, 2), ["dirichlet", "dirichlet-neumann"], centering)
    A = [F(grid, 1.5, scheme="centered"), F(grid, 2, lambda x, y: 3 + x, drift=(lambda x, y: y, 0.3))]
    assert_the_plain_formulas_agree(
        A,
        noise((2, 2, 5, 4)) * (1 + 1j) / 4,
        1.5,
        dt=0.2,
        t_start=1,
        t_eval=[1, 1.25, 1.5],
        source=lambda t, x, y: t * x + 1j * y,
        reaction=None if steps["method"] == "duhamel-trapezoid" else lambda t, u: [t * u[1], -u[0]],
        wall_values=[{"x-": lambda t, x, y: t * y + x, "y-": noise((2, 5))}, {"x+": np.cos, "y-": 1j}],
        inflow=[None, {"y+": lambda x, y: x * y}],
        **steps,
    )


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_functions_that_tell_one_rounding_from_another(boundary, centering):
    def last_bit(x):
        return 1.0 + x.view(np.int64) % 2

    A = F(ff.Grid(31, (-0.3, 0.8), boundary, centering), 2, last_bit, "centered", drift=last_bit)
    assert_the_plain_formulas_agree(A, noise(31), 0.1, dt=0.05, source=lambda t, x: last_bit(x))


def test_coefficients_that_cannot_be_read_again():
    grid = ff.Grid(16)
    random = np.random.default_rng(0)
    speeds = {"now": 1.0}
    array = np.linspace(0, 1, 16)
    operators = [
        F(grid, 2, lambda x: 1 + random.random(16), "centered", drift=lambda x: random.random(17)),
        F(grid, 2, 1, "centered", drift=lambda x: speeds["now"] * x),
        F(grid, 2, 1, "centered", drift=array),
    ]
    operators.append(pickle.loads(pickle.dumps(operators[1])))
    speeds.clear()
    array *= -1
    assert_the_plain_formulas_agree(operators, noise((4, 16)), 0.1, dt=0.05)


@pytest.mark.parametrize("reaction", [lambda t, u: -(u**1.5), lambda t, u: -u * np.log(u)])
def test_a_reaction_that_round_off_near_zero_would_break(reaction):
    A = F(ff.Grid(64, (0, 60)), 2, scheme="centered")
    report = ff.cross_validate(A, np.exp(-(A.grid.x**2)), 0.1, dt=0.02, method="exponential", reaction=reaction)
    assert report.ok, report


def test_a_system_that_names_no_wall_on_a_large_grid(low_dense_limit):
    A = F(ff.Grid(104), 1.5, scheme="centered")
    assert ff.cross_validate([A], [noise(104)], 0.1, source=ff.Separable(np.cos, 1), inflow=[{}]).ok
