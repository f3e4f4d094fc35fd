"""Every wall with every scheme and form, and with every method: fast against dense."""

import itertools

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, FORMS, METHODS, SCHEMES, gap, noise, operator

import fastfrac as ff


@pytest.mark.parametrize(
    ("boundary", "centering", "scheme", "form", "method"),
    [
        (*space, METHODS[(index + index // 4 + index // 8) % len(METHODS)])
        for index, space in enumerate(itertools.product(BOUNDARIES, CENTERINGS, SCHEMES, FORMS))
    ],
)
def test_solve(boundary, centering, scheme, form, method):
    smallest = 2 if centering == "node" and boundary != "periodic" else 1
    lines = [(smallest,), (7,)] * (form == FORMS[0])  # on one axis the forms are the same
    for shape in [*lines, (smallest + 1, smallest), (6, 5), (3, 4, 5)]:
        ndim, first = len(shape), BOUNDARIES.index(boundary)
        walls = [BOUNDARIES[(first + 2 * axis * (ndim == 3)) % 5] for axis in range(ndim)]
        bounds = [(0, 1.5), (-1, 1), (2, 5)][:ndim]
        A = operator(shape, 1.4, 0.3, scheme, form, bounds=bounds, boundary=walls, centering=centering)
        u0 = noise(shape)
        for source in (noise(shape, 1), lambda t, *x: np.sin(3 * t + x[-1])):
            options = {"dt": 0.3, "method": method, "source": source, "t_eval": [0.4, 1]}
            dense = ff.solve(A, u0, 1, backend="dense", **options).u
            for backend in ("auto", "fftw" if ndim == 1 else "scipy"):
                assert gap(ff.solve(A, u0, 1, backend=backend, **options).u, dense) < 3e-14


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_operator_functions(boundary, centering, scheme):
    from scipy.linalg import expm

    A = operator((5, 6), 1.3, 0.1, scheme, boundary=boundary, centering=centering)
    matrix, u = ff.dense.matrix(A), A.grid.extend(noise((5, 6)), 0)
    assert gap(np.sort(np.linalg.eigvals(matrix).real), np.sort(A.eigenvalues, axis=None)) < 5e-14
    assert gap(A(u).ravel(), matrix @ u.ravel()) < 5e-14
    for backend in ("auto", "scipy", "dense"):
        assert gap(A.propagator(0.4, backend)(u).ravel(), expm(0.4 * matrix) @ u.ravel()) < 1e-14
        assert gap(A.function(lambda z: z**2 + 1, backend)(u), A(A(u)) + u) < 5e-13
    linear = A.as_linear_operator()
    assert gap(linear @ np.eye(30), matrix) < 2e-14
    assert gap(linear.T @ u.ravel(), matrix.T @ u.ravel()) < 5e-14


@pytest.mark.parametrize("alpha", [0.1, 0.7, 1.0])
@pytest.mark.parametrize("scheme", ["centered", "spectral"])
@pytest.mark.parametrize("shape", [(33,), (6, 7)])
def test_small_alpha(alpha, scheme, shape):
    A, u = operator(shape, alpha, scheme=scheme), noise(shape)
    assert gap(A(u).ravel(), ff.dense.matrix(A) @ u.ravel()) < 3e-13
    assert A.eigenvalues.flat[0] == 0


@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_alpha_two_is_the_three_point_laplacian(scheme):
    A = operator(6, 2, scheme=scheme, bounds=(0, 6))
    laplacian = np.eye(6, k=1) + np.eye(6, k=-1) - np.diag([1, 2, 2, 2, 2, 1])
    assert gap(ff.dense.matrix(A), laplacian) < 1e-15
    assert gap(A(np.eye(6)), laplacian) < 2e-15


def test_only_the_isotropic_form_keeps_a_release_round():
    angles = np.linspace(0, np.pi / 2, 7)

    def unevenness(form):
        A = operator((255, 255), 1.2, scheme="spectral", form=form, bounds=(-8, 8))
        u = ff.solve(A, lambda x, y: np.exp(-(x**2 + y**2) / 0.02), 0.3).final
        ring = A.grid.interpolate(u, np.cos(angles), np.sin(angles))
        return np.ptp(ring) / ring.mean()

    assert unevenness("isotropic") < 1e-5
    assert unevenness("directional") > 0.5


@pytest.mark.parametrize("backend", ["auto", "fftw", "dense"])
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_steady_state(boundary, centering, backend):
    A = operator((6, 7), boundary=boundary, centering=centering)
    source = A(noise((6, 7)))
    u = ff.steady_state(A, source, backend=backend)
    assert gap(ff.dense.matrix(A) @ u.ravel(), -source.ravel()) < 1e-12
    if boundary in ("neumann", "periodic"):
        assert abs(A.grid.integrate(u)) < 1e-15


def test_steady_state_closed_form():
    A = operator(20, 0.8, 2, "spectral", boundary="dirichlet")
    u = ff.steady_state(A, lambda x: 1j * np.sin(np.pi * x))
    assert gap(u, 1j * np.sin(np.pi * A.grid.x) / (2 * np.pi**0.8)) < 1e-15


@pytest.mark.parametrize("source", [1, 1e-30, lambda x: np.cos(np.pi * x) + 1e-6])
def test_no_steady_state(source):
    with pytest.raises(ValueError, match="source must have zero mean"):
        ff.steady_state(operator(), source)
