"""Warnings about a model as it is written down, each beside input that must stay quiet."""

import math

import numpy as np
import pytest
from support import BOUNDARIES, gap, noise

import fastfrac as ff

FD, G = ff.FractionalDiffusion, ff.Grid


def warns(text):
    return pytest.warns(ff.AccuracyWarning, match=text)


@pytest.mark.parametrize("scheme", ["centered", "weighted-grunwald"])
def test_a_periodic_grid_that_is_too_coarse_for_its_drift(scheme):
    with warns("too coarse for the drift.*at least 1000 points.*'spectral'"):
        FD(G(100, (0, 100), "periodic"), 2, 0.05, scheme, drift=1)
    FD(G(1000, (0, 100), "periodic"), 2, 0.05, scheme, drift=1)
    for other in ("spectral", "grunwald"):
        FD(G(100, (0, 100), "periodic"), 2, 0.05, other, drift=1)


@pytest.mark.parametrize("alpha", [1.2, 1.6, 2])
def test_the_drift_is_too_strong_just_when_a_rate_turns_negative(alpha):
    grid = G(400, (0, 400), "periodic")
    neighbour_rate = ff.dense.matrix(FD(grid, alpha, 1, "centered"))[0, 1]
    FD(grid, alpha, 1, "centered", drift=1.99 * neighbour_rate)
    with warns("too coarse for the drift"):
        FD(grid, alpha, 1, "centered", drift=2.01 * neighbour_rate)


def test_below_alpha_one_the_upwind_scheme_is_the_remedy_for_a_drift():
    with warns("use scheme 'grunwald'"):
        FD(G(100), 0.6, 1, "centered", drift=1)
    A = FD(G(100), 0.6, 1, "grunwald", drift=1, outlets=["x+"])
    matrix, u0 = ff.dense.matrix(A), 1.0 * (A.grid.x < 0.3)
    assert (matrix - np.diag(np.diag(matrix))).min() >= 0
    assert gap(ff.solve(A, u0, 0.3).final, ff.solve(A, u0, 0.3, backend="dense").final) < 1e-9


@pytest.mark.parametrize("skew", [0, 1, -0.4])
def test_the_unshifted_sum_is_of_first_order(skew):
    exact = -((2 * np.pi) ** 0.6) * (1 + 1j * skew * math.tan(0.3 * np.pi))
    errors = [
        abs(FD(G(n, boundary="periodic"), 0.6, 1, "grunwald", skew=skew).eigenvalues[1] - exact) for n in (500, 1000)
    ]
    assert errors[0] / errors[1] == pytest.approx(2, 0.01)


@pytest.mark.parametrize(
    ("boundary", "options"),
    [
        *((boundary, {}) for boundary in BOUNDARIES),
        ("periodic", {"skew": 0.7}),
        ("dirichlet", {"skew": 0.7, "exterior": "zero"}),
    ],
)
def test_the_unshifted_sum_is_its_stencil(boundary, options):
    A, u = FD(G(30, boundary=boundary), 0.6, 1, "grunwald", **options), noise(30)
    assert gap(A(u), ff.dense.matrix(A) @ u) < 1e-12


def test_the_grunwald_scheme_at_and_near_alpha_one():
    with pytest.raises(ValueError, match="'centered' or 'spectral'"):
        FD(G(100), 1, 1, "grunwald")
    for alpha in (0.98, 1.02):
        with warns("slowest mode"):
            FD(G(100), alpha, 1, "grunwald")
    FD(G(1000), 0.92, 1, "grunwald")


def test_a_fit_stays_on_its_side_of_alpha_one():
    grid, t, x = G(64), np.repeat([0.1, 0.3], 8), np.tile(np.linspace(0.1, 0.9, 8), 2)
    u0 = np.exp(-50 * (grid.x - 0.3) ** 2)
    states = ff.solve(FD(grid, 0.6, 0.5, "grunwald"), u0, 0.3, t_eval=[0.1, 0.3], backend="dense").u
    u = np.concatenate([grid.interpolate(state, x[:8]) for state in states])
    found = ff.calibrate(FD(grid, 0.8, 1, "grunwald"), u0, t, x, u, free=["alpha", "sigma"])
    assert found.values["alpha"] == pytest.approx(0.6, 1e-3)


def steady_in_the_middle(nodes, alpha, skew, scheme):
    """With a zero exterior and a unit source, as a share of the closed form."""
    A = FD(G(nodes, (-1, 1), "dirichlet", "node"), alpha, 1, scheme, skew=skew, exterior="zero")
    exact = 1 / math.gamma(alpha + 1) / math.hypot(1, skew * math.tan(alpha * math.pi / 2))
    return ff.steady_state(A, 1.0)[nodes // 2] / exact


def test_a_strong_skew_at_a_zero_exterior():
    with warns("'weighted-grunwald'"):
        assert steady_in_the_middle(257, 1.1, 1, "spectral") > 1.5
    with warns("use scheme 'grunwald'"):
        steady_in_the_middle(257, 0.9, -1, "spectral")
    with warns("at least 253 points"):
        steady_in_the_middle(65, 1.1, 1, "weighted-grunwald")
    assert steady_in_the_middle(257, 1.1, 1, "weighted-grunwald") == pytest.approx(1, 0.01)
    assert steady_in_the_middle(257, 1.5, 1, "spectral") == pytest.approx(1, 0.01)
    assert steady_in_the_middle(257, 1.1, 0.2, "spectral") == pytest.approx(1, 0.01)


@pytest.mark.parametrize(
    "call",
    [
        lambda A: FD(A.grid, 2, lambda u: 1 + u),
        lambda A: FD(A.grid, 2, drift=lambda c: c),
        lambda A: ff.steady_state(A, lambda u: 3 * np.exp(u)),
        lambda A: ff.solve(A, 0, 1, source=lambda t, c: -c),
        lambda A: ff.solve(A, 0, 1, source=ff.Separable(np.cos, lambda u: u)),
        lambda A: ff.solve(A, 0, 1, inflow={"x-": lambda u: 1 - u}),
    ],
)
def test_a_function_of_u_where_none_is_taken(call):
    with warns("only the reaction of solve may depend on the state"):
        call(FD(G(16, boundary="neumann-dirichlet"), 2, scheme="centered"))


def test_other_names_for_a_place_a_time_and_the_state_are_free():
    A = FD(G(16), 2, lambda depth: 1 + depth, "centered")
    u = ff.solve(A, lambda z: z, 0.1, dt=0.1, reaction=lambda t, c: 0 * c, inflow={"x-": lambda s: 1}).final
    assert A.grid.integrate(u) == pytest.approx(0.6)


@pytest.mark.parametrize("options", [{}, {"dt": 0.5}])
def test_an_inlet_with_no_outlet(options):
    def column(boundary="neumann", length=1, **more):
        return FD(G(100, (0, length), boundary), 2, 0.05, "centered", drift=1, **more)

    with warns(r"outlets=\['x\+'\]"):
        u = ff.solve(column(), 0, 6, inflow={"x-": 1}, **options).final
    assert u.mean() == pytest.approx(6)
    with warns("outlets"):
        ff.solve(column("dirichlet-neumann"), 0, 6, wall_values={"x-": 1}, **options)
    ff.solve(column(outlets=["x+"]), 0, 6, inflow={"x-": 1}, **options)
    ff.solve(column(length=10), 0, 2, inflow={"x-": 1}, **options)  # the front is still far from the end
    ff.solve(column(), 1, 6, **options)  # sediment in a closed box
    ff.solve(column(), 0, 6, inflow={"x+": 1}, **options)  # a release against the flow


def test_a_steady_inlet_with_no_outlet():
    with warns("outlets"):
        ff.steady_state(FD(G(100, boundary="dirichlet-neumann"), 2, 0.2, "centered", drift=1), wall_values={"x-": 1})


def test_the_balance_of_a_closed_drift_has_no_size():
    A = FD(G(200, (-5, 5)), 2, 1, "centered", drift=lambda x: -x)
    with warns("any multiple"):
        assert not ff.steady_state(A).any()
    assert gap(A(ff.steady_state(A, lambda x: x * np.exp(-x * x))), -A.grid.x * np.exp(-(A.grid.x**2))) < 1e-6
    assert not ff.steady_state(FD(A.grid, 2, 1, "centered", drift=lambda x: -x, decay=1)).any()
