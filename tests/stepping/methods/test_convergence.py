"""One recorder measures the order that each scheme and method declares."""

import math

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, operator

import fastfrac as ff
from fastfrac.space.schemes import SCHEMES
from fastfrac.stepping.methods import METHODS

MODES = {
    "neumann": (np.cos, 2),
    "dirichlet": (np.sin, 1),
    "neumann-dirichlet": (np.cos, 1.5),
    "dirichlet-neumann": (np.sin, 1.5),
    "periodic": (np.sin, 2),
}


def recorded_order(error_at, counts):
    """The slope of log error against log resolution."""
    return -np.polyfit(np.log(counts), np.log([error_at(count) for count in counts]), 1)[0]


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("alpha", "ndim"), [(1.5, 1), (1.3, 2), (2, 1)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_in_space(scheme, alpha, ndim, boundary, centering):
    wave, half_waves = MODES[boundary]

    def error_at(n):
        A = operator((n,) * ndim, alpha, 0.1, scheme, boundary=boundary, centering=centering)
        u0 = math.prod(wave(half_waves * np.pi * x) for x in A.grid.coords)
        return gap(ff.solve(A, u0, 1).final, u0 * math.exp(-0.1 * (half_waves * np.pi * ndim**0.5) ** alpha))

    declared = SCHEMES[scheme].order
    if declared == math.inf:
        assert error_at(8) < 2e-15
    else:
        assert recorded_order(error_at, [128, 256]) == pytest.approx(max(declared, 2 * (alpha == 2)), abs=0.1)


@pytest.mark.parametrize(
    ("method", "nonlinear"),
    [(name, nonlinear) for name in METHODS for nonlinear in (False, True)[: 1 + METHODS[name].takes_reaction]],
)
def test_order_in_time(method, nonlinear):
    A = operator(16, 1.5, 0.3, "spectral")
    mode, rate = np.cos(np.pi * A.grid.x), 0.3 * np.pi**1.5

    def exact(t):
        return 0.5 + np.sin(2 * t + 1) * mode

    def reaction(t, u):
        return np.cos(t) * u - u**3

    def source(t, x):
        return (2 * np.cos(2 * t + 1) + rate * np.sin(2 * t + 1)) * mode - nonlinear * reaction(t, exact(t))

    def error_at(steps):
        run = ff.solve(
            A, exact(0), 1, dt=1 / steps, method=method, source=source, reaction=reaction if nonlinear else None
        )
        return gap(run.final, exact(1))

    assert recorded_order(error_at, [64, 128, 256]) == pytest.approx(METHODS[method].order, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_closed_form_is_what_the_steps_give(method):
    A = ff.FractionalDiffusion(ff.Grid(12), 1.5, scheme="centered")
    closed, stepped = (
        ff.solve(A, A.grid.x, 0.3, dt=0.1, method=method, source=f).final for f in (A.grid.x, lambda t, x: x)
    )
    assert gap(closed, stepped) < 1e-15


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].estimate])
def test_an_estimate_meets_the_tolerance(method):
    A, options = ff.FractionalDiffusion(ff.Grid(2), 2), {"method": method, "rtol": 1e-4}
    assert gap(ff.solve(A, 1, 1, reaction=lambda t, u: -u * u, **options).final, 0.5) < 1e-4
    # In a reaction, as a source would be searched and so get short steps anyway.
    assert gap(ff.solve(A, 1, 1, reaction=lambda t, u: np.cos(40 * t), **options).final, 1 + np.sin(40) / 40) < 1e-4
