"""Arrays from other libraries describe the same numbers in other ways."""

import array
import ctypes
import io

import numpy as np
import pytest
import scipy.io
from support import gap, noise, operator, rough_step

import fastfrac as ff


def from_matlab(u):
    file = io.BytesIO()
    scipy.io.savemat(file, {"u": u})
    return scipy.io.loadmat(io.BytesIO(file.getvalue()))["u"].reshape(u.shape)


def from_ctypes(u):
    kind = ctypes.c_double if u.itemsize == 8 else ctypes.c_float
    return np.ctypeslib.as_array((kind * u.size)(*u.flat)).reshape(u.shape)


def from_a_record(u):
    records = np.zeros(u.shape, [("flag", "u1"), ("value", u.dtype)])
    records["value"] = u
    return records["value"]


SOURCES = {
    "matlab": from_matlab,
    "ctypes": from_ctypes,
    "record": from_a_record,
    "array": lambda u: np.asarray(array.array(u.dtype.char, u.flat)).reshape(u.shape),
    "little-endian": lambda u: u.astype(u.dtype.newbyteorder("<")),
    "big-endian": lambda u: u.astype(u.dtype.newbyteorder(">")),
    "metadata": lambda u: u.astype(np.dtype(u.dtype, metadata={"units": "m"})),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("shape", [(48,), (1024,), (12, 10)])
@pytest.mark.parametrize("source", SOURCES)
def test_every_entry_takes_them(source, shape, dtype):
    A = operator(shape, scheme="centered", boundary="dirichlet")
    step = A.resolvent(rough_step(A))
    jobs = [
        lambda given: step(given(u)),
        lambda given: step(u, out=given(u)),
        lambda given: A(given(u)) * rough_step(A),
        lambda given: ff.steady_state(A, given(u)),
        lambda given: ff.solve(A, given(u), 1e-3, source=given(u)).final,
        lambda given: ff.solve(A, given(u), 1e-3, dt=5e-4, reaction=lambda t, v: given(-v)).final,
        lambda given: ff.solve(A, 0, 1e-3, dt=5e-4, source=lambda t, *x: given(u)).final,
    ]
    u = noise(shape).astype(dtype)
    for job in jobs:
        assert gap(job(SOURCES[source]), job(np.copy)) < 20 * np.finfo(dtype).eps
