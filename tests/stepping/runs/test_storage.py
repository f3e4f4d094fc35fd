"""Inlets, and storage that trades mass with u."""

import math
import signal

import numpy as np
import pytest
import scipy.linalg
from support import gap, noise, operator

import fastfrac as ff

# At x = 1 on a half-open line with sigma 0.05 and drift 1, after a unit step at the inlet.
TIMES = [0.5, 1, 2, 5]
RESIDENT = [
    ({}, [0.01095239, 0.49724675, 0.98866351, 1]),
    ({"storage": ff.Storage(0.5, 2)}, [0.00721295, 0.28459585, 0.76294143, 0.99411063]),
    ({"storage": ff.Storage(0.5, 0, 0.4)}, [0.00513619, 0.25172018, 0.65680715, 0.80636654]),
    ({"storage": ff.Storage(0.5, 0.3, 0.4)}, [0.00586302, 0.31225056, 0.84520321, 0.98403167]),
    ({"time_order": 0.8}, [0.15931968, 0.53394731, 0.79412177, 0.92219683]),
]
ONE_MODE = [
    ((0.5, 2, None), 0.06641549, 0.14510827),
    ((0.5, 0, 0.4), 0.05327102, 0.16906390),
    ((0.5, 0.3, 0.4), 0.06260904, 0.11165917),
    ((0.5, math.inf, None), math.exp(-2) / 1.5, math.exp(-2)),
]
KINDS = [ff.Storage(*given, full=index % 2) for index, (given, _, _) in enumerate(ONE_MODE)]
WAYS = [
    ({"rtol": 1e-10}, 1e-8),
    ({"backend": "dense", "rtol": 1e-7}, 2e-7),
    ({"reaction": lambda t, u: 0 * u, "rtol": 1e-7}, 2e-7),
    ({"dt": 1e-3}, 1e-3),
    ({"dt": 1e-3, "method": "crank-nicolson"}, 3e-5),
    ({"dt": 1e-3, "method": "rosenbrock"}, 1e-6),
]


def with_its_store(matrix, storage):
    """The matrix for u and w together."""
    trade = storage.rate * np.eye(len(matrix))
    return np.block([[matrix - storage.capacity * trade, storage.capacity * trade], [trade, -trade]])


@pytest.mark.parametrize("model, expected", RESIDENT)
def test_a_step_at_the_inlet(model, expected):
    A = ff.FractionalDiffusion(ff.Grid(8001, (0, 4), centering="node"), 2, 0.05, "centered", drift=1, outlets=["x+"])
    run = ff.solve(A, 0, 5, t_eval=TIMES, inlet={"x-": 1}, rtol=1e-8, **model)
    assert run.stats.steps == 1
    assert gap(run.u[:, 2000], expected) < 1e-6


@pytest.mark.parametrize("options, tolerance", WAYS)
@pytest.mark.parametrize("given, empty, full", ONE_MODE)
def test_one_mode(given, empty, full, options, tolerance):
    A = ff.FractionalDiffusion(ff.Grid(1), 2, decay=3)
    for is_full, expected in ((False, empty), (True, full)):
        assert gap(ff.solve(A, 1, 1, storage=ff.Storage(*given, full=is_full), **options).final, expected) < tolerance


@pytest.mark.parametrize("storage", KINDS)
@pytest.mark.parametrize("alpha, skew", [(2, 0), (1.2, 0.8)])
@pytest.mark.thorough
def test_travelling_waves_against_steps(alpha, skew, storage):
    A = ff.FractionalDiffusion(ff.Grid(12, boundary="periodic"), alpha, 0.002, "spectral", drift=0.5, skew=skew)
    job = {"t_eval": [0.1, 1], "storage": storage, "source": ff.Separable(lambda t: t < 0.3, noise(12, 1))}
    projected = ff.solve(A, noise(12), 1, rtol=1e-9, **job)
    assert projected.stats.route == "projected"
    assert gap(projected.u, ff.solve(A, noise(12), 1, rtol=1e-7, backend="dense", **job).u) < 3e-6


@pytest.mark.parametrize("method, theta", [("implicit-euler", 1), ("crank-nicolson", 0.5)])
def test_fixed_steps_are_those_of_the_system_with_its_store(method, theta):
    A = ff.FractionalDiffusion(ff.Grid(9), 1.5, lambda x: 1 + x, "centered", drift=0.5, outlets=["x+"])
    storage = ff.Storage(0.7, 4)
    step = 0.1 * with_its_store(ff.dense.matrix(A), storage)
    state = np.r_[noise(9), np.zeros(9)]
    for _ in range(5):
        pushed = state + (1 - theta) * step @ state + 0.1 * 0.5 * 9 * np.eye(18)[0]
        state = np.linalg.solve(np.eye(18) - theta * step, pushed)
    assert (
        gap(ff.solve(A, noise(9), 0.5, dt=0.1, method=method, storage=storage, inlet={"x-": 1}).final, state[:9])
        < 1e-12
    )


@pytest.mark.parametrize("options", [{}, {"reaction": lambda t, u: 0 * u}, {"dt": 0.002, "method": "crank-nicolson"}])
def test_each_species_has_its_own_on_a_plate(options):
    A = operator((4, 3), sigma=0.1, scheme="centered")
    storage = [ff.Storage(0.5, 2), None, ff.Storage(2, 1, full=True)]
    u0 = noise((3, 2, 4, 3)) + 1j * noise((3, 2, 4, 3), 1)
    run = ff.solve([A] * 3, u0, 0.5, storage=storage, **options)
    for own, start, found in zip(storage, u0.reshape(3, 2, 12), run.final.reshape(3, 2, 12), strict=True):
        own = own or ff.Storage(0, 1)
        flow = scipy.linalg.expm(0.5 * with_its_store(ff.dense.matrix(A), own))
        assert gap(found, (np.hstack([start, own.full * start]) @ flow.T)[:, :12]) < 1e-5


def test_a_stiff_reaction_keeps_the_mass_of_retarded_species():
    A = operator(16, sigma=0.05, scheme="centered")
    storage = [ff.Storage(3, math.inf, full=True), None]
    reaction = lambda t, u: np.multiply.outer([-1, 1], 1e7 * (u[0] ** 2 - u[1]))  # noqa: E731
    run = ff.solve([A, A], [lambda x: 2 * x, 0], 100, storage=storage, reaction=reaction, rtol=1e-4)
    a = np.sqrt(8) - 2  # 4 a + a^2 = 4
    assert gap(run.final, [[a], [a**2]]) < 1e-5
    assert run.stats.steps < 400


@pytest.mark.parametrize("storage", [ff.Storage(1, 0, 0.9), ff.Storage(3, 1e4)])
def test_crank_nicolson_does_not_swing_after_a_rush_into_the_stores(storage):
    job = {"A": operator(2), "u0": 1, "t_end": 1, "t_eval": [0.99, 1], "storage": storage}
    assert gap(ff.solve(**job, dt=0.01, method="crank-nicolson").u, ff.solve(**job).u) < 2e-4


def test_a_reaction_that_is_not_pointwise():
    run = ff.solve(operator(4, sigma=0), np.arange(4.0), 1, storage=KINDS[3], reaction=lambda t, u: u.mean() - u)
    assert gap(run.final, 1.5 + (np.arange(4) - 1.5) * np.exp(-1 / 1.5)) < 1e-5


def test_an_inlet_is_the_inflow_that_the_drift_brings():
    grid = ff.Grid((5, 6))
    A = ff.FractionalDiffusion(grid, 1.5, 1, "centered", drift=(0, lambda x, y: 0.5 - x - y / 4), outlets=["y-"])
    speeds = np.maximum(grid.axes[0] - 0.25, 0)
    for backend in ("auto", "dense"):
        expected = ff.steady_state(A, inflow={"y+": 3 * speeds}, backend=backend)
        assert gap(ff.steady_state(A, inlet={"y+": 3}, backend=backend), expected) < 1e-9 * expected.max()


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"reaction": lambda t, u: -(u**2), "rtol": 1e-4}])
@pytest.mark.parametrize("limit", [8192, 4])
def test_cross_validation(options, limit, monkeypatch):
    monkeypatch.setattr("fastfrac.validation.cross_validation.DENSE_LIMIT", limit)
    A = ff.FractionalDiffusion(ff.Grid(12), 1.6, 0.2, "centered", drift=1, outlets=["x+"])
    assert ff.cross_validate(A, 0, 1, inlet={"x-": np.cos}, storage=KINDS[2], **{"rtol": 1e-5, **options}).ok


@pytest.mark.parametrize("options", [{"dt": 0.05}, {"rtol": 1e-4}])
def test_a_checkpoint_keeps_the_stores(options, tmp_path):
    is_armed = []

    def reaction(t, u):
        if t > 0.5 and is_armed and is_armed.pop():
            signal.raise_signal(signal.SIGINT)
        return -(u**2)

    job = {"A": operator(8), "u0": np.sin, "t_end": 1, "reaction": reaction, "storage": KINDS[1], **options}
    whole = ff.solve(**job)
    is_armed.append(True)
    with pytest.raises(KeyboardInterrupt):
        ff.solve(**job, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="storage was"):
        ff.solve(**job | {"storage": None}, checkpoint=tmp_path)
    assert gap(ff.solve(**job, checkpoint=tmp_path).u, whole.u) < 1e-12


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_the_command_records_both(command, suffix):
    line = "solve --alpha 2 --scheme centered --sigma 0.05 --drift 1 --outlets x+ --bounds 0,4 --inlet x-=1 --t-end 1"
    summary = command.summary(f"{line} --initial 0 --capacity 1 --storage-rate inf -o u.{suffix}")
    assert summary["mass"] == pytest.approx(0.5)
    parameters = ff.load(f"u.{suffix}").parameters
    assert parameters["inlet"] == {"x-": 1}
    assert ff.Storage(**parameters["storage"]) == ff.Storage(1, math.inf)
    assert command(f"{line} --initial u.{suffix}") == 0
    assert "comes from a run with storage" in command.err
    assert "needs --capacity" in command.error(f"{line} --initial 0 --storage-rate 2")


@pytest.mark.parametrize(
    "given, error, message",
    [
        ((-1, 1), ValueError, "capacity"),
        ((1, -1), ValueError, "rate"),
        ((1, np.nan), ValueError, "rate"),
        ((1, 1, 1), ValueError, r"in \(0, 1\)"),
        ((1, math.inf, 0.5), ValueError, "finite rate"),
        ((1, 1, None, "yes"), TypeError, "True or False"),
    ],
)
def test_a_bad_storage(given, error, message):
    with pytest.raises(error, match=message):
        ff.Storage(*given)


def test_other_refusals():
    A = operator(8)
    with pytest.raises(TypeError, match="each of the 2 species"):
        ff.solve([A, A], 1, 1, storage=KINDS[0])
    with pytest.raises(TypeError, match="must be a Storage"):
        ff.solve(A, 1, 1, storage=(0.5, 2))
    with pytest.raises(ValueError, match="drift that points into the box"):
        ff.solve(ff.FractionalDiffusion(A.grid, 2, drift=1), 1, 1, inlet={"x+": 1})
