import gc
import multiprocessing
import os
import pickle
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pyfftw
import pytest
from support import gap, noise, operator, python, rough_step

import fastfrac as ff
from fastfrac.runtime import threads
from fastfrac.transforms import compiled

A = operator(24)
EXPECTED = np.linalg.inv(np.eye(24) - 0.01 * ff.dense.matrix(A))


@pytest.fixture(params=["auto", "fftw", "scipy", "dense"])
def step(request):
    return A.resolvent(0.01, request.param)


def read_only(u):
    u.flags.writeable = False
    return u


@pytest.mark.parametrize(
    ("u", "dtype"),
    [
        (list(range(24)), "float64"),
        (np.arange(24) > 7, "float64"),
        (np.arange(24, dtype="u1"), "float64"),
        (noise(24).astype(">f8"), "float64"),
        (noise(24).astype(">f4"), "float32"),
        (noise(48)[::-2], "float64"),
        (read_only(noise(24)), "float64"),
        (noise((24, 3, 2)).T, "float64"),
        (noise(24) + 1j * noise(24, 1), "complex128"),
        ((1j * noise((2, 24))).astype("c8"), "complex64"),
    ],
)
def test_kinds_of_array(step, u, dtype):
    before = np.array(u)
    for result in (
        step(u),
        ff.solve(A, u, 0.01, dt=0.01).final,
        ff.solve(A, u, 0.01, dt=0.01, reaction=lambda t, u: 0).final,
    ):
        assert result.dtype == dtype
        assert gap(result, before @ EXPECTED) < 20 * np.finfo(dtype).eps * np.abs(before).max()
    assert np.array_equal(u, before)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_every_stride_between_absorbing_walls(dtype):
    B = operator(64, boundary="dirichlet")
    step, dense = B.resolvent(0.01), B.resolvent(0.01, "dense")
    for stride in (*range(1, 17), -4):
        u = noise((3, 1024)).astype(dtype)[:, ::stride][:, :64]
        assert gap(step(u), dense(u)) < 100 * np.finfo(dtype).eps
        assert gap(step(u[0]), dense(u[0])) < 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_every_stride_on_a_narrow_box(dtype):
    B = operator((64, 2), boundary="dirichlet")
    step, dense = B.resolvent(0.01, "fftw"), B.resolvent(0.01, "dense")
    for stride in (*range(1, 9), -4):
        u = noise((64, 2 * abs(stride))).astype(dtype)[:, ::stride]
        assert gap(step(u), dense(u)) < 100 * np.finfo(dtype).eps


def test_results_are_never_reused(step):
    first = step(noise(24))
    step(noise(24, 1))
    assert gap(first, EXPECTED @ noise(24)) < 3e-15


def test_out_may_be_anywhere(step):
    table = noise((4, 24))
    expected = table[:3] @ EXPECTED
    for out in (np.empty((24, 3)).T, np.empty((3, 24), ">f8"), table[1:]):
        assert step(table[:3], out=out) is out
        assert gap(out, expected) < 3e-15


def test_out_may_overlap_one_field(step):
    line = noise(25)
    expected = EXPECTED @ line[:24]
    assert gap(step(line[:24], out=line[1:]), expected) < 3e-15


def test_bad_calls(step):
    with pytest.raises(ValueError, match=r"shape \(25,\).*\(24,\)"):
        step(np.ones(25))
    with pytest.raises(TypeError, match="u must hold numbers"):
        step(["a"] * 24)
    with pytest.raises(TypeError, match="out must be an array of dtype float64"):
        step(np.ones(24), out=np.ones(24, int))
    with pytest.raises(ValueError, match="out has shape"):
        step(np.ones(24), out=np.ones((2, 24)))
    with pytest.raises(ValueError, match="out is read-only"):
        step(np.ones(24), out=read_only(np.ones(24)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: operator(alpha=1), ValueError, "alpha.*'centered' or 'spectral'"),
        (lambda: operator(alpha=2.5, scheme="spectral"), ValueError, r"alpha must be in \(0, 2\]"),
        (lambda: operator(alpha=np.nan), ValueError, "alpha must be finite"),
        (lambda: operator(alpha="1.5"), TypeError, "alpha must be a real number"),
        (lambda: operator(sigma=-1), ValueError, "sigma must be at least 0"),
        (lambda: operator(bounds=(0, 1e-250)), ValueError, "rescale"),
        (lambda: operator(scheme="gl"), ValueError, "unknown scheme 'gl'.*weighted-grunwald"),
        (lambda: operator(form="round"), ValueError, "isotropic, directional"),
        (lambda: ff.FractionalDiffusion(64, 1.5), TypeError, "grid must be a Grid"),
        (lambda: A.resolvent(-1), ValueError, "tau"),
        (lambda: A.propagator(1, "gpu"), ValueError, "auto, native, fftw, scipy, dense"),
        (lambda: A.resolvent(1, threads=0), ValueError, "threads"),
        (lambda: A.resolvent(1, dtype=int), TypeError, "dtype"),
        (lambda: A.function(lambda z: 1 / z), ValueError, "inf at the eigenvalue 0"),
        (lambda: A.function(lambda z: 1j * z), TypeError, "f must be real"),
        (lambda: A.function(lambda z: z[1:]), ValueError, "shape"),
        (lambda: A.function(lambda z: 1e60, dtype="f4"), ValueError, "out of range for float32"),
        (lambda: A.eigenvalues.fill(0), ValueError, "read-only"),
        (lambda: operator(2**45).resolvent(1), MemoryError, "needs 768 TiB"),
        (lambda: ff.dense.matrix(operator(2**22)), MemoryError, "needs 128 TiB"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_warning_where_grunwald_is_poor():
    with pytest.warns(ff.AccuracyWarning, match="10%") as caught:
        operator(1000, 1.01)
    assert not caught[0].filename.endswith("diffusion.py")
    with warnings.catch_warnings(action="error"):
        (operator(2200, 1.01), operator(1000, 1.001, scheme="weighted-grunwald"), operator(3, 1.2), operator(1, 1.01))


def test_function_sees_only_real_modes():
    B = operator(9, boundary="dirichlet", centering="node")
    u = B.grid.extend(noise(9), 0)
    assert gap(B.function(lambda z: 1 / z)(B(u)), u) < 5e-15


@pytest.mark.parametrize("backend", ["auto", "scipy", "dense"])
def test_pickle(backend):
    for m in (A.resolvent(0.01, backend), A.function(lambda z: 1 / (1 - 0.01 * z), backend)):
        assert gap(pickle.loads(pickle.dumps(m))(np.eye(24)), EXPECTED) < 2e-15
    assert len(pickle.dumps(operator(2**18).propagator(1))) < 1000


@pytest.mark.parametrize(
    ("shape", "backend"), [(256, "dense"), (4096, "auto"), (4099, "auto"), (2**18, "auto"), ((512, 512), "auto")]
)
def test_shared_by_threads(shape, backend):
    B = operator(shape)
    step, inputs = B.resolvent(rough_step(B), backend), [noise(shape, seed) for seed in range(4)]
    expected = [B.resolvent(rough_step(B), "scipy")(u) for u in inputs]
    with ThreadPoolExecutor(4) as pool:
        assert gap(list(pool.map(step, inputs * 6)), expected * 6) < 2e-14


def holds_in_a_child(check):
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    worker = multiprocessing.get_context("fork").Process(target=lambda: os._exit(not check()))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        worker.start()
    worker.join(20)
    worker.kill()
    return worker.exitcode == 0


@pytest.mark.skipif(compiled.INSTRUCTION_SET is None, reason="needs the compiled kernel")
def test_the_kernel_has_threads_after_a_fork(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    step, u = operator((256, 256)).resolvent(1e-9), noise((256, 256))
    expected = step(u)
    assert holds_in_a_child(lambda: gap(step(u), expected) == 0 and psutil.Process().num_threads() > 1)


def test_used_after_a_fork(monkeypatch, no_kernel):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    step, u = operator(2**19).resolvent(1e-9), noise(2**19)
    expected = step(u)
    # A full pool starts no more threads. If the child kept it, it would get the result right, but on one thread.
    everyone = threading.Barrier(os.cpu_count() + 1)
    threads.for_each(lambda _: everyone.wait(20), range(everyone.parties), everyone.parties)
    assert holds_in_a_child(lambda: gap(step(u), expected) == 0 and threading.active_count() > 1)


@pytest.mark.parametrize("use", [lambda B: B.resolvent(1)(np.ones(96)), lambda B: B(np.ones(96))])
def test_a_fork_while_another_thread_plans(monkeypatch, no_kernel, use):
    planning, planner_lock, real_plan = threading.Event(), threading.Lock(), pyfftw.FFTW

    def slow_plan(*arguments):
        with planner_lock:  # stands for pyFFTW's own, which is held too briefly to be hit at will
            planning.set()
            time.sleep(0.1)
            return real_plan(*arguments)

    monkeypatch.setattr(pyfftw, "FFTW", slow_plan)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(use, operator(96))
        assert planning.wait(20)
        assert holds_in_a_child(lambda: use(operator(96)).shape == (96,))


@pytest.mark.parametrize("shape", [2**19, 200_003, (512, 512)])
def test_memory_returns_without_the_cycle_collector(shape):
    def use():
        B = operator(shape)
        B.resolvent(1)(B(noise(shape)))
        ff.solve(B, 1.0, 1, dt=0.25, reaction=lambda t, u: -u, progress=False)

    use()
    gc.disable()
    tracemalloc.start()
    try:
        use()
        assert tracemalloc.get_traced_memory()[0] < 200_000
    finally:
        tracemalloc.stop()
        gc.enable()


def test_scipy_backend_imports_nothing_heavy():
    code = """
        import sys, numpy as np, fastfrac as ff
        A = ff.FractionalDiffusion(ff.Grid(2**20), 1.5)
        A.resolvent(1, backend="scipy")(np.ones(2**20))
        ff.solve(A, 1.0, 1, dt=0.5, reaction=lambda t, u: u, backend="scipy")
        print({"pyfftw", "mpi4py", "matplotlib", "tqdm", "h5py", "scipy.optimize"} & set(sys.modules))
    """
    assert python(code) == "set()"


def test_without_pyfftw():
    code = """
        import sys
        sys.modules["pyfftw"] = None
        import fastfrac as ff
        A = ff.FractionalDiffusion(ff.Grid(4), 1.5)
        print(f"{A.resolvent(0.1)([1, 0, 0, 0])[0]:.10f}")
        try:
            A.resolvent(0.1, backend="fftw")
        except ImportError as error:
            print(error)
    """
    value, message = python(code).splitlines()
    assert value == "0.6218299007"
    assert 'use backend="scipy"' in message


def test_one_thread_starts_no_other():
    """Threads are counted by the system, as Python does not know of SciPy's."""
    code = """
        import psutil, pyfftw, scipy.fft, numpy as np, fastfrac as ff
        scipy.fft.dct(np.ones(8), workers=1)  # from 1.18, any transform starts an idle pool
        before = psutil.Process().num_threads()
        for shape, backend in ((2**18, "auto"), (2**18, "fftw"), ((512, 512), "auto"), ((512, 512), "scipy")):
            A = ff.FractionalDiffusion(ff.Grid(shape), 1.5)
            A.resolvent(1, backend, threads=1)(np.ones(shape))
            ff.solve(A, 1.0, 1, dt=0.5, reaction=lambda t, u: u, backend=backend, threads=1)
        ff.FractionalDiffusion(ff.Grid(4096), 1.5).resolvent(1, threads=2)(np.ones(4096))
        print(psutil.Process().num_threads() - before)
    """
    assert python(code) == "0"
