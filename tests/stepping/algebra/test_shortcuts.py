"""Chebyshev series on a stencil, and the coarse copy of a long line."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import CENTERINGS, gap, noise

import fastfrac as ff
from fastfrac.stepping.algebra.krylov import flow, medium, shifted


@pytest.mark.parametrize("backend", ["auto", "scipy"])
@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("shape", [(9,), (7, 2), (5, 6), (4, 3, 5)])
def test_a_series_is_the_exponential(monkeypatch, shape, centering, backend):
    monkeypatch.delattr(flow, "_Space")
    grid = ff.Grid(shape, (0, 4), ["dirichlet-neumann", "neumann", "dirichlet"][: len(shape)], centering)
    A = ff.FractionalDiffusion(grid, 2, np.exp(noise(shape) / 2), "centered", decay=0.3)
    matrix = ff.dense.matrix(A)
    is_free = np.diag(matrix) != 0
    u0, source = noise((2, *shape), 1) * is_free.reshape(shape)
    whole = np.block([[matrix, source.reshape(-1, 1)], [np.zeros(grid.size + 1)]])
    expected = [(expm(t * whole) @ np.r_[u0.ravel(), 1])[:-1].reshape(shape) for t in (0.05, 0.1)]
    run = ff.solve(A, u0, 0.1, t_eval=[0.05, 0.1], source=source, rtol=1e-9, backend=backend)
    assert gap(run.u, expected) < 1e-11


def test_a_coarse_copy_halves_the_iterations(monkeypatch):
    grid = ff.Grid(2**16 + 100, (0, 12))
    A = ff.FractionalDiffusion(grid, 1.6, lambda x: np.exp(np.sin(x)), "centered", drift=0.2, outlets=["x+"])
    u = np.exp(-((grid.x - 3) ** 2))
    b = u - 0.5 * A(u)
    products = []
    apply = medium.Medium.apply
    monkeypatch.setattr(medium.Medium, "apply", lambda *given: products.append(1) or apply(*given))
    assert gap(A.resolvent(0.5)(b), u) < 1e-9
    with_a_copy = len(products)
    monkeypatch.setattr(shifted, "coarsened", lambda *_: None)
    A.resolvent(0.5)(b)
    assert 3 * with_a_copy < len(products)
