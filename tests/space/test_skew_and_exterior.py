"""Skewed jumps, and the zero exterior."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import levy_stable
from support import CENTERINGS, FORMS, SCHEMES, gap, noise

import fastfrac as ff

F = ff.FractionalDiffusion


def cut(shape, alpha, scheme="centered", **options):
    return F(ff.Grid(shape, (-1, 1), "dirichlet", "node"), alpha, scheme=scheme, exterior="zero", **options)


def released(alpha, skew, places, scheme="spectral", per_unit=16):
    grid = ff.Grid(2**13 * per_unit, (-4096, 4096), "periodic", "node")
    u = ff.solve(F(grid, alpha, 0.8, scheme, drift=0.5, skew=skew), grid.point(0), 2).final
    return u[(np.array(places) + 4096) * per_unit]


def test_a_skewed_release():
    assert gap(released(1.5, 0.7, [-2, 0, 1, 5]), [0.0982359288, 0.2063543314, 0.1688763811, 0.0221621438]) < 1e-9


@pytest.mark.parametrize(("alpha", "skew"), [(0.7, 0.5), (1.2, -1), (1.5, 0), (1.9, 1), (2, 0.6)])
def test_releases_are_stable_laws(alpha, skew):
    places = [-9, -2, 0, 3, 12]
    expected = levy_stable.pdf(places, alpha, skew, loc=1, scale=1.6 ** (1 / alpha))
    assert gap(released(alpha, skew, places), expected) < (1e-6 if alpha < 1 else 2e-8)


@pytest.mark.parametrize(("scheme", "order"), [("grunwald", 1), ("weighted-grunwald", 2)])
def test_skewed_differences_converge_to_them(scheme, order):
    expected = levy_stable.pdf([-2, 0, 3], 1.5, 0.7, loc=1, scale=1.6 ** (1 / 1.5))
    coarse, fine = (gap(released(1.5, 0.7, [-2, 0, 3], scheme, n), expected) for n in (16, 32))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("backend", ["auto", "dense"])
def test_the_exit_time_from_an_interval(backend):
    for scheme, expected in (("centered", 0.9985371837), ("grunwald", 0.9916128972)):
        u = ff.steady_state(cut(257, 1.5, scheme), 1, backend=backend)
        assert u[128] * math.gamma(2.5) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("alpha", "scheme"), [(0.5, "spectral"), (1.95, "centered"), (1.5, "weighted-grunwald")])
def test_on_a_fine_grid_round_off_stays_below_the_schemes_error(alpha, scheme):
    u = ff.steady_state(cut(2**18 + 1, alpha, scheme), 1)
    assert u[2**17] * math.gamma(alpha + 1) == pytest.approx(1, abs=2**-18)


def test_the_slowest_rate():
    slowest = np.linalg.eigvalsh(ff.dense.matrix(cut(257, 1))[1:-1, 1:-1])[-1]
    early, late = ff.solve(cut(1025, 1), 1, 9, t_eval=[8, 9], rtol=1e-9).u[:, 512]
    assert gap([-slowest, math.log(early / late)], [1.1600141756, 1.1583376152]) < 1e-9


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
def test_six_nodes(backend):
    A = F(ff.Grid(6, (0, 1), "dirichlet", "node"), 1.5, scheme="grunwald", skew=0.6, exterior="zero")
    u = ff.solve(A, [0, 0, 1, 0, 0, 0], 0.1, backend=backend).final
    assert gap(u, [0, 0.1865094232, 0.2281734419, 0.1361945764, 0.0544349859, 0]) < 1e-10


def test_the_exit_time_from_a_square_converges_at_first_order():
    coarse, middle, fine = (ff.steady_state(cut((n + 1, n + 1), 1.2), 1)[n // 2, n // 2] for n in (64, 128, 256))
    assert math.log2((middle - coarse) / (fine - middle)) == pytest.approx(1, abs=0.1)
    disc = 2**-1.2 / math.gamma(1.6) ** 2  # the exit time from the unit disc, which lies within
    assert disc < fine < disc * 2**0.6


def test_the_isotropic_stencil_is_that_of_a_large_periodic_box():
    wide = F(ff.Grid((512, 512), [(0, 256), (0, 512)], "periodic", "node"), 1.7, (1, 3), "centered")
    expected = wide(wide.grid.point(0, 0, mass=0.5))[:3, :3]
    A = F(ff.Grid((3, 3), [(0, 1.5), (0, 3)], "dirichlet"), 1.7, (1, 3), "centered", exterior="zero")
    assert gap(ff.dense.matrix(A)[0].reshape(3, 3), expected) < 1e-8


@pytest.mark.parametrize("shape", [(1,), (40,), (7, 6), (4, 3, 5)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_against_dense(scheme, shape):
    count, u = len(shape), noise(shape)
    for boundary, centering, form in itertools.product(
        ["dirichlet", "periodic"], CENTERINGS[: 2 * (shape > (1,)) or 1], FORMS
    ):
        is_sum = count == 1 or form == "directional"
        if not is_sum and (scheme != "centered" or boundary == "periodic"):
            continue
        A = F(
            ff.Grid(shape, (0, 2), boundary, centering), 1.3, (1, 0.3, 2)[:count], scheme, form, decay=0.2,
            drift=(0.3, -0.1, 0)[:count], skew=(0.6, -1, 0)[:count] if scheme != "centered" else 0,
            exterior="zero" if boundary == "dirichlet" else "reflected",
        )  # fmt: skip
        matrix = ff.dense.matrix(A)
        assert gap(A(u).ravel(), matrix @ u.ravel()) < 1e-12 * max(abs(matrix).max(), 1)
        assert gap(A.as_linear_operator().rmatvec(u.ravel()), matrix.T @ u.ravel()) < 1e-12 * max(abs(matrix).max(), 1)
    assert ff.cross_validate(A, u, 0.1, dt=0.05, method="exponential", source=1, reaction=lambda t, u: -(u**3) / 9).ok
