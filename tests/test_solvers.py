import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
from support import METHODS, SCHEMES, gap, noise, operator

import fastfrac as ff
from fastfrac.stepping.problem.job import Job
from fastfrac.stepping.runs.launch import launch
from fastfrac.transforms import choice

A = operator(20, sigma=0.1)
U0, PROFILE = noise(20), noise(20, 1)


@pytest.mark.parametrize("backend", ["auto", "dense"])
@pytest.mark.parametrize("method", METHODS[:3])
def test_methods_follow_their_formulas(method, backend):
    matrix, eye, dt, u = ff.dense.matrix(A), np.eye(20), 0.25, U0

    def f(t, x=None):
        return np.cos(t) * PROFILE

    for t in 2 + dt * np.arange(4):
        if method == "implicit-euler":
            u = np.linalg.solve(eye - dt * matrix, u + dt * f(t + dt))
        elif method == "duhamel-trapezoid":
            u = np.linalg.solve(eye - dt * matrix, u + dt / 2 * f(t)) + dt / 2 * f(t + dt)
        else:
            u = np.linalg.solve(eye - dt / 2 * matrix, u + dt / 2 * (matrix @ u + f(t) + f(t + dt)))
    for source in (f, ff.Separable(np.cos, PROFILE), ff.Separable(time=np.cos, space=lambda x: PROFILE)):
        assert gap(ff.solve(A, U0, 3, t_start=2, dt=dt, method=method, source=source, backend=backend).final, u) < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_uniform_source_adds_mass(method):
    assert gap(ff.solve(A, 1, 2, dt=0.3, method=method, source=3).final, 7) < 1e-14


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("alpha", "boundary", "centering"), [(1.2, "neumann", "cell"), (2, "dirichlet", "node")])
def test_interpolated_gains_equal_stepping(scheme, method, alpha, boundary, centering):
    B = operator(5001, alpha, scheme=scheme, boundary=boundary, centering=centering)
    for mode in (300, 1100, 4000):  # where the gain falls most steeply
        dt = -0.2 / B.eigenvalues[mode]
        options = {"t_end": 7.5 * dt, "dt": dt, "method": method, "u0": noise(5001), "backend": "scipy"}
        profile = noise(5001, 1) / dt / 7
        stepped = ff.solve(B, source=ff.Separable(lambda t: 1, profile), **options)
        assert gap(ff.solve(B, source=profile, **options).final, stepped.final) < 8e-15


def test_tiny_rates_with_a_source_do_not_cancel():
    assert gap(ff.solve(operator(20, sigma=1e-18), 0, 1, dt=1e-3, source=PROFILE).final, PROFILE) < 3e-15


@pytest.mark.parametrize(
    ("source", "per_step"), [(None, 0), (PROFILE, 0), (ff.Separable(np.cos, PROFILE), 0), (lambda t, x: t * x, 1)]
)
@pytest.mark.parametrize("method", METHODS[:3])
def test_transforms_per_step(source, per_step, method, monkeypatch):
    calls = []
    for name in ("forward", "backward"):
        original = getattr(choice.Plain, name)
        monkeypatch.setattr(choice.Plain, name, lambda *a, original=original: calls.append(1) or original(*a))

    def count(steps):
        calls.clear()
        ff.solve(A, U0, 1, dt=1 / steps, method=method, source=source, backend="scipy")
        return len(calls)

    assert count(30) - count(10) == 20 * per_step


def test_dense_backend_factorises_once_per_step_size(monkeypatch):
    import scipy.linalg

    calls, original = [], scipy.linalg.lu_factor
    monkeypatch.setattr(scipy.linalg, "lu_factor", lambda *a, **k: calls.append(1) or original(*a, **k))
    ff.solve(A, U0, 1, dt=0.03, backend="dense")
    assert len(calls) == 2


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0.07},
        {"dt": 0.07, "source": lambda t, x: np.sin(t + x), "method": "crank-nicolson"},
        {"dt": 0.07, "reaction": lambda t, u: np.sin(u), "method": "exponential"},
        {"reaction": lambda t, u: np.sin(u)},
    ],
)
def test_more_output_changes_nothing(options):
    times = np.linspace(0, 1, 24)
    run, short = ff.solve(A, U0, 1, t_eval=times, **options), ff.solve(A, U0, 1, **options)
    assert np.array_equal(run.final, short.final)
    assert run.stats.steps == short.stats.steps
    assert np.array_equal(run.u[0], U0)
    assert gap(run.u[7], ff.solve(A, U0, times[7], **options).final) < (1e-15 if "dt" in options else 1e-6)
    evolved = list(ff.evolve(A, U0, 1, t_eval=times, **options))
    assert [t for t, _ in evolved] == times.tolist()
    assert np.array_equal([u for _, u in evolved], run.u)


@pytest.mark.parametrize(
    ("start", "end", "dt", "steps"),
    [(0, 0.3, 0.1, 3), (1e6, 1e6 + 0.3, 0.1, 3), (0, 1 + 1e-7, 0.1, 11), (0, 1, 1e12, 1), (-1, -1, 0.1, 0)],
)
@pytest.mark.parametrize("reaction", [None, lambda t, u: -u])
def test_step_counts(start, end, dt, steps, reaction):
    assert ff.solve(A, U0, end, t_start=start, dt=dt, reaction=reaction).stats.steps == steps


def test_memory_does_not_grow_with_steps():
    B = operator(4096)

    def peak(steps):
        tracemalloc.start()
        ff.solve(B, 1.0, 1, dt=1 / steps, source=ff.Separable(np.cos, 1.0))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10_000) < 1.05 * peak(1000) + 8192


def test_decayed_modes_do_not_stay_subnormal():
    run = launch(operator(64, sigma=0.1), noise(64), Job(160, dt=0.01, source=ff.Separable(lambda t: 0, 1)))
    run.state_at(160)
    modes = np.abs(run.integrator.trajectory.now.u)
    assert (modes == 0).sum() > 30
    assert modes[modes > 0].min() >= np.finfo(float).tiny


def test_single_precision_is_stepped_in_double():
    B = operator(16, sigma=1e-6, scheme="spectral")
    u0 = np.cos(np.pi * B.grid.x).astype(np.float32)
    u = ff.solve(B, u0, 10, dt=1e-3, source=ff.Separable(np.cos, 0)).final
    assert gap(u, u0 * np.exp(-1e-5 * np.pi**1.5)) < 2e-7


def test_a_complex_source_makes_the_result_complex():
    u = ff.solve(A, U0, 1, source=1j * PROFILE).final
    assert (
        gap(
            u, ff.solve(A, U0, 1, backend="dense").final + 1j * ff.solve(A, 0, 1, source=PROFILE, backend="dense").final
        )
        < 1e-14
    )


def spoiled(value):
    return np.where(np.arange(20) == 3, value, U0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"u0": spoiled(np.nan)}, ValueError, "u0 is NaN at index 3"),
        ({"u0": [U0, spoiled(np.inf)]}, ValueError, r"u0 is infinite at index \(1, 3\)"),
        ({"u0": np.ma.masked_invalid(spoiled(np.nan))}, ValueError, "u0 is masked at index 3"),
        ({"u0": [U0, np.ma.masked_greater(spoiled(99), 50)]}, ValueError, r"u0\[1\] is masked at index 3"),
        ({"source": lambda x: x}, TypeError, r"source must be a function of \(t, x\)"),
        ({"reaction": lambda u: u}, TypeError, r"reaction must be a function of \(t, u\)"),
        ({"u0": np.ones(21)}, ValueError, r"u0 has shape \(21,\)"),
        ({"u0": [1.0]}, ValueError, "u0 has shape"),
        ({"u0": "x**2"}, TypeError, "u0 must hold numbers"),
        ({"u0": None}, TypeError, "u0 must hold numbers"),
        ({"source": spoiled(np.nan)}, ValueError, "source is NaN at index 3"),
        ({"source": lambda t, x: spoiled(np.nan)}, ValueError, "source at t=0.1 is NaN at index 3"),
        ({"source": lambda t, x: x[1:]}, ValueError, "source.* has shape"),
        ({"source": lambda t, x: 1j * x}, TypeError, "make u0 complex"),
        ({"source": np.ones((2, 20))}, ValueError, "does not fit"),
        ({"source": ff.Separable(lambda t: U0, 1)}, ValueError, "one real number"),
        ({"dt": 0}, ValueError, "dt must be greater than 0"),
        ({"dt": None, "method": "implicit-euler"}, ValueError, "needs dt"),
        ({"method": "euler"}, ValueError, "unknown method 'euler'.*crank-nicolson"),
        ({"t_end": -1}, ValueError, "backwards"),
        ({"t_eval": [0.5, 2]}, ValueError, "t_eval has the time 2.0"),
        ({"t_eval": [0.5, 0.2]}, ValueError, "increasing"),
        ({"t_eval": []}, ValueError, "t_eval"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"backend": "cuda"}, ValueError, "backend"),
        ({"A": np.eye(20)}, TypeError, "A must be a FractionalDiffusion"),
        ({"A": operator(2**40), "u0": 1}, MemoryError, "needs 16 TiB"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        ff.solve(**{"A": A, "u0": U0, "t_end": 1, "dt": 0.1, **options})


def test_too_many_outputs_are_refused_but_can_be_streamed():
    arguments, times = (operator(2**20), 1.0, 2), np.linspace(1, 2, 10**6)
    with pytest.raises(MemoryError, match="use evolve"):
        ff.solve(*arguments, t_eval=times)
    assert gap(next(ff.evolve(*arguments, t_eval=times))[1], 1) < 1e-14


def test_evolve_checks_at_the_call_and_prints_nothing(capsys):
    with pytest.raises(ValueError, match="dt"):
        ff.evolve(A, U0, 1, dt=-1)
    run = pickle.loads(pickle.dumps(ff.solve(A, U0, 1, dt=0.1, reaction=lambda t, u: u)))
    assert run.stats.evaluations == 10
    assert capsys.readouterr() == ("", "")


def test_progress_bar(capsys):
    ff.solve(A, U0, 1, reaction=lambda t, u: u, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"dt": 0.1, "time_order": 0.5}], ids=str)
def test_a_run_frees_its_arrays_without_the_garbage_collector(options):
    gc.disable()
    try:
        run = launch(operator(), 0.1, Job(1, reaction=lambda t, u: u * (1 - u), **options))
        run.state_at(1)
        parts = [weakref.ref(part) for part in (run.integrator.trajectory, run.integrator.probe)]
        del run
        assert [part() for part in parts] == [None, None]
    finally:
        gc.enable()
