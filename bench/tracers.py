"""Fits of tracer tests: their speed, and how often the right model is chosen and its intervals hold."""

import contextlib
import io
import json
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import fastfrac as ff
from fastfrac.cli import main
from fastfrac.runtime.types import Array

from . import report
from .report import duration, ratio
from .timing import check_equal, race, timed

_SETS = 40
_NOISE = 0.005
_TIMES = np.linspace(0, 6, 81)[1:]
_PULSE = 0.5
_TRUTHS = {
    "ordinary": {},
    "storage": {"capacity": 0.5, "storage_rate": 2},
    "power-law storage": {"capacity": 0.3, "storage_order": 0.5},
    "long jumps": {"alpha": 1.6, "skew": -1},
    "long rests": {"time_order": 0.85},
}
_SYMBOLS: dict[str, Callable[[Array], Array]] = {
    "ordinary": lambda s: s,
    "storage": lambda s: s * (1 + 0.5 * 2 / (s + 2)),
    "power-law storage": lambda s: s + 0.3 * s**0.5,
    "long rests": lambda s: s**0.85,
}

# Euler's summation of the Fourier series of a Laplace transform.
_TERMS = np.arange(160)
_AVERAGED = 12
_NODES = 9.2 + 1j * math.pi * _TERMS
_WEIGHTS = math.exp(9.2) * (-1.0) ** _TERMS * np.r_[0.5, np.ones(len(_TERMS) - 1)]
_WEIGHTS[-_AVERAGED:] *= 1 - np.cumsum(special.comb(_AVERAGED, np.arange(_AVERAGED))) / 2**_AVERAGED


def _effluent(t: Array, pulse: float, sigma: float, drift: float, symbol: Callable[[Array], Array]) -> Array:
    """The flux concentration at x = 1."""
    lags = np.concatenate([t, t[t > pulse] - pulse])
    s = _NODES / lags[:, None]
    steps = (np.exp((drift - np.sqrt(drift**2 + 4 * sigma * symbol(s))) / (2 * sigma)) / s).real @ _WEIGHTS / lags
    values = steps[: len(t)]
    values[t > pulse] -= steps[len(t) :]
    return values


def _clean(name: str, t: Array) -> Array:
    if name != "long jumps":
        return _effluent(t, _PULSE, 0.02, 1, _SYMBOLS[name])
    lags = np.array([t, np.maximum(t - _PULSE, 1e-12)])
    opened, closed = stats.levy_stable.sf(1, 1.6, -1, loc=lags, scale=(0.02 * lags) ** (1 / 1.6))
    return np.asarray(opened - closed)


@contextlib.contextmanager
def _table(*columns: Array) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "curve.csv"
        np.savetxt(path, np.column_stack(columns), "%.9g", ",", header="t (h),c (mg/L)", comments="")
        yield path


def _fit(path: Path, options: str) -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main(["fit", str(path), *options.split(), "--json"]) == 0
    return json.loads(out.getvalue())


def model_choice() -> None:
    line = f"--inlet t<{_PULSE} --at 1"
    rows = []
    for number, (name, own) in enumerate(_TRUTHS.items()):
        truth = {"sigma": 0.02, "drift": 1, **own}
        clean = _clean(name, _TIMES)
        even = np.arange(1, 501) * 6 / 500
        curve = _clean(name, even)
        is_visible = curve > _NOISE
        chosen: Counter[str] = Counter()
        close = 0
        intervals = []
        bands = []
        for seed in range(_SETS):
            noise = np.random.default_rng([number, seed]).normal(0, _NOISE, len(_TIMES))
            with _table(_TIMES, clean + noise) as path:
                found = _fit(path, f"{line} --compare")
                chosen[found["model"]] += 1
                close += any(entry["indistinguishable"] for entry in found["models"] if entry["name"] == name)
                forecast = path.with_name("forecast.csv")
                found = _fit(path, f"{line} --free {','.join(truth)} --forecast 1 -o {forecast}")
                t, _, low, high = np.loadtxt(forecast, delimiter=",", skiprows=1).T
                low, high = (np.interp(even, t, end) for end in (low, high))
            intervals += [
                found[f"{key}_interval"][0] <= value <= found[f"{key}_interval"][1] for key, value in truth.items()
            ]
            bands.append(((low <= curve) & (curve <= high))[is_visible].mean())
        rows.append(
            [name, chosen[name], chosen["ordinary"], close, f"{np.mean(intervals):.0%}", f"{np.mean(bands):.0%}"]
        )
    header = [
        "truth",
        "it is chosen",
        "`ordinary` is chosen",
        "it is within 6 of the best",
        "intervals cover",
        "bands cover",
    ]
    report.publish("model-choice", report.table(header, rows))


def _beside_a_script(has_storage: bool) -> list[str]:
    t = np.linspace(0.5, 7.4, 36)
    truth = np.array([0.019, 1.16, 0.19, 3.1] if has_storage else [0.043, 1.0])

    def curve(logarithms: Array) -> Array:
        sigma, drift, capacity, rate, *_ = *np.exp(logarithms), 0, 1
        return _effluent(t, 3.1, sigma, drift, lambda s: s * (1 + capacity * rate / (s + rate)) if capacity else s)

    u = curve(np.log(truth)) + np.random.default_rng(0).normal(0, 0.007, len(t))
    names = ["sigma", "drift", "capacity", "storage_rate"][: len(truth)]
    with _table(t, u) as path:

        def ours() -> list[float]:
            return list(map(_fit(path, f"--inlet t<3.1 --at 1 --free {','.join(names)}").get, names))

        def theirs() -> Array:
            measured = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
            start = np.log(2 * truth)
            return np.exp(optimize.least_squares(lambda logarithms: curve(logarithms) - measured, start).x)

        check_equal("the fit", ours() / theirs(), 1, 1e-3)
        times = race({"ours": ours, "theirs": theirs})
    name = f"a column's effluent, 36 values, {'storage' if has_storage else 'ordinary'}"
    return [name, *map(duration, times.values()), ratio(times["theirs"] / times["ours"])]


def _a_layered_column() -> float:
    grid = ff.Grid(400, (0, 12))
    layers = np.where(grid.x < 5, 0.6, 0.1)
    operator = partial(ff.FractionalDiffusion, grid, 1.6, scheme="centered", outlets=["x+"])
    t = np.linspace(0.5, 30, 60)
    inflow = {"x-": lambda t: 0.6 * (t < 2)}
    u = ff.solve(operator(layers, drift=0.6), 0, 30, t_eval=t, inflow=inflow, rtol=1e-9).u[:, 266]
    guess = operator(1.5 * layers, drift=0.4)
    seconds, found = timed(partial(ff.calibrate, guess, 0, t, grid.x[266], u, free=["sigma", "drift"], inflow=inflow))
    check_equal("the fit", list(found.values.values()), [1 / 1.5, 0.6], 1e-4)
    return seconds


def speeds() -> None:
    rows = [_beside_a_script(False), _beside_a_script(True)]
    for count in (80, 7500):
        t = np.linspace(0, 6, count + 1)[1:]
        with _table(t, _clean("storage", t) + np.random.default_rng(0).normal(0, _NOISE, count)) as path:
            seconds, _ = timed(partial(_fit, path, f"--inlet t<{_PULSE} --at 1 --compare"))
        rows.append([f"`--compare` on {count:,} values", duration(seconds), "", ""])
    rows.append(["`calibrate` on the layered column, for sigma and the drift", duration(_a_layered_column()), "", ""])
    report.publish("tracers", report.table(["job", "fastfrac", "script", "lead"], rows))
