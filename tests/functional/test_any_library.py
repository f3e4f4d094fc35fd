"""fastfrac.functional on NumPy, and on a library that allows nothing beyond the array API."""

import dataclasses

import array_api_strict as strict
import numpy as np
import pytest
from cases import FUNCTIONS, OPERATORS, F, by_matrices
from support import gap, noise, python

import fastfrac as ff

DEVICE = strict.Device("device1")  # a pretend one, which catches arrays that are made on another
A = OPERATORS["isotropic"]


def on_the_device(values):
    return strict.asarray(values, device=DEVICE)


def back(array):
    assert array.device == DEVICE
    return np.asarray(array.to_device(strict.Device("CPU_DEVICE")))


@pytest.mark.parametrize("case", OPERATORS)
def test_values_agree_with_the_matrix(case):
    A = OPERATORS[case]
    u = noise((2, *A.grid.shape))
    other = dataclasses.replace(A, alpha=1.7, sigma=0.3)
    for name, function in FUNCTIONS.items():
        assert gap(function(A, u, 0.2), by_matrices(name, A, u, 0.2)) < 2e-13
        assert gap(back(function(A, on_the_device(u), 0.2)), by_matrices(name, A, u, 0.2)) < 2e-13
        expected = by_matrices(name, other, u, 0.2)
        assert gap(function(A, u, 0.2, alpha=1.7, sigma=0.3), expected) < 2e-13
        u_there, t, alpha, sigma = map(on_the_device, (u, 0.2, 1.7, 0.3))
        assert gap(back(function(A, u_there, t, alpha=alpha, sigma=sigma)), expected) < 2e-13


@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
def test_the_precision_is_kept(dtype):
    u = (noise((4, 3)) * (1 + 2j if "complex" in dtype else 1)).astype(dtype)
    for found in (
        ff.functional.resolvent(A, u, 0.2),
        back(ff.functional.resolvent(A, on_the_device(u), on_the_device(0.2))),
    ):
        assert found.dtype == dtype
        assert gap(found, by_matrices("resolvent", A, u, 0.2)) < 20 * np.finfo(dtype).eps


@pytest.mark.parametrize(
    "change, error, words",
    [
        ({"A": F(A.grid, 2, lambda x, y: 1 + x)}, ValueError, "its sigma varies in space"),
        ({"A": F(A.grid, 2, drift=(1, 0))}, ValueError, "meets a wall"),
        ({"u": np.ones(3)}, ValueError, "grid's shape"),
        ({"u": "u"}, TypeError, "must be an array"),
        ({"u": strict.ones((4, 3), dtype=strict.int64)}, TypeError, "single or double"),
        ({"tau": -1}, ValueError, "tau must be at least 0"),
        ({"tau": None}, TypeError, "tau must be a real number"),
        ({"alpha": 2.5}, ValueError, "alpha must be in"),
        ({"sigma": np.nan}, ValueError, "sigma must be finite"),
        ({"sigma": strict.asarray(1.0)}, TypeError, "same library as u"),
        ({"u": strict.ones((4, 3)), "alpha": strict.asarray([1.5, 1.6])}, ValueError, "no dimensions"),
        ({"u": strict.ones((4, 3)), "alpha": strict.asarray(2.5)}, ValueError, "alpha must be in"),
    ],
)
def test_refusals(change, error, words):
    with pytest.raises(error, match=words):
        ff.functional.resolvent(**{"A": A, "u": np.ones((4, 3)), "tau": 1} | change)


def test_neither_pytorch_nor_jax_is_imported():
    script = """
        import sys, fastfrac as ff
        ff.functional.apply(ff.FractionalDiffusion(ff.Grid(2), 2), [1.0, 2.0])
        print({"torch", "jax"} & set(sys.modules))
    """
    assert python(script) == "set()"
