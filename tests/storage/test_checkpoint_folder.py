"""solve(checkpoint=folder)."""

import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import gap, noise

import fastfrac as ff

A = ff.FractionalDiffusion(ff.Grid((6, 5)), 1.5, 0.1, "centered")
U0 = noise((2, 3, 6, 5)) * (1 + 1j)


def solved(folder, stop=None, calls=None, rate=1, **changes):
    def reaction(t, u):
        if calls is not None:
            calls.append(t)
        if stop and t > 0.6:
            stop()
        return -rate * u[::-1] * abs(u) / 4

    job = {"A": [A, A], "u0": U0, "t_end": 1, "t_eval": np.linspace(0, 1, 5), "reaction": reaction} | changes
    return ff.solve(**job, checkpoint=folder)


def crash():
    raise ZeroDivisionError


def press_ctrl_c(times=[]):  # noqa: B006
    if signal.getsignal(signal.SIGINT) not in times:
        times.append(signal.getsignal(signal.SIGINT))
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    "steps", [{"rtol": 1e-9}, {"dt": 0.01}, {"dt": 0.01, "time_order": 0.5, "method": "crank-nicolson"}]
)
@pytest.mark.parametrize(("stop", "error"), [(crash, ZeroDivisionError), (press_ctrl_c, KeyboardInterrupt)])
def test_the_same_call_goes_on(tmp_path, steps, stop, error):
    all_calls, later_calls = [], []
    whole = solved(None, calls=all_calls, **steps)
    with pytest.raises(error):
        solved(tmp_path / "new" / "folder", stop, **steps)
    resumed = solved(tmp_path / "new" / "folder", calls=later_calls, **steps)
    assert gap(resumed.u, whole.u) < 1e-12 and resumed.stats.steps == whole.stats.steps
    assert sum(t < 0.5 for t in later_calls) < 20 < sum(t < 0.5 for t in all_calls)
    again = solved(tmp_path / "new" / "folder", **steps)
    assert gap(again.u, resumed.u) == 0 and again.stats == resumed.stats


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dt": 0.2}, "dt was 0.1 and is now 0.2"),
        ({"u0": U0[::-1]}, "u0 has changed"),
        ({"rate": 1.001}, "reaction gives other"),
        ({"source": 1}, "source has changed"),
        ({"t_eval": [1]}, "t_eval"),
        ({"inflow": [{"x-": 1}, {}]}, "inflow"),
    ],
)
def test_another_call_is_refused(tmp_path, change, words):
    first = solved(tmp_path, dt=0.1)
    with pytest.raises(ValueError, match=words):
        solved(tmp_path, **{"dt": 0.1} | change)
    assert gap(solved(tmp_path, dt=0.1).u, first.u) == 0


@pytest.mark.parametrize(
    "change", [{"reaction": lambda t, u: -np.maximum(u - 0.2, 0)}, {"inflow": {"x-": lambda t: 5.0 * (1 < t < 1.1)}}]
)
@pytest.mark.filterwarnings("ignore:.*cannot place a jump")
def test_a_function_that_differs_only_later_on(tmp_path, change):
    job = {
        "source": 1,
        "reaction": lambda t, u: -np.maximum(u - 0.5, 0),
        "inflow": {"x-": lambda t: 1.0 * (1 < t < 1.1)},
        "dt": 0.05,
    }
    ff.solve(A, 0, 10, checkpoint=tmp_path, **job)
    with pytest.raises(ValueError, match="gives other values"):
        ff.solve(A, 0, 10, checkpoint=tmp_path, **job | change)


@pytest.mark.parametrize("edit", ["a number that it names", "its code"])
@pytest.mark.filterwarnings("ignore:.*cannot place a jump")
def test_an_edit_between_the_samples_is_not_silent(tmp_path, edit):
    def dose(height):
        return lambda t, x, y: height * (abs(t - 0.5) < 1e-9)

    ff.solve(A, 0, 1, dt=0.1, source=dose(1), checkpoint=tmp_path)
    ff.solve(A, 0, 1, dt=0.1, source=dose(1), checkpoint=tmp_path)
    edited = (lambda t, x, y: 2 * (abs(t - 0.5) < 1e-9)) if edit == "its code" else dose(2)
    with pytest.warns(ff.AccuracyWarning, match="edited since the checkpoint"):
        ff.solve(A, 0, 1, dt=0.1, source=edited, checkpoint=tmp_path)


LINE = ff.FractionalDiffusion(ff.Grid(8), 2, 0.1, "centered")


@pytest.mark.parametrize("name", ["reaction", "u0", "source", "inflow"])
@pytest.mark.parametrize("operators", [[LINE, LINE], LINE], ids=["species", "batch"])
def test_a_small_field_beside_a_large_one(tmp_path, operators, name):
    def job(factor):
        sizes = np.array([[1e6], [1e-9 * factor]])
        inflow = [{"x-": lambda t, size=size: size * t} for size in sizes[:, 0]]
        options = {
            "reaction": lambda t, u: -u * sizes / [[1e6], [1e-9]],
            "u0": sizes * np.ones(8),
            "source": sizes * np.ones(8),
            "inflow": {"x-": lambda t: sizes * t} if operators is LINE else inflow,
        }
        return {"u0": np.outer([1e6, 1e-9], np.ones(8)), name: options[name], "t_end": 1, "dt": 0.25}

    first = ff.solve(operators, **job(1), checkpoint=tmp_path)
    assert gap(ff.solve(operators, **job(1), checkpoint=tmp_path).u, first.u) == 0
    with pytest.raises(ValueError, match="is of another run"):
        ff.solve(operators, **job(2), checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("name", "length", "has_breakpoints"),
    [*((name, 1e-6, True) for name in ("source", "separable", "inflow", "reaction")), ("source", 2e-3, False)],
)
def test_another_height_of_a_brief_pulse(tmp_path, name, length, has_breakpoints):
    height = [1.0]  # in a list, where no edit of a named number shows

    def pulse(t):
        return height[0] / length * (0.3 < t < 0.3 + length)

    job = {
        "source": {"source": lambda t, x: pulse(t)},
        "separable": {"source": ff.Separable(pulse, 1.0)},
        "inflow": {"inflow": {"x-": pulse}},
        "reaction": {"reaction": lambda t, u: pulse(t)},
    }[name] | {"breakpoints": [0.3, 0.3 + length] * has_breakpoints, "checkpoint": tmp_path}
    for _ in range(2):
        assert ff.solve(LINE, 0, 1, **job).final.mean() == pytest.approx(1, abs=1e-6)
    height[0] = 2.0
    with pytest.raises(ValueError, match="gives other values"):
        ff.solve(LINE, 0, 1, **job)


def test_a_checkpoint_of_version_0_2_goes_on(tmp_path):
    """It pools all fields in each digest. It was stopped at t = 0.6, and is never made again."""
    shutil.copytree(Path(__file__).parents[1] / "data" / "released" / "system-folder", tmp_path / "old")
    u0 = np.outer([1 + 2j, 3], np.ones(8))
    job = {"source": ff.Separable(np.cos, 1.0), "inflow": [{"x-": np.sin}, {}], "breakpoints": [0.2, 0.3]}
    job["checkpoint"] = tmp_path / "old"
    with warnings.catch_warnings(action="ignore", category=ff.AccuracyWarning):  # the reaction no longer stops it
        with pytest.raises(ValueError, match="u0 has changed"):
            ff.solve([LINE, LINE], 2 * u0, 1, reaction=lambda t, u: -u, **job)
        with pytest.raises(ValueError, match="reaction gives other values"):
            ff.solve([LINE, LINE], u0, 1, reaction=lambda t, u: -2 * u, **job)
        run = ff.solve([LINE, LINE], u0, 1, reaction=lambda t, u: -u, **job)
    assert gap(run.final[1], 2.5 / np.e + (np.cos(1) + np.sin(1)) / 2) < 1e-6


def test_a_checkpoint_of_corrected_equations_warns(tmp_path):
    """Version 0.2 wrote it at t = 0.5, with geometric means between layers. It is never made again."""
    shutil.copytree(Path(__file__).parents[1] / "data" / "released" / "layers-folder", tmp_path / "old")
    A = ff.FractionalDiffusion(ff.Grid(8), 2, np.repeat([0.01, 0.1], 4), "centered")
    job = {"u0": np.arange(8.0), "t_end": 1, "dt": 0.125, "source": ff.Separable(np.cos, 1.0)}
    with pytest.warns(ff.AccuracyWarning, match="layers near alpha = 2 has since been corrected"):
        run = ff.solve(A, **job, checkpoint=tmp_path / "old")
    assert run.final.mean() == pytest.approx(3.5 + np.cos(np.arange(1, 9) / 8).mean(), abs=1e-12)
    for _ in range(2):  # one of today's stays quiet
        ff.solve(A, **job, checkpoint=tmp_path / "new")
