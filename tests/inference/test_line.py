"""The curves of a tracer test that need no grid, against closed forms and published values."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import gap

import fastfrac as ff
from fastfrac.inference.model import Forecast, Model
from fastfrac.inference.tracer.feed import Feed
from fastfrac.inference.tracer.line import Line
from fastfrac.space.operator import operator_of

STEP = Feed(np.zeros(1), np.ones(1))
TIMES = [0.5, 1, 2, 5]
# At x = 1 on a half-open line with sigma 0.05 and drift 1: the flux concentrations, and the resident ones.
STEP_RESPONSES = [
    ({}, [0.01745337, 0.56160697, 0.99210605, 1], [0.01095239, 0.49724675, 0.98866351, 1]),
    (
        {"storage": ff.Storage(0.5, 2)},
        [0.01154261, 0.32917177, 0.78751808, 0.99511387],
        [0.00721295, 0.28459585, 0.76294143, 0.99411063],
    ),
    (
        {"storage": ff.Storage(0.5, 0, 0.4)},
        [0.00836817, 0.29512976, 0.67869664, 0.81597351],
        [0.00513619, 0.25172018, 0.65680715, 0.80636654],
    ),
    (
        {"storage": ff.Storage(0.5, 0.3, 0.4)},
        [0.00954319, 0.36430405, 0.86297510, 0.98541723],
        [0.00586302, 0.31225056, 0.84520321, 0.98403167],
    ),
    (
        {"time_order": 0.8},
        [0.18854610, 0.56514532, 0.80789072, 0.92663124],
        [0.15931968, 0.53394731, 0.79412177, 0.92219683],
    ),
]


def curve(line, alpha=2, sigma=0.05, time_order=1, storage=None, **medium):
    A = ff.FractionalDiffusion(ff.Grid(8, boundary="periodic"), alpha, sigma, "spectral", **{"drift": 1, **medium})
    return Forecast(line, Model(operator_of(A), time_order, storage))


def first_passages(sigma):
    """The flux concentration at x = 1 after an instant at the inlet."""
    return stats.invgauss(2 * sigma, scale=1 / (2 * sigma))


@pytest.mark.parametrize("model, flux, resident", STEP_RESPONSES)
def test_a_step_at_the_inlet(model, flux, resident):
    for is_flux, expected in ((True, flux), (False, resident)):
        assert gap(curve(Line(0, True, STEP, is_flux, False), **model)(TIMES, 1), expected) < 3e-8


@pytest.mark.parametrize("sigma", [30, 1, 0.01, 1e-3, 2e-5])
def test_any_peclet_number(sigma):
    t = np.r_[np.geomspace(1e-3, 1e3, 99), 1 + np.sqrt(sigma) * np.linspace(0, 4, 50)]
    expected = first_passages(sigma).pdf(t)
    assert gap(curve(Line(0, True, None, True, False), sigma=sigma)(t, 1), expected) < 2e-6 * expected.max()


def test_long_rests_with_hardly_any_dispersion():
    t = np.linspace(0.3, 5, 40)
    arrivals = stats.levy_stable(0.9, 1, scale=np.cos(0.45 * np.pi) ** (1 / 0.9))
    assert gap(curve(Line(0, True, None, True, False), sigma=1e-9, time_order=0.9)(t, 1), arrivals.pdf(t)) < 1e-5


@pytest.mark.parametrize("drift", [1, 0, -0.3])
def test_a_release_with_decay_on_both_sides(drift):
    t, x = np.linspace(0.1, 4, 20)[:, None], np.array([-1, 0, 0.4, 2])
    expected = np.exp(-0.2 * t) * stats.norm.pdf(x, drift * t, np.sqrt(t))
    assert gap(curve(Line(3), sigma=0.5, drift=drift, decay=0.2)(t, 3 + x), expected) < 2e-7
    if drift:
        flux = curve(Line(3, is_flux=True), sigma=0.5, drift=drift, decay=0.2)(t, 3 + x)
        assert gap(flux, expected * (x + drift * t) / (2 * drift * t)) < 1e-5


@pytest.mark.parametrize("memory", [{"time_order": 0.6}, {"storage": ff.Storage(1, 0.5, 0.3)}])
def test_a_release_with_a_memory_agrees_with_solve(memory):
    A = ff.FractionalDiffusion(ff.Grid(4096, (-8, 8), "periodic", "node"), 2, 0.05, "centered", drift=1)
    run = ff.solve(A, A.grid.point(0), 2, t_eval=[1, 2], **memory)
    assert gap(curve(Line(), **memory)([1, 2], 1), run.u[:, 2304]) < 6e-5


@pytest.mark.parametrize("alpha, skew", [(1.95, 0.3), (1.5, -1), (1.1, 1), (1.03, -0.6)])
def test_long_jumps_are_a_stable_law(alpha, skew):
    def beyond(t):
        """By Gil-Pelaez's formula, as SciPy's own is off by 1e-3 near alpha = 1."""
        z = (1 - t) / (0.05 * t) ** (1 / alpha)
        lean = skew * np.tan(alpha * np.pi / 2)
        wave = lambda k: np.exp(-(k**alpha)) * np.sin(lean * k**alpha - k * z) / k  # noqa: E731
        return 0.5 + integrate.quad(wave, 0, 25, limit=2000)[0] / np.pi

    t = np.geomspace(0.1, 30, 15)
    law = stats.levy_stable(alpha, skew, loc=t, scale=(0.05 * t) ** (1 / alpha))
    assert gap(curve(Line(), alpha, skew=skew)(t, 1), law.pdf(1)) < 5e-5
    assert gap(curve(Line(0, True, STEP, True), alpha, skew=skew)(t, 1), list(map(beyond, t))) < 1e-5


@pytest.mark.parametrize(
    "formula, corners",
    [(lambda t: t < 0.7, [0.7]), (lambda t: np.exp(-t) * (t > 0.3), [0.3]), (lambda t: np.sin(9 * t) ** 2, [])],
)
def test_any_feed(formula, corners):
    t = np.array([0.2, 0.9, 1.3, 2, 4])
    density = first_passages(0.02).pdf
    expected = [
        integrate.quad(lambda s, end=end: formula(s) * density(end - s), 0, end, points=corners)[0] for end in t
    ]
    assert gap(curve(Line(0, True, Feed.of_a_formula(formula, 4), True, False), sigma=0.02)(t, 1), expected) < 2e-6


def test_an_upstream_record_routes_to_the_next_sensor():
    times = np.linspace(-2, 4, 3000)
    feed = Feed(times, first_passages(0.02).pdf(times + 2))
    t = np.linspace(-1, 3, 9)
    expected = stats.invgauss(0.02, scale=100).pdf(t + 2)
    assert gap(curve(Line(0, True, feed, True, False), sigma=0.02)(t, 1), expected) < 1e-5
