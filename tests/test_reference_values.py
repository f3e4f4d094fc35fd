"""Published figures, and values computed independently of this project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import gap, operator

import fastfrac as ff
from fastfrac import paper
from fastfrac.stepping.algebra.scalar.phi import phis

BACKENDS = ["auto", "fftw", "scipy", "dense"]
FIRST = [1.3647e-2, 1.5230e-2, 1.2081e-2, 7.8070e-3, 4.4819e-3, 2.4098e-3, 1.2509e-3, 6.3749e-4, 3.2183e-4]
SECOND = [6.2282e-2, 3.7333e-2, 2.0726e-2, 1.0998e-2, 5.6791e-3, 2.8879e-3, 1.4565e-3, 7.3145e-4, 3.6653e-4]
TRAPEZOID = [4.9919e-2, 3.0381e-2, 1.6058e-2, 8.067e-3, 4.0075e-3, 1.9917e-3, 9.9206e-4, 4.9498e-4, 2.4721e-4]


def test_exact_solutions():
    x = np.array([0, 0.5, 1])
    assert gap(paper.FIRST.exact(x), [-0.0715361205, -0.1158726967, -0.1633956472]) < 6e-11
    assert gap(paper.SECOND.exact(x), [0.4714591123, 0.3333333333, 0.1952075543]) < 6e-11


def test_first_table():
    rows = paper.table(paper.FIRST)
    assert_allclose([row.error for row in rows], FIRST, rtol=5e-5)
    rates = [-0.1583, 0.3342, 0.6299, 0.8007, 0.8952, 0.9459, 0.9725, 0.9861]
    assert gap([row.rate for row in rows[1:]], rates) < 2e-4
    assert_allclose([rows[i].wall_slope for i in (2, 5, 8)], [-1.96270e-2, -3.13905e-3, -4.11590e-4], rtol=5e-6)
    assert max(abs(row.mass_drift) for row in rows) < 2e-16


def test_second_table():
    rows = paper.table(paper.SECOND)
    assert_allclose([row.error for row in rows], SECOND, rtol=5e-5)
    rates = [0.7384, 0.8490, 0.9142, 0.9535, 0.9756, 0.9875, 0.9937, 0.9967]
    assert gap([row.rate for row in rows[1:]], rates) < 2e-4
    assert_allclose([row.error for row in paper.table(paper.SECOND, "duhamel-trapezoid")], TRAPEZOID, rtol=5e-5)


def test_four_cell_matrix():
    upper = [
        [-9.1236856623, 8.2081400283, 0.5813328794, 0.3342127546],
        [8.2081400283, -16.7504928113, 7.9610199035, 0.5813328794],
    ]
    assert gap(ff.dense.matrix(operator(4)), np.vstack([upper, np.flip(upper)])) < 6e-11
    assert gap(operator(4).eigenvalues, [0, -6.2987714582, -17.5789458155, -27.8706396735]) < 6e-11


@pytest.mark.parametrize("backend", BACKENDS)
def test_four_cell_step(backend):
    u = operator(4).resolvent(0.1, backend)([1, 0, 0, 0])
    assert gap(u, [0.6218299007, 0.2211321861, 0.0975700937, 0.0594678195]) < 6e-11


@pytest.mark.parametrize(
    ("dt", "steps", "amplitude", "backend"),
    [
        *((0.3, 4, 0.0328348704366, backend) for backend in BACKENDS),
        *((1 / 65, 65, 0.00449691669355, backend) for backend in BACKENDS),
        (1e-9, 10**9, 0.00356927821108, "auto"),
    ],
)
def test_steps_end_at_t_end(dt, steps, amplitude, backend):
    A = operator(64)
    run = ff.solve(A, lambda x: np.cos(np.pi * x), 1, dt=dt, backend=backend)
    assert run.stats.steps == run.stats["steps"] == steps
    assert gap(run.final, amplitude * np.cos(np.pi * A.grid.x)) < 1e-13


def test_output_times_are_exact():
    A = operator(64)
    run = ff.solve(A, np.cos(np.pi * A.grid.x), 3, dt=1 / 6, t_eval=[1, 2, 3])
    assert run.t.tolist() == [1, 2, 3]
    assert run.stats.steps == 18


@pytest.mark.parametrize("backend", BACKENDS)
def test_integer_data(backend):
    u = ff.solve(operator(2, 2, bounds=(0, 2)), [1, 0], 1, backend=backend).final
    assert gap(u, [0.5676676416, 0.4323323584]) < 6e-11


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("method", "expected"), [("implicit-euler", [10 / 31, 11 / 31, 10 / 31]), ("crank-nicolson", [0.625, -0.25, 0.625])]
)
def test_rough_data_and_a_long_step(backend, method, expected):
    run = ff.solve(operator(3, 2, bounds=(0, 3)), [0, 1, 0], 10, dt=10, method=method, backend=backend)
    assert gap(run.final, expected) < 5e-15


def test_first_cell_is_not_the_wall():
    A = operator(4, 1, scheme="spectral", boundary="dirichlet")
    u = ff.solve(A, lambda x: np.sin(np.pi * x), 0.1).final
    assert u[0] == pytest.approx(0.279513008819, abs=1e-12)
    assert A.grid.interpolate(u, [0, 1]).tolist() == [0, 0]


@pytest.mark.parametrize("centering", ["cell", "node"])
def test_mixed_walls(centering):
    A = operator(16, 1, scheme="spectral", boundary="dirichlet-neumann", centering=centering)
    u0 = np.sin(np.pi * A.grid.x / 2)
    assert gap(ff.solve(A, u0, 1).final, 0.207879576351 * u0) < 1e-12


def test_phi_functions_do_not_cancel():
    assert phis(np.array([-1e-6]), 3)[3][0] == pytest.approx(0.166666625000008333, abs=3e-17)
    # phi_k(z) is the integral of exp((1 - s) z) s^(k-1) / (k-1)! over (0, 1).
    s, w = np.polynomial.legendre.leggauss(30)
    s, w, z = (s + 1) / 2, w / 2, -np.r_[0, np.geomspace(1e-12, 10, 200)]
    for k, factorial in ((1, 1), (2, 1), (3, 2)):
        assert_allclose(phis(z, 3)[k], np.exp(np.outer(z, 1 - s)) @ (w * s ** (k - 1)) / factorial, rtol=2e-14)


def test_first_problem_to_round_off():
    A = operator(4096, 1.2, 0.25, "spectral")
    assert gap(ff.solve(A, paper.FIRST.initial, 1).final, paper.FIRST.exact(A.grid.x)) < 1e-14


def test_uniform_reaction():
    u = ff.solve(operator(), 0.1, 2, reaction=lambda t, u: u * (1 - u), rtol=1e-11, atol=0).final
    assert gap(u, 0.450853060379) < 1e-11
