"""A member of a batch gets the answer that it gets alone, whatever the size of the others."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from support import BOUNDARIES, CENTERINGS, noise, operator, rough_step

import fastfrac as ff
from fastfrac.transforms import compiled

LARGEST_EXPONENT = {"float64": 100, "float32": 15}
UNSHRUNK = [Phase.explicit, Phase.generate]  # one seed is no simpler than another

# The options that lead to each route, and how many members it takes to fill its transforms.
ROUTES = {
    "bundled": ((128,), {}, "auto", 40),
    "bundled, odd": ((45,), {"boundary": "periodic"}, "auto", 40),
    "bundled nodes": ((33,), {"boundary": "dirichlet", "centering": "node"}, "auto", 40),
    "bundled plate of one row": ((1, 48), {}, "auto", 40),
    "bundled in large batches": ((512,), {}, "auto", 40),
    "folded": ((2048,), {}, "auto", 3),
    "prime": ((211,), {}, "native", 20),
    "plate": ((12, 10), {}, "auto", 20),
    "few modes": ((2**15,), {}, "auto", 2),
    "fftw": ((100,), {}, "fftw", 9),
    "scipy": ((37,), {}, "scipy", 9),
    "dense": ((20,), {}, "dense", 3),
}


def scaled_members(shape, count, dtype, seed):
    """Rough, positive fields, the first and the last at the two ends of the range."""
    largest = LARGEST_EXPONENT[dtype]
    exponents = np.random.default_rng(seed).uniform(-largest, largest, count)
    exponents[[0, -1]] = largest, -largest
    scales = 10.0 ** exponents.reshape(-1, *[1] * len(shape))
    return (scales * (1 + 0.2 * noise((count, *shape), seed))).astype(dtype)


def worst_share(batch, alone):
    """The largest error of any member, as a share of that member's own peak."""
    errors = np.abs(batch - np.array(alone)).reshape(len(batch), -1).max(axis=1)
    return (errors / np.abs(alone).reshape(len(batch), -1).max(axis=1)).max()


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=2, phases=UNSHRUNK)
@given(dtype=st.sampled_from(list(LARGEST_EXPONENT)), seed=st.integers(0, 1000))
@example("float64", 0)
@example("float32", 0)
def test_linear_members_equal_their_runs_alone(route, dtype, seed):
    shape, walls, backend, count = ROUTES[route]
    if backend == "native" and compiled.INSTRUCTION_SET is None:
        pytest.skip("needs the compiled kernel")
    A = operator(shape, 1.5, 0.1, "centered", **walls)
    u0 = scaled_members(shape, count, dtype, seed)
    jobs = [
        A.resolvent(rough_step(A), backend, dtype=dtype),
        lambda u: ff.solve(A, u, 1, backend=backend).final,
        lambda u: ff.solve(A, u, 0.01, dt=0.005, source=u, backend=backend).final,
    ]
    for job in jobs:
        assert worst_share(job(u0), [job(u) for u in u0]) < 30 * np.finfo(dtype).eps


STEPPED = {
    "implicit-euler": {"dt": 0.02},
    "crank-nicolson": {"dt": 0.02, "method": "crank-nicolson"},
    "exponential": {"dt": 0.05, "method": "exponential"},
    "caputo": {"dt": 0.005, "time_order": 0.7},
    "adaptive": {},
}


@pytest.mark.parametrize("steps", STEPPED)
@pytest.mark.parametrize("model", ["uniform", "layered", "drifting", "dense"])
@settings(max_examples=2, phases=UNSHRUNK)
@given(dtype=st.sampled_from(list(LARGEST_EXPONENT)), seed=st.integers(0, 1000))
def test_stepped_members_equal_their_runs_alone(model, steps, dtype, seed):
    grid = ff.Grid(24, boundary="periodic")
    sigma = 0.1 + 0.9 * (grid.x > 0.4) * (model == "layered")
    A = ff.FractionalDiffusion(grid, 1.5, sigma, "centered", drift=0.3 * (model == "drifting"))
    u0 = scaled_members(grid.shape, 17 if model == "uniform" else 3, dtype, seed)
    options = {**STEPPED[steps], "backend": "dense" if model == "dense" else "auto"}

    def job(u):
        size = u.max(axis=-1, keepdims=True).astype(float)
        source = ff.Separable(np.cos, u)
        return ff.solve(A, u, 0.1, source=source, reaction=lambda t, v: v * (1 - v / size), **options).final

    tolerance = 1e-6 if steps == "adaptive" else max(1e-12, 4 * np.finfo(dtype).eps)
    assert worst_share(job(u0), [job(u) for u in u0]) < tolerance


def test_a_trace_species_beside_a_plentiful_one():
    A = operator(128, 1.5, 0.1, "centered")
    u0 = np.r_[1e12, [1e-6] * 8][:, None] * np.exp(-50 * (A.grid.x - 0.3) ** 2)
    job = {"t_end": 0.1, "dt": 0.05, "reaction": lambda t, u: -u}
    expected = ff.solve(A, u0[-1], backend="dense", **job).final
    assert worst_share(ff.solve([A] * 9, u0, **job).final[1:], [expected] * 8) < 1e-13


@pytest.mark.parametrize("dtype", LARGEST_EXPONENT)
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_member_that_is_not_finite_or_zero_stays_by_itself(boundary, centering, dtype):
    A = operator(32 + (centering == "node" and boundary != "periodic"), boundary=boundary, centering=centering)
    u = noise((40, *A.grid.shape)).astype(dtype)
    expected = A.resolvent(rough_step(A), "dense")(u)
    u[0, 5], u[1, 7], u[2] = np.nan, np.inf, 0
    with np.errstate(invalid="ignore"):
        result = A.resolvent(rough_step(A))(u)
    assert not np.isfinite(result[:2]).all(axis=1).any()
    assert not result[2].any()
    assert worst_share(result[3:], expected[3:]) < 30 * np.finfo(dtype).eps


def test_a_faint_member_keeps_its_pulse_at_a_wall():
    A = operator(16, 1.5, 0.1, "centered")
    inflow = {"x-": lambda t: np.array([1e12, 1e-6 * (0.52 < t < 0.524)])}
    masses = A.grid.integrate(ff.solve(A, np.zeros((2, 16)), 1, inflow=inflow).final)
    assert masses / [1e12, 4e-9] == pytest.approx(1, 1e-9)
