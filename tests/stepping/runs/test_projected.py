"""Linear runs without steps, against the dense matrix and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff
from fastfrac.stepping.algebra.scalar.mittag_leffler import MittagLeffler
from fastfrac.stepping.methods import responses

F = ff.FractionalDiffusion
pytestmark = pytest.mark.filterwarnings("ignore:the grid is too coarse for the drift")
seeds = st.integers(0, 2**32 - 1)


def medium(random, kind):
    """Any walls and scheme, a contrast of up to 1e4, and a drift of up to the grid's limit."""
    shape = (int(random.integers(20, 90)),) if random.random() < 0.7 else tuple(random.integers(5, 10, 2).tolist())
    walls = random.choice(BOUNDARIES, len(shape)).tolist()
    grid = ff.Grid(shape, (0, 1), walls, str(random.choice(CENTERINGS)))
    alpha = float(random.choice([2, random.uniform(1.1, 2), random.uniform(0.4, 0.9)]))
    has_layers, has_drift = kind in ("layers", "both"), kind in ("drift", "both")
    schemes = ["centered", "grunwald", "spectral"][: 3 if kind == "uniform" else 2 if len(shape) == 1 else 1]
    sigma = np.where(sum(grid.coords) < 0.5 * len(shape), 1, 10 ** random.uniform(-4, 4)) if has_layers else 1.0
    drift = has_drift * np.min(sigma) * min(grid.spacing) ** (1 - alpha) * random.uniform(-1, 1)
    outlets = ["x+"] if walls[0].endswith("neumann") and drift > 0 else []
    options = {"drift": (drift, 0)[: len(shape)], "outlets": outlets, "decay": float(random.choice([0, 1]))}
    return F(grid, alpha, sigma, str(random.choice(schemes)), **options)


def feeds(A, factor, random):
    """The same forcing for `solve`, and as a field."""
    grid, first = A.grid, A.grid.boundary[0]
    if first == "periodic" or random.random() < 0.3:
        field = np.exp(-100 * (sum(grid.coords) - 0.3) ** 2)
        return {"source": ff.Separable(factor, field)}, field
    option = "inflow" if first.startswith("neumann") else "wall_values"
    step = ff.solve(A, 0, 1, dt=1, backend="dense", **{option: {"x-": 1}}).final * is_free(A)
    return {option: {"x-": factor}}, step - A(step)


def is_free(A):
    return np.diag(ff.dense.matrix(A)).reshape(A.grid.shape) != 0


def by_expm(A, u0, field, times, stop, frequency):
    """For the factor 1 + sin(frequency t) until `stop`."""
    matrix, n, unit = ff.dense.matrix(A), u0.size, np.abs(field).max() * stop
    whole = np.zeros((n + 3, n + 3))
    whole[:n, :n], whole[:n, n : n + 2] = matrix, (field * is_free(A)).reshape(n, 1) / unit
    whole[n + 1, n + 2], whole[n + 2, n + 1] = frequency, -frequency
    start = np.r_[(u0 * is_free(A)).ravel(), unit, 0, unit]
    last = (expm(stop * whole) @ start)[:n]
    return np.array([(expm(t * whole) @ start)[:n] if t < stop else expm((t - stop) * matrix) @ last for t in times])


@pytest.mark.filterwarnings("ignore::fastfrac.AccuracyWarning")
@pytest.mark.parametrize("kind", ["uniform", "layers", "drift", "both"])
@settings(max_examples=12)
@given(seeds, st.sampled_from([1e-3, 1e-6]), st.booleans())
def test_each_output_meets_rtol(kind, seed, rtol, spans_six_decades):
    random = np.random.default_rng(seed)
    A = medium(random, kind)
    end = 10 ** random.uniform(-3, -1)
    times = end * (np.logspace(-6, 0, 7) if spans_six_decades else np.linspace(0.1, 1, 7))
    stop, frequency = end * random.uniform(0.05, 0.9), random.choice([0, 30]) / end
    job, field = feeds(A, lambda t: (t < stop) * (1 + np.sin(frequency * t)), random)
    u0 = random.integers(2) * random.random(A.grid.shape)
    run = ff.solve(A, u0, end, t_eval=times, rtol=rtol, **job)
    expected = by_expm(A, u0, field, times, stop, frequency)
    errors = np.abs((run.u * is_free(A)).reshape(expected.shape) - expected).max(axis=1)
    sizes = np.abs(expected).max(axis=1)
    is_washed_out = sizes[-1] < 1e-3 * sizes.max()
    assert run.stats.route == "projected" or is_washed_out
    assert (errors < rtol * (10 if run.stats.route != "projected" else 1) * np.maximum(sizes, 1e-5 * sizes.max())).all()


def column(cells=60, alpha=1.6, drift=0.3, outlets=("x+",), **options):
    grid = ff.Grid(cells, (0, 12))
    return F(grid, alpha, np.where(grid.x < 5, 0.6, 0.1), "centered", drift=drift, outlets=outlets, **options)


PULSE = {"inflow": {"x-": lambda t: 0.6 * (t < 2)}}
TIMES = np.linspace(2, 30, 15)


@pytest.mark.parametrize("backend", ["auto", "scipy"])
@pytest.mark.parametrize("alpha", [1.6, 2])
def test_the_column_at_a_tight_tolerance(alpha, backend):
    """At alpha = 2, the eigenvectors of the projection are all but parallel."""
    A = column(100, alpha, drift=0.6)
    run = ff.solve(A, 0, 30, t_eval=TIMES, rtol=1e-9, backend=backend, **PULSE)
    expected = by_expm(A, np.zeros(100), np.eye(100)[0] * 0.6 / 0.12, TIMES, 2, 0)
    assert run.stats.route == "projected" and gap(run.u, expected) < 1e-9 * expected.max()


@pytest.mark.parametrize("A", [column(drift=0, outlets=()), F(ff.Grid(2**15, (0, 12)), 1.6, 0.3, "centered")], ids="ab")
@pytest.mark.parametrize("order", [1, 0.6])
def test_the_mass_is_exact_at_any_tolerance(A, order):
    run = ff.solve(A, 1, 30, t_eval=TIMES, rtol=1e-2, time_order=order, **PULSE)
    expected = 12 + 0.6 * (TIMES**order - (TIMES - 2) ** order) / math.gamma(1 + order)
    assert run.stats.route == "projected" and gap(A.grid.integrate(run.u), expected) < 1e-12


@pytest.mark.parametrize("order", [0.2, 0.7, 0.99])
@pytest.mark.parametrize(
    "A",
    [
        F(ff.Grid(24, (0, 12)), 1.3, 0.5, "centered"),
        column(24, drift=0.1),
        F(ff.Grid(16, (0, 12), "periodic"), 1.5, 0.1, "spectral", drift=1, skew=0.5),
    ],
    ids=["uniform", "layers", "waves"],
)
def test_a_pulse_under_a_memory(A, order):
    rates, vectors = np.linalg.eig(ff.dense.matrix(A))
    u0, field, times = *noise((2, A.grid.size)), np.r_[1e-4, TIMES + 0.5]

    def response(t, row, u):
        factors = MittagLeffler(order)(np.minimum(rates.real, 0) * t**order + 1j * rates.imag * t**order, t**order)
        return (vectors @ (factors[row] * np.linalg.solve(vectors, u))).real

    expected = [response(t, 0, u0) + response(t, 1, field) - response(max(t - 2, 0), 1, field) for t in times]
    run = ff.solve(A, u0, 31, t_eval=times, source=ff.Separable(lambda t: t < 2, field), time_order=order, rtol=1e-9)
    assert gap(run.u, expected) < 1e-8


@pytest.mark.parametrize("cells", [16, 2**17])
@pytest.mark.parametrize("order", [0.5, 1])
def test_a_manufactured_solution(cells, order):
    """u = t^2 cos(3 pi x). Under a memory, its source has a root at the start."""
    A = F(ff.Grid(cells), 1.5, 0.1, "spectral")
    wave, rate = np.cos(3 * np.pi * A.grid.x), 0.1 * (3 * np.pi) ** 1.5
    source = ff.Separable(lambda t: 2 * t ** (2 - order) / math.gamma(3 - order) + rate * t * t, wave)
    run = ff.solve(A, 0, 2, t_eval=[0.01, 2], source=source, time_order=order)
    assert run.stats.route == "projected" and gap(run.u / [[1e-4], [4]], wave) < 1e-7


def test_systems_batches_and_complex_wall_data_of_two_shapes():
    grid = ff.Grid((7, 6), boundary="dirichlet-neumann")
    system = [F(grid, 1.5, lambda x, y: 1 + x, "centered", drift=(1, 0), outlets=["x+"]), F(grid, 2, scheme="centered")]
    sizes = np.array([1e-60, 1e60])[:, None, None]
    job = {
        "wall_values": [{"x-": lambda t, x, y: sizes * (np.sin(9 * t) * y + 1j * (t > 0.3))}, {"y-": 2}],
        "inflow": [None, {"x+": lambda t, x, y: 0 if t < 0.2 else y * t}],
        "source": ff.Separable(np.cos, sizes * np.ones((2, 2, 7, 6))),
        "t_eval": [0.1, 0.5],
    }
    u0 = noise((2, 2, 7, 6)) * sizes * (1 + 0j)
    run, expected = ff.solve(system, u0, 0.5, **job), ff.solve(system, u0, 0.5, backend="dense", rtol=1e-9, **job).u
    assert run.stats.route == "projected"
    assert (np.abs(run.u - expected).max((3, 4)) < 1e-6 * np.abs(expected).max((3, 4))).all()


def moving_spot(t, x, y):
    return np.exp(-50 * (y - t) ** 2)


@pytest.mark.parametrize(
    ("A", "job", "cause"),
    [
        (F(ff.Grid((4, 30)), 1.5, scheme="centered"), {"inflow": {"x-": moving_spot}}, "changing its shape"),
        (
            F(ff.Grid(256, boundary="periodic"), 2, 1e-5, "spectral", drift=5),
            {"source": ff.Separable(np.cos, lambda x: np.exp(-3000 * (x - 0.5) ** 2))},
            "small space",
        ),
    ],
    ids=["shape", "plume"],
)
def test_steps_take_over_where_a_projection_fails(A, job, cause):
    run = ff.solve(A, 0, 1, **job)
    assert run.stats.route != "projected" and run.stats.steps > 10
    assert gap(run.u, ff.solve(A, 0, 1, dt=0.002, method="exponential", **job).u) < 1e-5 * run.u.max()
    with pytest.raises(ff.SolverError, match=f"{cause}.*give dt"):
        ff.solve(A, 0, 1, time_order=0.999, **job)


def test_evolve_and_a_checkpoint_give_the_same(tmp_path):
    run = ff.solve(column(), 0, 30, t_eval=TIMES, **PULSE)
    assert np.array_equal([u for _, u in ff.evolve(column(), 0, 30, t_eval=TIMES, **PULSE)], run.u)
    for _ in range(2):
        assert np.array_equal(ff.solve(column(), 0, 30, t_eval=TIMES, checkpoint=tmp_path, **PULSE).u, run.u)


@pytest.mark.parametrize("order", [1, 0.7])
@pytest.mark.parametrize("A", [column(), F(ff.Grid(40), 1.5, scheme="centered"), column(150)], ids="abc")
def test_cross_validation_notices_a_fault_in_the_projection(A, order, monkeypatch, low_dense_limit):
    job = {"source": ff.Separable(lambda t: t < 2, 1), "t_eval": [3, 5], "time_order": order}
    report = ff.cross_validate(A, 0, 5, **job)
    assert report.ok and report.route == "projected", report
    right = responses._moments
    monkeypatch.setattr(responses, "_moments", lambda z, gains: right(z, gains) * 1.05)
    assert not ff.cross_validate(A, 0, 5, **job).ok


def test_the_growth_of_a_scheme_on_too_coarse_a_grid_is_not_hidden():
    A = F(ff.Grid(20, boundary="neumann-dirichlet"), 2, 1e-3, "centered", drift=-1)
    u0, times = np.exp(-80 * (A.grid.x - 0.3) ** 2), [1, 2, 3]
    run = ff.solve(A, u0, 3, t_eval=times, source=ff.Separable(lambda t: t < 1, u0))
    expected = by_expm(A, u0, u0, times, 1, 0)
    assert gap(run.u, expected) < 1e-4 * np.abs(expected).max()


@pytest.mark.filterwarnings("ignore::fastfrac.AccuracyWarning")
@pytest.mark.parametrize("method", ["implicit-euler", "duhamel-trapezoid", "crank-nicolson", "exponential"])
@settings(max_examples=6)
@given(seeds)
def test_fixed_steps_keep_their_result_and_their_calls(method, seed):
    random = np.random.default_rng(seed)
    A = medium(random, "both")
    end = 10 ** random.uniform(-3, -1)
    calls = []

    def factor(t):
        calls.append(t)
        return (t < end / 3) + np.sin(20 * t / end)

    job, _ = feeds(A, factor, random)
    job.update(dt=end / 210.5, method=method, t_eval=end * np.array([0, 0.1, 0.1, 0.101, 100 / 210.5, 1]))
    u0 = random.integers(2) * random.random(A.grid.shape)
    expected = ff.solve(A, u0, end, backend="dense", **job).u
    dense_calls = calls.copy()
    calls.clear()
    assert gap(ff.solve(A, u0, end, **job).u, expected) < 3e-9 * np.abs(expected).max()
    assert calls == dense_calls


@pytest.mark.parametrize("method", ["implicit-euler", "duhamel-trapezoid", "crank-nicolson", "exponential"])
def test_many_fixed_steps_are_projected(method):
    grid = ff.Grid((16, 8), (0, 4))
    A = F(grid, 1.6, lambda x, y: np.where(x < 2, 0.6, 0.2), "centered", drift=(0.3, 0), outlets=["x+"])
    inflow = {"x-": lambda t, x, y: np.sin(t) * y + t, "y+": 0.1}
    job = {"dt": 0.01, "method": method, "inflow": inflow, "source": 0.2, "t_eval": [1.234, 3]}
    run = ff.solve(A, 1j, 3, **job)
    dense = ff.solve(A, 1j, 3, backend="dense", **job)
    assert run.stats == {**dense.stats, "route": "projected"}
    assert gap(run.u, dense.u) < 1e-8
    assert ff.cross_validate(A, 1, 3, **job).ok


def test_fixed_steps_on_many_modes_are_projected():
    A = F(ff.Grid(2**15), 1.5, 0.1, "spectral")
    wave = np.cos(3 * np.pi * A.grid.x)
    run = ff.solve(A, wave, 1, dt=0.004, source=ff.Separable(math.cos, wave))
    amplitude = 1
    for step in range(1, 251):
        amplitude = (amplitude + 0.004 * math.cos(0.004 * step)) / (1 + 0.0004 * (3 * np.pi) ** 1.5)
    assert run.stats.route == "projected"
    assert gap(run.final, amplitude * wave) < 1e-12


def test_steps_that_take_over_get_the_values_that_were_read():
    A = F(ff.Grid((8, 12)), 1.5, lambda x, y: 1 + x, "centered")

    def run(backend):
        random = np.random.default_rng(0)
        return ff.solve(A, 0, 1, dt=0.004, inflow={"x-": lambda t: random.random(12)}, backend=backend)

    assert run("auto").stats.route == "krylov"
    assert gap(run("auto").final, run("dense").final) < 1e-11
