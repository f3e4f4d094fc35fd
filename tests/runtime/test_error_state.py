"""Right input works whatever the caller has set with np.errstate."""

import pickle

import numpy as np
import pytest
from support import operator

import fastfrac as ff

CALLS = {
    "A": lambda A, u: A(u),
    "propagator": lambda A, u: A.propagator(1)(u),
    "a long time": lambda A, u: A.propagator(1e306)(u) + A.resolvent(1e306)(u),
    "a short time": lambda A, u: A.resolvent(1e-320)(u),
    "function": lambda A, u: pickle.loads(pickle.dumps(A.function(np.exp)))(u),
    "transpose": lambda A, u: A.resolvent(1).as_linear_operator().rmatvec(u.ravel()),
    "integrate": lambda A, u: A.grid.integrate(u),
    "interpolate": lambda A, u: A.grid.interpolate(u, *[0.3] * A.grid.ndim),
    "steady state": lambda A, u: ff.steady_state(A, u),
    "closed form": lambda A, u: ff.solve(A, u, 1, t_eval=[0, 1e-310, 1], source=u).u,
    "fixed steps": lambda A, u: ff.solve(A, u, 1, dt=0.5, source=lambda t, *x: t * u).u,
    "adaptive steps": lambda A, u: next(ff.evolve(A, u, 1e-3, reaction=lambda t, u: -u * u))[1],
}


def assert_unaffected(call):
    with np.errstate(all="raise"):
        result = call()
        assert set(np.geterr().values()) == {"raise"}
    assert np.array_equal(result, call())


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("shape", "centering", "dtype"), [(4099, "cell", "f8"), (256, "cell", "f4"), ((9, 8), "node", "f8")]
)
def test_tiny_data(name, shape, centering, dtype):
    A = operator(shape, boundary="neumann-dirichlet" if centering == "node" else "dirichlet", centering=centering)
    u = (np.finfo(dtype).tiny * np.random.default_rng(0).random(shape)).astype(dtype)
    assert_unaffected(lambda: CALLS[name](A, u))


def test_the_dense_backend():
    A = operator(32, 2)
    assert_unaffected(lambda: A.propagator(0.2, "dense")(np.arange(32)))
    assert_unaffected(lambda: ff.solve(A, np.arange(32), 0.2, backend="dense").u)


def test_warnings_still_point_at_the_caller():
    with pytest.warns(ff.AccuracyWarning) as caught:
        ff.FractionalDiffusion(ff.Grid(1000), 1.01)
        ff.solve(operator(), 1, 1, reaction=lambda u, t: 0)
    assert len(caught) == 2 and not any("numpy" in warning.filename for warning in caught)
