import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from support import BOUNDARIES, gap, noise, operator

import fastfrac as ff
from fastfrac import paper
from fastfrac.stepping.algebra.diagonal import DiagonalAlgebra

TOLERANCES = [10.0**-power for power in range(3, 10)]


def radau(operators, u0, t_end, reaction):
    matrix = block_diag(*map(ff.dense.matrix, operators))

    def rates(t, y):
        return matrix @ y + operators[0].grid.extend(reaction(t, y.reshape(u0.shape)), 0).ravel()

    return solve_ivp(rates, (0, t_end), u0.ravel(), "Radau", rtol=1e-10, atol=1e-11).y[:, -1].reshape(u0.shape)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("centering", ["cell", "node"])
def test_against_radau(boundary, centering):
    A = operator(12, 1.4, 0.1, boundary=boundary, centering=centering)
    u0 = A.grid.extend(noise(12), 0)

    def reaction(t, u):
        return np.cos(3 * t) + u - u**3

    expected = radau([A], u0, 1, reaction)
    for backend in ("auto", "fftw", "dense"):
        assert gap(ff.solve(A, u0, 1, reaction=reaction, rtol=1e-8, backend=backend).final, expected) < 5e-8


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({"rtol": 1e-8}, 5e-8), ({"dt": 1e-3, "method": "crank-nicolson"}, 3e-6), ({"dt": 1e-3}, 3e-3)],
)
def test_a_system_against_radau(options, tolerance):
    grid = ff.Grid((4, 3), boundary=["neumann", "periodic"])
    system = [ff.FractionalDiffusion(grid, *p) for p in ((1.5, 0.1, "grunwald"), (0.8, 0.3, "spectral"), (2, 0))]
    u0 = np.abs(noise((3, 4, 3)))

    def reaction(t, u):
        return [-u[0] * u[1], u[0] * u[1] - u[1], u[1]]

    expected = radau(system, u0, 1, reaction)
    for backend in ("auto", "scipy", "dense"):
        assert gap(ff.solve(system, u0, 1, reaction=reaction, backend=backend, **options).final, expected) < tolerance


@pytest.mark.parametrize("backend", ["auto", "dense"])
@pytest.mark.parametrize("reaction", [None, lambda t, u: 0])
def test_uncoupled_species_in_complex_batches(backend, reaction):
    grid = ff.Grid(10)
    system = [ff.FractionalDiffusion(grid, alpha, scheme="grunwald") for alpha in (1.3, 1.9)]
    u0 = noise((2, 3, 10)) + 1j * noise((2, 3, 10), 1)
    run = ff.solve(system, u0, 0.1, dt=0.03, source=[1, grid.x], reaction=reaction, backend=backend)
    for A, start, source, u in zip(system, u0, [1, grid.x], run.final, strict=True):
        assert gap(u, ff.solve(A, start, 0.1, dt=0.03, source=source, backend="dense").final) < 1e-14


def test_large_systems_are_summed_in_pieces():
    grid = ff.Grid(2**18)
    system = [ff.FractionalDiffusion(grid, 1.5, sigma, "spectral") for sigma in (0.1, 0)]
    mode = np.cos(np.pi * grid.x)
    u = ff.solve(system, [mode, 0], 1, dt=0.125, method="exponential", reaction=lambda t, u: [0, u[0]]).final
    rate = 0.1 * np.pi**1.5
    assert gap(u, np.outer([np.exp(-rate), -np.expm1(-rate) / rate], mode)) < 2e-8


def test_complex_reaction():
    u = ff.solve(operator(), 2 + 0j, 1, reaction=lambda t, u: 1j * abs(u) ** 2 * u, rtol=1e-8).final
    assert gap(u, 2 * np.exp(4j)) < 2e-7


@pytest.mark.parametrize("rtol", TOLERANCES)
def test_tolerance_on_the_second_problem(rtol):
    A = operator(256, 1.6, 0.5, "spectral")
    rate, mode = np.pi**1.6 / 2, np.cos(np.pi * A.grid.x)
    exact = ff.solve(A, paper.SECOND.initial, 1, backend="dense").final
    exact += (np.exp(-1) - np.exp(-rate)) / (rate - 1) * mode
    for source in (paper.SECOND.source, lambda t, x: np.exp(-t) * mode):
        assert gap(ff.solve(A, paper.SECOND.initial, 1, source=source, rtol=rtol).final, exact) < rtol


def allen_cahn(**options):
    A = operator(16384, 1.5, 0.01, "spectral", bounds=(-1, 1))
    u0 = np.sin(1.5 * np.pi * A.grid.x) * (np.cos(np.pi * A.grid.x) - 1) / 2 + 0.1
    return ff.solve(A, u0, 10, reaction=lambda t, u: u - u * u * u, **options)


def test_tolerance_on_allen_cahn():
    reference = allen_cahn(dt=0.01, method="exponential", backend="scipy").final
    assert reference.mean() == pytest.approx(0.3021888700, abs=1e-10)
    assert gap(reference[[0, 4096, 8192, 16383]], [-0.97410044, 0.96510427, 0.97326610, 0.98744393]) < 6e-9
    for rtol in TOLERANCES:
        run = allen_cahn(rtol=rtol)
        assert run.stats.route in ("native", "packed")
        assert gap(run.final, reference) < rtol


@pytest.mark.parametrize("kind", ["source", "reaction"])
@pytest.mark.parametrize(
    ("forcing", "integral"),
    [
        (lambda t: np.cos(200 * t), np.sin(200) / 200),
        (lambda t: np.sin(64 * np.pi * t) ** 2, 0.5),
        (lambda t: float(t > 0.613), 0.387),
        (lambda t: np.exp(-(((t - 0.7) / 0.01) ** 2)), 0.01 * np.pi**0.5),
    ],
)
def test_forcing_that_depends_on_time_alone(kind, forcing, integral):
    u = ff.solve(operator(4), 1, 1, **{kind: lambda t, _: forcing(t)}).final
    assert gap(u, 1 + integral) < 1e-5


@pytest.mark.parametrize("periods", [64, 256])
def test_steps_do_not_fall_in_time_with_a_periodic_source(periods):
    run = ff.solve(operator(4), 0, periods, source=ff.Separable(lambda t: np.sin(np.pi * t) ** 2, 1), rtol=1e-5)
    assert gap(run.final, periods / 2) < 1e-4 * periods


@pytest.mark.parametrize(("start", "strength"), [(0, 1e9), (1.7e9, 1)])
def test_a_source_that_switches_on_is_no_blow_up(start, strength):
    run = ff.solve(operator(4), 0, start + 3600, t_start=start, source=lambda t, x: strength * (t > start + 600))
    assert gap(run.final / strength, 3000) < 1e-4


def test_a_pole_in_the_source_is_a_blow_up():
    with pytest.raises(ff.SolverError, match="collapsed"):
        ff.solve(operator(4), 0, 2, source=lambda t, x: 1 / np.float64(1 - t))


def test_single_precision_does_not_overflow_silently():
    with pytest.raises(ff.SolverError, match="overflows float32"):
        ff.solve([operator(4)] * 2, [np.ones(4, "f4"), 0], 100, reaction=lambda t, u: u, rtol=1e-3)


def test_a_small_species_has_its_own_tolerance():
    system = [operator(4), operator(4)]
    run = ff.solve(system, [1e6, 1e-6], 2, reaction=lambda t, u: [0, 20 * np.cos(20 * t) * u[1]], atol=0)
    assert gap(run.final[1] * 1e6, np.exp(np.sin(40))) < 2e-5


def test_stats_and_reused_factors(monkeypatch):
    sizes, calls, original = [], [], DiagonalAlgebra.factors
    monkeypatch.setattr(DiagonalAlgebra, "factors", lambda self, make, dt: sizes.append(dt) or original(self, make, dt))
    stats = ff.solve(
        operator(), 0.01, 20, reaction=lambda t, u: calls.append(t) or u * (1 - u) * (t > 1), rtol=1e-9
    ).stats
    assert stats.rejections > 0
    assert stats.evaluations == len(calls) < 4 * (stats.steps + stats.rejections) + 100  # the rest locates the jump
    assert len(sizes) < stats.steps / 3


@pytest.mark.parametrize("options", [{}, {"dt": 0.01}, {"dt": 0.01, "method": "exponential", "backend": "dense"}])
def test_blow_up(options):
    with pytest.raises(ff.SolverError, match="blows up") as caught:
        ff.solve(operator(8), 1, 2, reaction=lambda t, u: u**2, **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.t == pytest.approx(1, abs=0.2 if options else 1e-5)
    assert error.u.shape == (8,)
    assert np.isfinite(error.u).all() and error.u.min() > 100


@pytest.mark.parametrize("dt", [None, 0.125])
def test_a_source_that_turns_to_nan(dt):
    with pytest.raises(ff.SolverError) as caught:
        ff.solve(operator(8), 0, 1, dt=dt, source=lambda t, x: np.nan if t > 0.5 else 1)
    assert caught.value.t == pytest.approx(0.5, abs=1e-12)
    assert gap(caught.value.u, 0.5) < 1e-12


@pytest.mark.parametrize("backend", ["fftw", "scipy", "dense"])
@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"dt": 0.1, "method": "crank-nicolson"}])
def test_callbacks_may_change_or_return_their_argument(backend, options):
    def solve(reaction):
        return ff.solve(operator(8), noise(8), 1, reaction=reaction, backend=backend, **options).final

    def vandal(t, u):
        rates = u.copy()
        u[...] = np.nan
        return rates

    expected, constant = solve(lambda t, u: u.copy()), np.ones(8)
    assert np.array_equal(solve(lambda t, u: u), expected)
    assert np.array_equal(solve(vandal), expected)
    solve(lambda t, u: constant)
    assert (constant == 1).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reaction": lambda t, u: u[0]}, ValueError, r"reaction returned shape \(8,\).*\(2, 8\)"),
        ({"reaction": lambda t, u: None}, TypeError, "returned None"),
        ({"reaction": "u*u"}, TypeError, "reaction must be a function"),
        ({"method": "duhamel-trapezoid", "dt": 0.1}, ValueError, "takes no reaction.*crank-nicolson"),
        ({"u0": np.ones((3, 8))}, ValueError, "2 species"),
        ({"A": [operator(8), operator(9)]}, ValueError, "one grid"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        ff.solve(**{"A": [operator(8)] * 2, "u0": 1, "t_end": 1, "reaction": lambda t, u: u, **options})
