"""Layers in series, walls with values, and closed media after a long time, against closed forms."""

import math

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff

FD, G = ff.FractionalDiffusion, ff.Grid
DIFFERENCES = ["grunwald", "weighted-grunwald", "centered"]
each_side = pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])


@each_side
@pytest.mark.parametrize("scheme", DIFFERENCES)
def test_a_thin_barrier_adds_its_resistance(scheme, backend):
    sigma = np.where(np.arange(100) == 50, 1e-4, 1)
    A = FD(G(100, boundary="dirichlet"), 2, sigma, scheme)
    u = ff.steady_state(A, wall_values={"x-": 1}, backend=backend)
    assert (u[0] - u[1]) * 100 == pytest.approx(1 / (0.99 + 100), 1e-7)


@each_side
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize(("shape", "axis"), [((40,), 0), ((14, 3), 0), ((3, 4, 11), 2)])
def test_any_layers_in_series(shape, axis, centering, backend):
    """Each point's sigma holds as far as the faces beside it, so u falls with the resistance so far."""
    layers = np.exp(2 * noise(shape[axis]))
    widths = np.ones(shape[axis])
    widths[[0, -1]] = 1 if centering == "cell" else 0.5
    so_far = np.cumsum(widths / layers) - 0.5 / layers
    so_far[-1] += (1 - widths[-1]) / layers[-1]
    expected = 1 - so_far / np.sum(widths / layers)

    walls = ["dirichlet" if other == axis else "neumann" for other in range(len(shape))]
    along_the_axis = [-1 if other == axis else 1 for other in range(len(shape))]
    A = FD(G(shape, (0, 1), walls, centering), 2, layers.reshape(along_the_axis), "centered")
    u = ff.steady_state(A, wall_values={"xyz"[axis] + "-": 1}, backend=backend)
    assert gap(u, expected.reshape(along_the_axis)) < 1e-8


@pytest.mark.parametrize("alpha", [1.9, 1.93, 1.97, 2])
def test_the_link_fades_from_the_geometric_to_the_harmonic_mean(alpha):
    sigma = np.exp(3 * noise(12))
    layered, uniform = (ff.dense.matrix(FD(G(12), alpha, s, "centered")) for s in (sigma, 1))
    z = (alpha - 1.9) / 0.1
    w = z * z * (3 - 2 * z)
    harmonic = 2 / (1 / sigma[1:] + 1 / sigma[:-1])
    geometric = np.sqrt(sigma[1:] * sigma[:-1])
    assert np.diag(layered, 1) == pytest.approx(np.diag(uniform, 1) * harmonic**w * geometric ** (1 - w), 1e-12)


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("alpha", [1.95, 1.995, 2])
def test_links_keep_symmetry_mass_and_signs(alpha, boundary, centering):
    for shape, form in (((9,), "isotropic"), ((2,), "isotropic"), ((5, 6), "isotropic"), ((4, 3, 5), "directional")):
        grid = G(shape, (0, 1), boundary, centering)
        sigma = np.exp(6 * noise(shape)) * (noise(shape, 1) < 1)
        A = FD(grid, alpha, sigma, "centered", form)
        matrix, units = ff.dense.matrix(A), np.eye(grid.size).reshape(-1, *shape)
        weighted, small = grid.integrate(units)[:, None] * matrix, 1e-13 * np.abs(matrix).max()
        assert gap(A(units).reshape(grid.size, -1).T, matrix) <= small
        assert gap(weighted, weighted.T) <= small
        assert (matrix - np.diag(np.diag(matrix))).min() >= -small
        assert weighted.sum(axis=0).max() <= small
        assert "dirichlet" in boundary or weighted.sum(axis=0).min() >= -small


@each_side
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("shape", [(200,), (64, 4)])
def test_the_spectral_scheme_takes_layers_with_wall_values(shape, centering, backend):
    grid = G(shape, (0, 1), ["dirichlet", "neumann"][: len(shape)], centering)
    A = FD(grid, 2, lambda x, *y: 0.05 + 0.2 * x, "spectral")
    u = ff.steady_state(A, wall_values={"x-": 1, "x+": 0.3}, backend=backend)
    assert gap(u, 1 - 0.7 * np.log1p(4 * grid.coords[0]) / math.log(5)) < 2.5 / shape[0] ** 2


@pytest.mark.parametrize("alpha", [1.3, 1.9])
@pytest.mark.parametrize("scheme", ["spectral", "weighted-grunwald"])
def test_schemes_with_negative_rates_agree_with_centered_on_layers_with_wall_values(scheme, alpha):
    def steady(scheme, backend="auto"):
        A = FD(G(400, boundary="dirichlet"), alpha, lambda x: 0.05 + 0.2 * x, scheme)
        return ff.steady_state(A, wall_values={"x-": 1, "x+": 0.3}, backend=backend)

    assert gap(steady(scheme), steady("centered", "dense")) < 5e-4
    assert gap(steady(scheme), steady(scheme, "dense")) < 1e-9


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("sigma", [1, (1, 0.2), lambda x, y: 1 + x * y])
def test_a_patch_on_a_wall_keeps_the_directional_form_within_its_data(sigma, centering):
    A = FD(G((32, 32), boundary="dirichlet", centering=centering), 1.2, sigma, "centered", "directional")
    patch = {"x-": lambda x, y: 1.0 * (abs(y - 0.5) < 0.15)}
    u, dense = (ff.solve(A, 0, 0.01, wall_values=patch, backend=backend).final for backend in ("auto", "dense"))
    assert u.min() > -1e-9 and u.max() <= 1
    assert gap(u, dense) < 1e-9
    assert gap(ff.solve(A, 1, 0.01, wall_values=dict.fromkeys(["x-", "x+", "y-", "y+"], 1)).final, 1) < 1e-9


CLOSED = {
    "layers": lambda n: FD(G(n), 2, lambda x: np.where(x < 0.5, 1, 1e3), "centered"),
    "a barrier": lambda n: FD(G(n), 2, lambda x: np.where(abs(x - 0.5) < 0.02, 1e-6, 1), "centered"),
    "long jumps": lambda n: FD(G(n, centering="node"), 1.3, lambda x: np.where(x < 0.5, 1, 30), "centered"),
    "a ring": lambda n: FD(G(n, boundary="periodic"), 1.7, lambda x: 2 + np.sin(7 * x), "centered", drift=1),
    "a plate": lambda n: FD(G((n // 10, 12)), 2, lambda x, y: np.where(x < y, 1, 100), "centered"),
}


@pytest.mark.parametrize(("cells", "backend"), [(100, "auto"), (300, "auto"), (60, "dense")])
@pytest.mark.parametrize("medium", CLOSED)
def test_a_closed_medium_ends_level(medium, cells, backend):
    A = CLOSED[medium](cells)
    u0 = 1 + A.grid.coords[0] + np.zeros(A.grid.shape)
    mean = A.grid.integrate(u0)
    for t in (1e10, 1e12, 1e30, 1e250):
        assert gap(ff.solve(A, u0, t, backend=backend).final, mean) < 1e-7
    assert gap(ff.solve(A, u0, 1e14, dt=2e13, backend=backend).final, mean) < 1e-7
    assert gap(ff.solve(A, u0, 1e12, source=1e-12, backend=backend).final, mean + 1) < 1e-7
    assert gap(A.propagator(1e15, backend)(u0), mean) < 1e-7


@pytest.mark.parametrize(("cells", "backend"), [(100, "auto"), (300, "auto"), (60, "dense")])
@pytest.mark.parametrize("decay", [0, 1e-12])
def test_a_closed_drift_ends_in_its_balance(cells, backend, decay):
    """With no flux through any face, each cell holds a fixed multiple of the one before."""
    A = FD(G(cells), 2, 0.2, "centered", drift=1, decay=decay)
    balance = ((0.4 * cells + 1) / (0.4 * cells - 1)) ** np.arange(cells)
    expected = balance / balance.mean() * math.exp(-1e12 * decay)
    assert gap(ff.solve(A, 1, 1e12, backend=backend).final, expected) < 1e-7


@pytest.mark.parametrize(("cells", "backend"), [(100, "auto"), (300, "auto"), (60, "dense")])
@pytest.mark.parametrize("alpha", [1.5, 2])
def test_parts_that_are_cut_off_keep_their_own_mass(alpha, cells, backend):
    x = G(cells).x
    is_dead = abs(x - 0.5) < 0.1
    parts = [~is_dead] if alpha < 2 else [x < 0.4, x > 0.6]  # only jumps cross the gap
    expected = 1 + x
    for part in parts:
        expected[part] = expected[part].mean()
    A = FD(G(cells), alpha, 1.0 * ~is_dead, "centered")
    for t in (1e10, 1e20):
        assert gap(ff.solve(A, 1 + x, t, backend=backend).final, expected) < 1e-8


def test_the_value_at_an_inflow_converges_like_a_power_of_the_spacing():
    """The manual tells users so, and to measure a little way in."""
    runs = [ff.solve(FD(G(n), 1.2, 1, "centered"), 0, 1, inflow={"x-": 1}) for n in (100, 1000, 10000)]
    changes = np.diff([run.final[0] for run in runs])
    assert changes[1] / changes[0] == pytest.approx(10**-0.2, 0.02)
    assert np.ptp([np.interp(0.1, run.grid.x, run.final) for run in runs]) < 1e-3


def test_an_inflow_is_a_source_under_caputo_time():
    A = FD(G(20), 1.5, 1, "centered")
    u = ff.solve(A, 0, 2, inflow={"x-": 3}, time_order=0.6).final
    assert A.grid.integrate(u) == pytest.approx(3 * 2**0.6 / math.gamma(1.6), 1e-11)
