"""Each route against the dense path or SciPy's, and on both sides of the thresholds that pick it."""

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, noise, operator, rough_step

import fastfrac as ff
from fastfrac import transforms
from fastfrac.runtime.types import DOUBLE
from fastfrac.space.box import box_of
from fastfrac.space.operator import operator_of
from fastfrac.transforms import choice
from fastfrac.transforms.few_modes import FewModes
from fastfrac.transforms.real_fft import blocked
from fastfrac.transforms.real_fft.packing import can_pack, pack

without_kernel = pytest.mark.usefixtures("no_kernel")


def every_route(grid):
    """Built directly, so that small grids reach the routes meant for large ones."""
    lines, line = box_of(grid).lines, box_of(grid).lines[0]
    yield choice.Plain(lines, DOUBLE, 2)
    if line.mode_count:
        yield FewModes(lines, grid.shape, DOUBLE, 2)
    if grid.ndim > 1:
        return
    for engine in (choice.Packed, choice.Blocked):
        if can_pack(line):
            yield engine(pack(line), DOUBLE, 2)
        if line.mode_count:
            yield choice.Padded(line, lambda packing, engine=engine: engine(packing, DOUBLE, 2))


def assert_routes_match_dense(A, tolerance):
    tau, u = rough_step(A), noise((3, *A.grid.shape))
    expected = A.resolvent(tau, "dense")(u)
    for route in every_route(A.grid):
        factors = route.tabulate(lambda numbers: 1 / (1 - tau * operator_of(A).eigenvalues_of(numbers)))
        assert gap(route.apply(u, factors), expected) < tolerance, route.name
        assert gap(route.apply(u[0], factors), expected[0]) < tolerance, route.name
        if isinstance(route, transforms.Route):
            assert gap(route.backward(route.forward(u) * factors), expected) < tolerance, route.name


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_every_small_size(boundary, centering):
    for n in range(1 + (centering == "node"), 65):
        assert_routes_match_dense(operator(n, boundary=boundary, centering=centering), 6e-14)


@pytest.mark.parametrize("n", [97, 243, 256, 1000, 1009])
@pytest.mark.parametrize("boundary", ["neumann", "dirichlet", "periodic"])
def test_odd_prime_and_larger_sizes(boundary, n):
    assert_routes_match_dense(operator(n, boundary=boundary), 1e-12)


@pytest.mark.parametrize("cut", [(4, 5, 6), (5, 8, 3), (15, 1, 8), (2, 60, 1)])
def test_blocked_in_many_small_tasks(cut, monkeypatch):
    monkeypatch.setattr(blocked, "_BLOCK", 16)
    monkeypatch.setattr(choice.Blocked, "threads_from", 0)
    A, u = operator(120, boundary="dirichlet"), noise(120)
    route = choice.Blocked(pack(box_of(A.grid).lines[0]), DOUBLE, 2, table=blocked.Cut(*cut))
    assert gap(route.apply(u, route.tabulate(operator_of(A).eigenvalues_of)), ff.dense.matrix(A) @ u) < 1e-11


@pytest.mark.parametrize("shape", [(9, 14), (8, 5, 7)])
@pytest.mark.parametrize("first", range(5))
def test_boxes(shape, first):
    assert_routes_match_dense(operator(shape, boundary=(2 * BOUNDARIES)[first : first + len(shape)]), 3e-14)


@pytest.mark.parametrize(
    ("shape", "boundary", "centering", "route"),
    [
        (choice.BLOCKED_FROM - 2**14, "neumann", "cell", "packed"),
        (choice.BLOCKED_FROM, "dirichlet", "cell", "blocked"),
        (choice.Blocked.threads_from, "periodic", "cell", "blocked"),
        (3**12, "dirichlet", "cell", "blocked"),
        (2**22 + 2**20, "neumann", "cell", "blocked"),
        (31 * 256, "neumann", "cell", "packed"),
        (37 * 256, "neumann", "cell", "padded"),
        (200_003, "neumann", "cell", "padded"),
        (200_000, "dirichlet", "node", "padded"),
        (choice.PADDED_SHORT, "neumann-dirichlet", "cell", "padded"),
        (choice.PADDED_SHORT + 64, "neumann-dirichlet", "cell", "scipy"),
        (choice.PADDED_LONG - 2**13 + 1, "dirichlet-neumann", "node", "scipy"),
        (choice.PADDED_LONG + 1, "dirichlet-neumann", "node", "padded"),
        ((256, 256), "neumann", "cell", "scipy"),
        ((70, 65, 64), ["periodic", "dirichlet", "neumann"], "node", "scipy"),
    ],
)
@without_kernel
def test_planned_steps_match_scipy(shape, boundary, centering, route):
    A, u = operator(shape, boundary=boundary, centering=centering), noise(shape)
    assert transforms.choose_scaling(box_of(A.grid), "auto", DOUBLE, 2).name == route
    step, expected = A.resolvent(rough_step(A)), A.resolvent(rough_step(A), "scipy")(u)
    assert gap(step(u), expected) < 2e-14
    single = step(u.astype(np.float32))
    assert single.dtype == np.float32
    assert gap(single, expected) < 5e-6
    assert step(u, out=u) is u
    assert gap(u, expected) < 2e-14


@pytest.mark.parametrize(("n", "route"), [(4093, "packed"), (4099, "scipy")])
@without_kernel
def test_stepping_on_a_prime_length(n, route):
    A, u0 = operator(n), noise(n)
    run = ff.solve(A, u0, 1200 * rough_step(A), dt=rough_step(A), reaction=lambda t, u: 0)
    assert run.stats.route == route
    assert gap(run.final, ff.solve(A, u0, 1200 * rough_step(A), dt=rough_step(A), backend="scipy").final) < 1e-13


@pytest.mark.parametrize("shape", [(1000, 64), (131, 1024), (7, 2**15), (3, 2**18), (9, 37), (1000, 37)])
@without_kernel
def test_large_batches(shape):
    A, u = operator(shape[1:]), noise(shape)
    assert gap(A.resolvent(rough_step(A))(u), A.resolvent(rough_step(A), "scipy")(u)) < 1e-14


@pytest.mark.parametrize(
    ("n", "route"), [(choice.PLANNING_PAYS_FROM // 4, "scipy"), (choice.PLANNING_PAYS_FROM // 2, "blocked")]
)
@without_kernel
def test_a_one_off_solve_plans_only_if_that_pays(n, route):
    A, u0 = operator(n), noise(n)
    run = ff.solve(A, u0, rough_step(A))
    assert run.stats.route == route
    assert gap(run.final, A.propagator(rough_step(A), "scipy")(u0)) < 1e-14


@pytest.mark.parametrize("shape", [60_013, (250, 151), (40, 50, 33), (3, 20_001), (20_001, 3)])
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_dropping_dead_modes_changes_nothing(shape, boundary, centering):
    A = operator(shape, 1.7, boundary=boundary, centering=centering)
    u0 = noise(shape)
    u0.flat[u0.size // 3] = u0.size**0.5
    options = {
        "dt": 1 / 300,
        "t_eval": [0, 0.2001, 0.3, 0.5],
        "source": noise(shape, 1) if centering == "node" else None,
    }
    run = ff.solve(A, u0, 0.5, **options)
    assert run.stats.route == "few-modes"
    assert gap(run.u, ff.solve(A, u0, 0.5, backend="scipy", **options).u) < 2e-16


@pytest.mark.parametrize(
    ("n", "options", "drops"),
    [
        (choice.FEW_MODES_FROM - 1, {"t_end": 10}, False),
        (choice.FEW_MODES_FROM, {"t_end": 10}, True),
        (2**21, {"t_end": 0.006}, True),
        (2**17, {"t_end": 0.006}, False),
        (2**17, {"t_end": 1, "t_eval": [1e-7, 1]}, False),
        (2**17, {"t_end": 1, "dt": 0.5}, False),
        (2**17, {"t_end": 1, "dt": 1e-3, "method": "crank-nicolson"}, False),
        (2**17, {"t_end": 1, "dt": 1e-6, "method": "crank-nicolson"}, True),
        (2**17, {"t_end": 1, "source": lambda n: noise(n, 1)}, True),
        (2**17, {"t_end": 1, "source": 2.0, "t_eval": [0.5, 1]}, True),
        (2**17, {"t_end": 1, "source": lambda n: noise(n, 1), "dt": 0.003}, True),
        (2**17, {"t_end": 1, "source": lambda n: noise(n, 1), "dt": 0.003, "method": "duhamel-trapezoid"}, False),
    ],
)
def test_modes_are_dropped_only_when_dead(n, options, drops):
    A, u0 = operator(n), noise(n) + 1
    options = {name: value(n) if callable(value) else value for name, value in options.items()}
    run = ff.solve(A, u0, **options)
    assert (run.stats.route == "few-modes") == drops
    assert gap(run.u, ff.solve(A, u0, backend="scipy", **options).u) < 1e-14


def test_few_modes_keep_relative_accuracy_and_the_rules_on_arrays():
    grid = ff.Grid(2**17, boundary="dirichlet")
    system = [ff.FractionalDiffusion(grid, 2, sigma, "spectral") for sigma in (10, 0.5)]
    u0 = np.sin(np.pi * grid.x) * np.array([[1], [1j]])
    decay = np.exp(-(np.pi**2) * np.array([[10], [0.5]]))
    run = ff.solve(system, u0, 1)
    assert run.stats.route == "few-modes"
    assert gap(run.final / decay, u0) < 1e-13
    single = ff.solve(system[1], u0[0].real.astype(np.float32), 1, threads=1).final
    assert single.dtype == np.float32
    assert gap(single / decay[1], u0[0]) < 3e-7
