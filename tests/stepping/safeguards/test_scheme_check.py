"""The error of the default scheme, which layers, drift, forcing and a reaction can magnify or damp."""

import re

import numpy as np
import pytest
from support import gap

import fastfrac as ff


def step(x):
    return x < 5


def front(x):
    return 1 / (1 + np.exp(2 * (x - 8)))


def fisher(t, u):
    return u * (1 - u)


def nagumo(t, u):
    return 4 * u * (1 - u) * (u - 0.2)


def fed(t, u):
    return np.exp(-((np.linspace(0, 40, len(u)) - 20) ** 2)) - u


@pytest.mark.parametrize(
    ("reaction", "u0", "alpha", "cells", "sigma", "t_end", "options"),
    [
        (fisher, step, 1.1, 128, 0.3, 3, {}),
        (fisher, step, 1.1, 2048, 0.02, 3, {"dt": 0.05}),
        (nagumo, front, 1.4, 512, 0.3, 8, {}),
        (nagumo, front, 1.4, 2048, 0.02, 30, {}),
        (nagumo, front, 1.4, 128, 0.3, 30, {"t_eval": [2, 30]}),
        (nagumo, front, 1.4, 2048, 0.3, 8, {}),
        (fed, 0, 1.1, 128, 0.02, 30, {}),
        (fed, 0, 1.4, 128, 0.02, 30, {"dt": 0.25}),
    ],
)
def test_the_warning_follows_the_true_error(reaction, u0, alpha, cells, sigma, t_end, options, recwarn):
    grid = ff.Grid(cells, (0, 40))
    default, better = (
        ff.solve(
            ff.FractionalDiffusion(grid, alpha, sigma, *scheme), u0, t_end, reaction=reaction, rtol=1e-4, **options
        )
        for scheme in ([], ["centered"])
    )
    error = gap(default.u, better.u) / better.u.max()
    assert not 0.04 < error < 0.06
    assert sum("default scheme" in str(warning.message) for warning in recwarn) == (error > 0.05)


def test_a_fine_grid_costs_no_evaluation():
    calls = []
    A = ff.FractionalDiffusion(ff.Grid(2**15, (0, 40), "dirichlet"), 1.5, 0.3)
    ff.solve(A, front, 2, dt=0.1, reaction=lambda t, u: calls.append(t) or fisher(t, u))
    assert len(calls) == 20


def test_noise_is_not_taken_for_an_error():
    random, A = np.random.default_rng(0), ff.FractionalDiffusion(ff.Grid(2048, (0, 40)), 1.4, 0.3)
    run = ff.solve(A, front, 20, dt=0.1, reaction=lambda t, u: nagumo(t, u) + 3 * random.normal() * u * (1 - u))
    assert 0 < run.final.mean() < 1.1


def plume(x):
    return np.exp(-((x - 3) ** 2))


def layers(left, right):
    return {"sigma": lambda x: np.where(x < 6, left, right)}


@pytest.mark.parametrize(
    ("alpha", "medium", "job"),
    [
        (1.6, layers(1, 0.01), {"u0": plume}),
        (1.2, layers(0.3, 0.01), {"u0": [plume(np.linspace(0, 12, 100)), np.full(100, 1e6)]}),
        (1.2, layers(1, 1e-4), {"u0": 0, "inflow": {"x-": 1}}),
        (1.6, layers(1, 0.01), {"u0": plume, "dt": 0.1, "reaction": lambda t, u: -0.1 * u}),
        (1.6, layers(1, 0.01), {"u0": 0, "dt": 0.1, "source": lambda t, x: (1 + np.sin(t)) * plume(x)}),
        (1.12, {"sigma": 0.3}, {"u0": 0, "source": ff.Separable(lambda t: t < 1, plume)}),
        (1.6, {"sigma": 0.3, "drift": 0.5, "outlets": ["x+"]}, {"u0": plume}),
    ],
)
def test_the_figure_is_the_true_gap(alpha, medium, job, recwarn):
    default, better = (
        ff.solve(ff.FractionalDiffusion(ff.Grid(100, (0, 12)), alpha, **medium, **scheme), t_end=5, **job).final
        for scheme in ({}, {"scheme": "centered"})
    )
    error = (np.abs(default - better).max(axis=-1) / better.max(axis=-1)).max()
    figures = [int(re.search(r"about (\d+)%", str(warning.message))[1]) / 100 for warning in recwarn]
    assert figures == ([pytest.approx(error, abs=0.006)] if error > 0.05 else [])


def test_a_steady_state_in_layers_is_measured():
    grid = ff.Grid(100, (0, 12), "dirichlet")
    default, better = (
        ff.steady_state(ff.FractionalDiffusion(grid, 1.8, **layers(1, 0.01), **scheme), wall_values={"x-": 1})
        for scheme in ({}, {"scheme": "centered"})
    )
    assert gap(default, better) < 0.05


def test_measuring_costs_no_call_of_the_source():
    calls = []
    A = ff.FractionalDiffusion(ff.Grid(20, (0, 12)), 1.2)
    with pytest.warns(ff.AccuracyWarning, match="is off by about"):
        ff.solve(A, 0, 5, dt=0.01, source=lambda t, x: calls.append(t) or t * plume(x))
    assert len(calls) == 500
