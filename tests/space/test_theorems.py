"""The paper's theorems, as properties."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import gap, operator

import fastfrac as ff
from fastfrac.space.schemes import SCHEMES

alphas = st.floats(1.1, 2)
steps = st.floats(-8, 8).map(lambda power: 10**power)
fields = arrays(float, st.integers(1, 80), elements=st.floats(-1, 1))


@given(st.integers(2, 60), alphas)
def test_signs_and_zero_sums(n, alpha):
    matrix = ff.dense.matrix(operator(n, alpha, bounds=(0, n)))
    assert (np.diag(matrix) < 0).all()
    assert (matrix[~np.eye(n, dtype=bool)] >= 0).all()
    assert gap(matrix.sum(axis=0), 0) < 1e-14
    assert gap(matrix.sum(axis=1), 0) < 1e-14


@given(fields, alphas, steps, st.sampled_from(["implicit-euler", "crank-nicolson", "exponential"]))
def test_mass_is_conserved(u0, alpha, dt, method):
    A = operator(len(u0), alpha)
    u = ff.solve(A, u0, 7.5 * dt, dt=dt, method=method).final
    assert abs(A.grid.integrate(u) - u0.mean()) < 1e-15


@given(fields, alphas, steps, st.sampled_from(["fftw", "scipy"]))
def test_maximum_principle(u0, alpha, dt, backend):
    u = operator(len(u0), alpha).resolvent(dt, backend)(u0)
    assert u0.min() - 3e-15 <= u.min() and u.max() <= u0.max() + 3e-15


@given(st.sampled_from(list(SCHEMES.values())), st.floats(1e-3, 1))
def test_symbols_rise_from_zero(scheme, share):
    symbol = scheme.symbol(np.linspace(0, np.pi, 500), scheme.alpha_above + share * (2 - scheme.alpha_above))
    assert symbol[0] == 0
    assert (np.diff(symbol) > 0).all()
