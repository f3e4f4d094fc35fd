"""A reaction can magnify the error of the default scheme, as at a front, or damp it."""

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
