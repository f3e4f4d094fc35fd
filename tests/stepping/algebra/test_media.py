"""Wall values, inflow, drift, decay and layers."""

import functools
import itertools
import math
import pickle

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import BOUNDARIES, CENTERINGS, METHODS, SCHEMES, gap, noise

import fastfrac as ff
from fastfrac.stepping.algebra.krylov import iterations

F = ff.FractionalDiffusion
BACKENDS = ["auto", "scipy", "dense"]  # on a small grid, only the second iterates
seeds = st.integers(0, 10**6)


def layers(x, *others):
    return np.where(x < 0.4, 1.0, 10.0)


def wall_data(grid, value):
    """`value` at each wall, as whichever it takes."""
    data = {"wall_values": {}, "inflow": {}}
    for axis, boundary in zip("xyz", grid.boundary, strict=False):
        for side, kind in zip("-+", (boundary.split("-") * 2)[:2], strict=True):
            if kind != "periodic":
                data["inflow" if kind == "neumann" else "wall_values"][axis + side] = value
    return data


def test_a_heated_rod():
    A, walls = F(ff.Grid(4001, boundary="dirichlet"), 1.5, scheme="spectral"), {"x-": 100, "x+": 20}
    run = ff.solve(A, 20, 0.1, wall_values=walls)
    assert run.final[2000] == pytest.approx(31.7366670546, abs=1e-5) and run.stats.evaluations == 0
    assert gap(ff.steady_state(A, wall_values=walls), 100 - 80 * A.grid.x) < 1e-10


def test_two_layers():
    A = F(ff.Grid(5001, boundary="dirichlet", centering="node"), 2, layers, "centered")
    u = ff.steady_state(A, wall_values={"x-": 100, "x+": 20})
    assert u[2000] == pytest.approx(30.4347826, abs=0.02) and (u[0], u[-1]) == (100, 20)


def test_a_column_with_an_outlet():
    A = F(ff.Grid(500, (0, 12)), 2, 0.6, "centered", drift=0.6, outlets=["x+"])
    u = ff.solve(A, 0, 10, inflow={"x-": 0.6}).final
    found = [
        np.polyval(np.polyfit(A.grid.x[near] - x, u[near], 2), 0)
        for x in (0, 3, 6, 12)
        for near in [np.argsort(abs(A.grid.x - x))[:3]]
    ]
    assert gap(found, [0.9753025930, 0.8150932940, 0.4869056488, 0.0498215157]) < 1e-5


@pytest.mark.parametrize("backend", BACKENDS)
def test_four_cells(backend):
    def final(A, **walls):
        return ff.solve(A, [1, 0, 0, 0], 0.1, backend=backend, **walls).final

    for scheme, expected in {
        "grunwald": [2.5053576244, 1.6391477197, 1.2451017498, 1.0735552800],
        "centered": [2.6141941685, 1.4835450318, 1.1320741548, 1.0205964718],
    }.items():
        A = F(ff.Grid(4, boundary="dirichlet"), 1.5, [1, 1, 4, 4], scheme, drift=2, decay=0.5)
        assert gap(final(A, wall_values={"x-": 3, "x+": 1}), expected) < 1e-10
    A = F(ff.Grid(4), 1.5, 1, "centered", drift=2, outlets=["x+"])
    assert gap(final(A, inflow={"x-": 3}), [1.1109683546, 0.6269344121, 0.2869885437, 0.1346153607]) < 1e-10


@pytest.mark.parametrize("shape", [(9,), (5, 4), pytest.param((3, 4, 3), marks=pytest.mark.thorough)])
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.filterwarnings("ignore:the grid is too coarse for the drift")
def test_against_dense(boundary, centering, shape):
    grid, u0 = (
        ff.Grid(shape, (0, 1.3), [boundary, "dirichlet-neumann", "periodic"][: len(shape)], centering),
        noise(shape),
    )
    uniform, walls = (0.7, -0.4, 0.3)[: grid.ndim], wall_data(grid, lambda x, *others: 2 + sum(others))
    varying = (lambda x, *others: np.cos(3 * x) + sum(others) / 4, noise(shape, 1) / 4, 0.3)[: grid.ndim]
    media = [
        {"sigma": (0.5, 2.0, 1.0)[: grid.ndim], "decay": 0.3},
        {"sigma": 1 + noise(shape, 2) ** 2 / 4},
        {"drift": uniform, "outlets": list(walls["inflow"]), "decay": 0.1},
        {"drift": varying, "sigma": 1 + noise(shape, 2) ** 2 / 4, "decay": 0.1},
    ]
    first = BOUNDARIES.index(boundary) + len(shape)
    for index, medium in enumerate(media, first):
        A = F(grid, 1.4, scheme=SCHEMES[index % 4], form=["isotropic", "directional"][index % 3 % 2], **medium)
        matrix = ff.dense.matrix(A)
        assert gap(A(u0).ravel(), matrix @ u0.ravel()) < 1e-11
        assert gap(A.as_linear_operator().rmatvec(u0.ravel()), matrix.T @ u0.ravel()) < 1e-11
        fast, dense = (ff.solve(A, u0, 0.2, source=1, rtol=1e-8, backend=b, **walls).u for b in BACKENDS[1:])
        assert gap(fast, dense) < 1e-10 * abs(dense).max()
        if A.decay or walls["wall_values"]:
            fast, dense = (ff.steady_state(A, u0, backend=b, **walls) for b in BACKENDS[1:])
            assert gap(fast, dense) < 1e-9 * abs(dense).max()


@pytest.mark.parametrize("method", [*METHODS, None])
@pytest.mark.parametrize("medium", [{"sigma": layers, "drift": 1.0}, {"decay": 0.5}])
def test_every_method_with_a_system_in_a_batch(method, medium):
    grid = ff.Grid(12, boundary="dirichlet-neumann", centering="node")
    system = [F(grid, 1.5, scheme="centered", **medium), F(grid, 0.8, 0.3, "spectral")]
    job = {
        "source": lambda t, x: np.sin(t + x),
        "reaction": None if method == "duhamel-trapezoid" else lambda t, u: -u[::-1] * abs(u) / 4,
        "wall_values": [{"x-": np.cos}, {"x-": [1, 2j]}],
        "inflow": [{"x+": 0.3}, None],
    }
    u0 = np.array([1, 2j])[:, None] * np.ones((2, 2, 12))
    u0[0] = 1
    reference = ff.solve(system, u0, 0.2, backend="dense", **job)
    assert gap(reference.final[..., 0], [[np.cos(0.2)] * 2, [1, 2j]]) == 0
    steps = {"dt": 0.02, "method": method} if method else {}
    fast = ff.solve(system, u0, 0.2, **job, **steps).u
    assert gap(fast, reference.u) < {"exponential": 3e-5, None: 1e-5, "crank-nicolson": 2e-2}.get(method, 3e-2)
    assert not method or gap(fast, ff.solve(system, u0, 0.2, backend="dense", **job, **steps).u) < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_walls_leave_no_spike_on_a_fine_grid(method):
    A = F(ff.Grid(4096, boundary="dirichlet"), 1.8, scheme="centered")
    assert gap(ff.solve(A, 1, 1, dt=0.1, method=method, wall_values={"x-": 1, "x+": lambda t: 1}).final, 1) < 1e-9


@pytest.mark.filterwarnings("ignore:the drift carries what enters")
@settings(max_examples=20)
@given(seeds, st.floats(1.05, 2), st.sampled_from(CENTERINGS), st.sampled_from([None, 0.1]), st.floats(0, 2))
def test_mass_is_accounted_for(seed, alpha, centering, dt, decay):
    grid = ff.Grid((7, 6), (0, 2), ["neumann", "periodic"], centering)
    u0, source, sigma, drift = np.random.default_rng(seed).uniform(0.5, 1, (4, 7, 6))
    A = F(grid, alpha, sigma**2 * 3, "centered", drift=(drift - 0.7, 0.5), decay=decay)
    final = ff.solve(A, u0, 0.5, dt=dt, source=source, inflow={"x-": 3}, backend="scipy").final
    kept, filled = (
        expm(np.array([[-decay, 1], [0, 0]]) / 2)[0]
        if dt is None
        else ((1 + dt * decay) ** -5, sum(dt * (1 + dt * decay) ** -np.arange(1, 6)))
    )
    assert grid.integrate(final) == pytest.approx(
        kept * grid.integrate(u0) + filled * (grid.integrate(source) + 6), 1e-13
    )


@settings(max_examples=20)
@given(seeds, st.floats(0.2, 2), st.sampled_from(BOUNDARIES), st.sampled_from(CENTERINGS))
def test_the_maximum_principle(seed, alpha, boundary, centering):
    grid, random = ff.Grid((6, 5), boundary=[boundary, "dirichlet"], centering=centering), np.random.default_rng(seed)
    A, walls = F(grid, alpha, 1000 ** random.random((6, 5)), "centered"), wall_data(grid, 2)["wall_values"] | {"y+": 3}
    u = ff.solve(A, random.choice([2, 3], (6, 5)), 0.01, t_eval=[1e-4, 0.01], wall_values=walls).u
    assert u.min() > 2 - 1e-8 and u.max() < 3 + 1e-8


@settings(max_examples=20)
@given(seeds, st.floats(1.1, 2), st.sampled_from(BOUNDARIES), st.sampled_from(CENTERINGS), st.floats(0, 4))
def test_grunwald_keeps_the_sign_with_any_drift(seed, alpha, boundary, centering, decades):
    grid = ff.Grid(20, boundary=boundary, centering=centering)
    A = F(
        grid, alpha, layers, "grunwald", drift=10**decades * noise(20, seed), outlets=list(wall_data(grid, 0)["inflow"])
    )
    assert ff.solve(A, noise(20, seed + 1) > 1, 0.02, dt=0.01, backend="scipy").u.min() > -1e-12


@pytest.mark.parametrize("wobble", [0, 1e-13])
def test_constants_as_arrays_give_the_diagonal_answer(wobble):
    grid = ff.Grid((16, 15), boundary=["dirichlet", "periodic"])
    ones, job = 1 + wobble * noise(grid.shape), {"u0": noise(grid.shape, 1), "t_end": 0.01, "wall_values": {"x-": 2}}
    expected = ff.solve(F(grid, 1.5, 0.7, "centered", drift=(0, 2)), **job)
    assert (
        gap(ff.solve(F(grid, 1.5, 0.7 * ones, "centered", drift=(0, 2 * ones)), **job).u, expected.u)
        < 1e4 * wobble + 1e-15
    )


@pytest.mark.parametrize(("scheme", "order"), [("centered", 2), ("grunwald", 1)])
def test_orders(scheme, order):
    def solved(n):
        grid = ff.Grid(n, (0, 2 * np.pi), "periodic", "node")
        A = F(grid, 1.5, lambda x: 2 + np.cos(x), scheme, drift=lambda x: 1 + np.sin(x) / 2, decay=0.2)
        return ff.solve(A, lambda x: np.exp(np.sin(x)), 0.3).final[:: n // 128]

    coarse, middle, fine = map(solved, (128, 256, 512))
    assert np.log2(gap(coarse, middle) / gap(middle, fine)) == pytest.approx(order, abs=0.05)


def test_a_periodic_drift_moves_a_wave_exactly():
    A = F(
        ff.Grid((16, 8), (0, 2 * np.pi), ["periodic", "neumann"]), 1.5, (0.3, 0.1), "spectral", drift=(2, 0), decay=0.4
    )
    x, y = A.grid.coords
    rate = (0.3 ** (4 / 3) * 9 + 0.1 ** (4 / 3)) ** 0.75 + 0.4
    run = ff.solve(A, np.cos(3 * x) * np.cos(y), 1.5)
    assert gap(run.final, np.exp(-1.5 * rate) * np.cos(3 * (x - 3)) * np.cos(y)) < 1e-14 and run.stats.steps == 1
    assert A.eigenvalues[3, 2] == pytest.approx(-rate - 6j)
    assert gap(A.function(np.square)(run.final), A(A(run.final))) < 1e-13
    with pytest.raises(TypeError, match="must be real"):
        A.function(np.imag)


@pytest.mark.parametrize(
    ("alpha", "sigma", "scheme", "drift", "t_end"),
    [
        (1.2, 1, "grunwald", 30, 0.01),
        (1.2, layers, "grunwald", 30, 1),
        (1.8, lambda x: 1 + 999 * (x > 0.4), "centered", 1, 0.01),
        (2, layers, "centered", 30, 0.01),
        (1.5, lambda x: 1.0 * (x < 0.6), "centered", 0, 0.1),
    ],
)
def test_hard_media(alpha, sigma, scheme, drift, t_end):
    A = F(ff.Grid(200), alpha, sigma, scheme, drift=drift, outlets=["x+"])
    u0, times = A.grid.point(0.3), t_end * np.array([1e-3, 0.5, 0.6, 1])
    fast, dense = (ff.solve(A, u0, t_end, t_eval=times, inflow={"x-": 1}, backend=b).u for b in ("auto", "dense"))
    assert (np.abs(fast - dense).max(axis=1) < 1e-7 * dense.max(axis=1)).all()
    assert gap(A.resolvent(1)(u0), np.linalg.solve(np.eye(200) - ff.dense.matrix(A), u0)) < 1e-9


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_a_strong_drift_on_a_plate(boundary):
    A = F(ff.Grid((20, 16), boundary=boundary), 1.2, scheme="grunwald", drift=(lambda x, y: 30 + 9 * y, -9))
    source = noise((20, 16)) - noise((20, 16)).mean()
    assert gap(*(ff.steady_state(A, source, backend=b) for b in ("auto", "dense"))) < 1e-9


def test_a_wave_packet_is_not_taken_for_dead():
    A = F(ff.Grid(300), 2, 1e-5, "centered", drift=lambda x: 0.005 + 0 * x, outlets=["x+"])
    u0 = 1 + np.sin(150 * A.grid.x) * np.exp(-200 * (A.grid.x - 0.3) ** 2)
    assert gap(ff.solve(A, u0, 20).final, expm(20 * ff.dense.matrix(A)) @ u0) < 1e-7


def test_a_decayed_state_keeps_its_digits():
    A = F(ff.Grid(200, boundary="dirichlet"), 1.6, layers, "centered")
    fast, dense = (ff.solve(A, 1, 0.6, backend=b).final for b in ("auto", "dense"))
    assert dense.max() < 1e-4 and gap(fast, dense) < 1e-7 * dense.max()


@pytest.mark.parametrize("cells", [64, 2**17])
def test_a_pulse_at_a_wall_is_found(cells):
    A = F(ff.Grid(cells), 1.5, scheme="centered")
    assert A.grid.integrate(ff.solve(A, 0, 100, inflow={"x+": lambda t: 3 * (41 < t < 41.1)}).final) == pytest.approx(
        0.3
    )


def test_diffusion_does_not_limit_the_step():
    def run(cells):
        A = F(ff.Grid(cells), 1.6, lambda x: layers(x) / 50, "centered", drift=0.2, outlets=["x+"])
        return ff.solve(A, lambda x: np.cos(np.pi * x) ** 2, 1, reaction=lambda t, u: u * (1 - u), rtol=1e-4)

    assert run(4096).stats.steps <= 1.2 * run(64).stats.steps


def test_multipliers():
    A = F(ff.Grid(30, centering="node"), 1.5, layers, "centered", drift=lambda x: x - 0.3)
    matrix, u = ff.dense.matrix(A), noise((2, 30))
    for backend, (make, expected) in itertools.product(
        BACKENDS, {A.resolvent: np.linalg.inv(np.eye(30) - 0.01 * matrix), A.propagator: expm(0.01 * matrix)}.items()
    ):
        step = pickle.loads(pickle.dumps(make(0.01, backend)))
        assert gap(step(u), u @ expected.T) < 1e-10 and step(u.astype("f4")).dtype == "f4"
        assert gap(step.as_linear_operator().rmatvec(u[0]), u[0] @ expected) < 1e-10
    assert pickle.loads(pickle.dumps(A)) == A != F(A.grid, 1.5, layers, "centered") and "<a field>" in repr(A)
    for refused in (lambda: A.eigenvalues, lambda: A.function(np.exp)):
        with pytest.raises(ValueError, match="not diagonal, as its sigma varies"):
            refused()


def test_the_size_that_a_drift_needs():
    with pytest.warns(ff.AccuracyWarning, match="too coarse for the drift.* at least 495 points along x"):
        F(ff.Grid(100), 1.5, 1, "centered", drift=30)
    assert np.linalg.eigvals(ff.dense.matrix(F(ff.Grid(495), 1.5, 1, "centered", drift=30))).real.max() < 1e-8


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [(40,), (8, 8)])
def test_no_scheme_is_silently_unstable(scheme, shape):
    refusals = 0
    for alpha, contrast in itertools.product((1.15, 1.9), (3, 30, 1e3, 1e5)):
        try:
            A = F(ff.Grid(shape), alpha, np.where(noise(shape) > 0, contrast, 1), scheme)
        except ValueError as error:
            refusals += "use scheme 'centered'" in str(error)
            continue
        assert np.linalg.eigvalsh(ff.dense.matrix(A)).max() < 1e-9 * contrast
    assert {"spectral": refusals > 0, "centered": refusals == 0}.get(scheme, refusals < 8)


@pytest.mark.parametrize("steps", [{}, {"dt": 0.1}])
def test_an_iteration_that_fails(monkeypatch, steps):
    monkeypatch.setattr(iterations, "_MOST_ITERATIONS", 1)
    with pytest.raises(ff.SolverError, match="did not converge") as caught:
        ff.solve(F(ff.Grid(300), 1.5, layers, "centered"), noise(300), 1, backend="scipy", **steps)
    assert gap(caught.value.u, noise(300)) == 0 == caught.value.t


@pytest.mark.parametrize(("cells", "drift", "is_off"), [(40, 3, True), (2000, 3, False), (200, 0, False)])
def test_the_default_scheme_with_walls_and_drift(cells, drift, is_off, recwarn):
    grid, walls = ff.Grid(cells, (0, 10), "dirichlet"), {"x-": 1}
    default, better = (
        ff.solve(F(grid, 1.8, 0.5, *s, drift=drift), 0, 1, wall_values=walls).u for s in ([], ["centered"])
    )
    assert (gap(default, better) > 0.05) == is_off == any("default scheme" in str(w.message) for w in recwarn)


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_a_point(boundary, centering):
    grid = ff.Grid((9, 7), (-1, 2), boundary, centering)
    u = grid.point(0.13, 1.0, mass=3)
    assert gap([grid.integrate(u * f) for f in (1, *grid.coords)], [3, 0.39, 3]) < 1e-14
    assert gap([grid.integrate(grid.point(x, -1)) for x in (-1, 2, 1.95)], 1) < 1e-14


@pytest.mark.parametrize(
    ("medium", "run", "cause"),
    [
        ({"sigma": -np.ones((4, 3))}, {}, "at least 0 everywhere"),
        ({"sigma": np.ones(5)}, {}, "grid's shape"),
        ({"sigma": lambda x, y: x / np.nan}, {}, "NaN"),
        ({"drift": 1}, {}, "one entry per axis"),
        ({"decay": -1}, {}, "decay must be at least 0"),
        ({"outlets": ["y+"]}, {}, "y. is absorbing"),
        ({}, {"wall_values": {"x-": 1}}, "x- is reflecting.*use inflow"),
        ({}, {"inflow": {"y-": 1}}, "use wall_values"),
        ({}, {"inflow": {"left": 1}}, "x-, x., y-, y."),
        ({}, {"inflow": {"x-": np.ones(4)}}, r"wall's shape \(3,\)"),
        ({}, {"inflow": {"x-": np.nan}}, "NaN"),
        ({}, {"inflow": {"x-": 1j}}, "make u0 complex"),
        ({}, {"inflow": {"x-": lambda t, y: y}}, r"\(t, x, y\)"),
        ({}, {"inflow": {"x-": pandas.Series([1, 2, 3.0])}}, "function of t"),
        ({}, {"inflow": 3}, "must be a dict"),
    ],
)
def test_bad_input(medium, run, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ff.solve(F(ff.Grid((4, 3), boundary=["neumann", "dirichlet"]), 1.5, scheme="centered", **medium), 0, 1, **run)


def test_steady_states_that_do_not_exist():
    A = F(ff.Grid(8), 1.5, scheme="centered", drift=1)
    with pytest.raises(ValueError, match="no steady state"):
        ff.steady_state(A, inflow={"x-": 1})
    with pytest.raises(TypeError, match="must not depend on time"):
        ff.steady_state(A, inflow={"x-": lambda t: t})
    u = ff.steady_state(A, inflow={"x-": 1, "x+": -1})
    assert gap(A(u), [-8, 0, 0, 0, 0, 0, 0, 8]) < 1e-12 and abs(u.mean()) < 1e-15


@pytest.mark.parametrize(("boundary", "drift"), [("dirichlet", lambda x: -20 * x), ("dirichlet-neumann", 14)])
def test_a_drift_that_traps_mass(boundary, drift):
    A = F(ff.Grid(500, (-1, 1), boundary), 1.5, 1, "centered", drift=drift)
    expected = np.linalg.solve(-ff.dense.matrix(A), np.ones(500))
    assert gap(ff.steady_state(A, 1), expected) < 1e-8 * expected.max()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_zone_that_nothing_leaves_has_no_steady_state(backend):
    A = F(ff.Grid(100, boundary="dirichlet"), 2, lambda x: abs(x - 0.5) > 0.1, "grunwald", drift=lambda x: x < 0.2)
    with pytest.raises(ValueError, match="no single steady state"):
        ff.steady_state(A, 1, backend=backend)


@pytest.mark.thorough
def test_a_run_that_decays_to_nothing():
    A = F(ff.Grid(170, (0, 1), "dirichlet", "node"), 1.6, lambda x: np.where(x < 0.4, 1, 1e-3), "grunwald", drift=-5)
    u0 = np.exp(-100 * (A.grid.x - 0.3) ** 2) + (A.grid.x > 0.8)
    assert gap(ff.solve(A, u0, 30, t_eval=np.linspace(0, 30, 8)[1:]).u, 0) < 1e-12


def test_the_spectral_scheme_bears_less_drift():
    with pytest.warns(ff.AccuracyWarning, match="too coarse"):
        A = F(
            ff.Grid(32, (0, 1), "dirichlet-neumann", "node"), 2, 1, "spectral", drift=lambda x: 60 * np.sign(0.51 - x)
        )
    assert np.linalg.eigvals(ff.dense.matrix(A)).real.max() > 0.01


@pytest.mark.parametrize("rising", [math.sin, functools.partial(np.interp, xp=[0, 1], fp=[0, math.sin(1)])])
def test_a_library_function_at_a_wall_is_one_of_time(rising):
    A = F(ff.Grid(5, boundary="dirichlet", centering="node"), 2, scheme="centered")
    assert ff.solve(A, 0, 1, dt=0.5, wall_values={"x-": rising}).final[0] == math.sin(1)
