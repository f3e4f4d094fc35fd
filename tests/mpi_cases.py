"""Run by test_mpi.py under mpiexec: each case compares a distributed result with the serial one."""

import itertools
import os
import shutil
import signal
import socket
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff
from fastfrac import plots
from fastfrac.cli import main
from fastfrac.runtime import ranks
from fastfrac.space.box import box_of
from fastfrac.storage import npy
from fastfrac.transforms import compiled
from fastfrac.transforms.distributed import exchange, shared

comm = MPI.COMM_WORLD
is_last = comm.rank == comm.size - 1


def both(shape, alpha=1.5, **walls):
    return [ff.FractionalDiffusion(ff.Grid(shape, (0, 3), **walls, comm=c), alpha, 0.1) for c in (comm, None)]


def part(A, whole):
    return whole[(..., *A.grid.local_slice)]


def grids():
    for first, centering in itertools.product(range(5), CENTERINGS):
        for shape in ((7, 5), (3, 2), (8, 5, 6))[:: 1 if comm.size < 3 else 2]:
            yield both(shape, boundary=(2 * BOUNDARIES)[first : first + len(shape)], centering=centering)
    for n, boundary in itertools.product((18, 1000, 4096, 70 * 11 * 13), BOUNDARIES[:2]):
        yield both(n, boundary=boundary)


def agreement():
    for A, serial in grids():
        grid, u = A.grid, noise((2, *A.grid.shape))
        assert np.array_equal(grid.axes[0], serial.grid.axes[0][grid.local_slice[0]])
        assert gap(grid.integrate(part(A, u)), serial.grid.integrate(u)) < 1e-13
        assert np.array_equal(A.eigenvalues, part(A, serial.eigenvalues))
        gathered = grid.gather(part(A, u))
        assert np.array_equal(gathered, u) if comm.rank == 0 else gathered is None
        tau = min(grid.spacing) ** 1.5
        for backend in ("auto", "scipy"):
            assert gap(A.resolvent(tau, backend)(part(A, u)), part(A, serial.resolvent(tau)(u))) < 1e-13
        assert gap(A.function(np.exp)(part(A, u).astype("c8")), part(A, serial.propagator(1)(u))) < 3e-6
        source = serial.resolvent(1)(serial(u[0]))
        assert gap(ff.steady_state(A, part(A, source)), part(A, ff.steady_state(serial, source))) < 1e-12
        for options in ({"t_eval": [0, 0.1, 0.2]}, {"dt": 0.07, "source": lambda t, *x: t * x[0]}):
            assert (
                gap(ff.solve(A, part(A, u), 0.2, **options).u, part(A, ff.solve(serial, u, 0.2, **options).u)) < 1e-12
            )


def in_many_messages():
    exchange.ROUND, ranks.MESSAGE_LENGTH = 40, 2**12
    shared.shared_array = lambda *arguments: None
    for shape in ((9, 31), (11, 30), (10, 7, 9), 2**19):
        A, serial = both(shape)
        u, tau = noise(shape), min(A.grid.spacing) ** 1.5
        whole = A.grid.gather(A.resolvent(tau, threads=2)(part(A, u)))
        assert comm.rank or gap(whole, serial.resolvent(tau, "scipy")(u)) < 1e-13


def reactions():
    for shape in ((7, 6), 600):
        (A, serial), (B, other) = both(shape), both(shape, 1.9)
        u0 = np.abs(noise((2, *A.grid.shape))) / 4

        def reaction_on(grid):
            return lambda t, u: [u[0] * (1 - u[1]), u[0] - 0.1 * grid.integrate(u[1])]

        for options, tolerance in (({"dt": 0.1, "method": "exponential"}, 1e-12), ({}, 1e-6)):
            run = ff.solve([A, B], part(A, u0), 1, reaction=reaction_on(A.grid), **options)
            expected = ff.solve([serial, other], u0, 1, reaction=reaction_on(serial.grid), **options)
            assert gap(run.u, part(A, expected.u)) < tolerance
        assert "native" in run.stats.route or A.grid.ndim == 1 or not compiled.INSTRUCTION_SET


def on_one_machine_and_on_several():
    for shape, boundary in (((9, 211), BOUNDARIES[2]), ((5, 130, 3), "periodic"), (22 * 1024, "dirichlet")):
        A, serial = both(shape, boundary=boundary)
        u, tau = noise((2, *A.grid.shape)), min(A.grid.spacing) ** 1.5
        job = {"t_end": 2 * tau, "dt": tau, "reaction": lambda t, u, tau=tau: np.sin(u) / tau / 9}
        for is_reachable in (True, False):
            with mock.patch.object(os, "readlink", os.readlink if is_reachable or not is_last else str):
                run, step = ff.solve(A, part(A, u), **job), A.resolvent(tau)
            is_shared = is_reachable and comm.size > 1 and bool(compiled.INSTRUCTION_SET) and sys.platform == "linux"
            assert (run.stats.route == "shared native") == is_shared
            assert gap(run.final, part(A, ff.solve(serial, u, **job, backend="scipy").final)) < 1e-13
            assert gap(step(part(A, u)), part(A, serial.resolvent(tau, "scipy")(u))) < 1e-13


def doubts():
    """Every rank gives each warning, though the cause lies in the part of one."""
    A, _ = both((8, 6))
    with pytest.warns(ff.AccuracyWarning, match="source jumps"):
        ff.solve(A, 0, 1, dt=0.1, source=lambda t, x, y: (x > 2.7) * (0.59 < t < 0.61))
    with pytest.warns(ff.AccuracyWarning, match="inflow.* jumps"):
        ff.solve(A, 0, 1, dt=0.25, inflow={"y-": lambda t, x, y: (x > 2.7) * (t < 0.6)})
    with pytest.warns(ff.AccuracyWarning, match="not yet settled"):
        caputo = {"method": "crank-nicolson", "time_order": 0.5, "reaction": lambda t, u: 0}
        ff.solve(A, lambda x, y: (x > 2.7) * (y < 0.5), 90, dt=90, **caputo)
    with pytest.warns(ff.AccuracyWarning, match="grew back"):
        ff.solve(A, 1, 40, rtol=1e-3, reaction=lambda t, u: -3 * np.sin(np.pi * t / 20) * u)
    strip = ff.FractionalDiffusion(ff.Grid((200, 2), (0, 200), comm=comm), 2, 1, "centered")
    with pytest.warns(ff.AccuracyWarning, match="tail"):
        ff.solve(strip, lambda x, y: np.exp(-0.3 * x), 70, dt=0.5, reaction=lambda t, u: u * (1 - u))


def files_and_plots():
    for shape in ((7, 300), (8, 5, 6), 6000):
        A, serial = both(shape)
        u = noise(shape)
        ff.solve(A, part(A, u), 1, t_eval=[0, 1]).save("run.npz")
        assert gap(ff.load("run.npz").u, ff.solve(serial, u, 1, t_eval=[0, 1]).u) < 1e-13
        for ours, theirs in zip(
            plots.panels(box_of(A.grid), 0, part(A, u)), plots.panels(box_of(serial.grid), 0, u), strict=True
        ):
            assert np.array_equal(ours.low, theirs.low) and np.array_equal(ours.high, theirs.high)


def failures():
    """Only the last rank is at fault, but every rank must raise, and be able to go on."""
    A, serial = both((7, 6))
    good = np.ones(A.grid.local_shape)

    def failing(t, u):
        if is_last and t > 0.3:
            raise ZeroDivisionError("only here")
        return u - A.grid.integrate(u) / 9 + A(u) * 0

    with pytest.raises(ZeroDivisionError, match="only here"):
        ff.solve(A, good, 1, reaction=failing)
    with pytest.raises(ValueError, match="NaN"):
        ff.solve(A, good * (np.nan if is_last else 1), 1)
    with pytest.raises(ValueError, match="shape"):
        A(good[:, is_last:])
    with pytest.raises(ValueError, match="shape"):
        ff.solve(A, good, 1, source=lambda t, x, y: good[:, 2 * is_last :])
    with pytest.raises(ValueError, match="finite"):
        A.function(lambda z: z + (np.inf if is_last else 0))
    with pytest.raises(ff.SolverError):
        ff.solve(A, good, 1, dt=0.1, reaction=lambda t, u: np.nan if is_last else 0)
    with pytest.raises(TypeError, match="must be a function"):
        A.function(None if is_last else np.exp)
    with pytest.raises(ValueError, match="one grid"):
        ff.solve([A, serial if is_last else A], 1, 1)
    if comm.size > 1:
        other = ff.FractionalDiffusion(A.grid, 1.9)
        for call in (
            lambda: A.resolvent(1, "dense" if is_last else "auto"),
            lambda: ff.steady_state(A, 0, backend="scipy" if is_last else "auto"),
            lambda: ff.solve(other if is_last else A, good, 1),
        ):
            with pytest.raises(ValueError, match="same on every rank"):
                call()
        with pytest.raises(ValueError, match="same on every rank"):
            ff.solve(A, good, 1, dt=0.1 + is_last)
        with pytest.raises(ValueError, match="same on every rank"):
            A.resolvent(1 + is_last)
        with pytest.raises(ValueError, match="1010 cells can"):
            ff.Grid(1009, comm=comm)
        with pytest.raises(ValueError, match="at least"):
            ff.Grid((1, 9), comm=comm)
        with pytest.raises(ValueError, match="whole field"):
            ff.solve(A, good, 1, backend="dense")
    assert gap(ff.solve(A, good, 1).final, 1) < 1e-15


def failures_between_transfers():
    owner = exchange.Transpose

    def out_of_memory():
        raise MemoryError("only here")

    for shape, name in (((8, 6), "to_columns"), ((8, 6), "to_rows"), (600, "to_rows")):
        A, _ = both(shape)
        u, step, original = np.ones(A.grid.local_shape), A.resolvent(1), getattr(owner, name)
        stepping = partial(ff.solve, A, u, 1, dt=0.5, reaction=lambda t, u: u)
        calls = partial(step, u), partial(ff.solve, A, u, 1), partial(ff.steady_state, A, 0), stepping
        for fail, error in (
            (out_of_memory, MemoryError),
            (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        ):
            failing = mock.patch.object(owner, name, (lambda *_, fail=fail: fail()) if is_last else original)
            for call in calls:
                with failing, pytest.raises(error):
                    call()
        assert gap(step(u), 1) < 1e-14


def interrupts_at_any_moment():
    A, _ = both((16, 16))
    previous = signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))

    def reaction(t, u):
        if t == 0 and is_last:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 * (1 + trial))
        return 0

    for trial in range(40):  # noqa: B007
        with pytest.raises(KeyboardInterrupt):
            ff.solve(A, 1, 1, dt=1e-6, reaction=reaction)
    signal.signal(signal.SIGALRM, previous)


def beside_the_users_messages():
    pending = comm.irecv(source=MPI.ANY_SOURCE, tag=MPI.ANY_TAG)
    A, _ = both((7, 6))
    whole = A.grid.gather(part(A, noise((7, 6))))
    assert comm.rank or np.array_equal(whole, noise((7, 6)))
    comm.send("mine", (comm.rank + 1) % comm.size)
    assert pending.wait() == "mine"

    duplicates = []

    class Counting(MPI.Intracomm):
        def Dup(self):
            duplicates.append(super().Dup())
            return duplicates[-1]

    own = Counting(comm.Dup())
    first, second = (ff.Grid((7, 6), comm=own) for _ in range(2))
    assert first == second and first.comm is own and len(duplicates) == 1
    own.Free()
    assert duplicates == [MPI.COMM_NULL]


def on_a_network_file_system():
    """Each rank is its own machine, which reads a page, changes its own bytes, and writes the whole page back."""

    def write(file, *arguments, write=npy.ArrayFile.write):
        shared, file.path = file.path, Path(f"cache-{comm.rank}")
        shutil.copy(shared, file.path)
        write(file, *arguments)
        time.sleep(0.05)
        shared.write_bytes(file.path.read_bytes())
        file.path = shared

    comm.Delete_attr(ranks._attribute_key())  # the machines are looked up once for a communicator

    with (
        mock.patch.object(socket, "gethostname", lambda: f"node{comm.rank}"),
        mock.patch.object(npy.ArrayFile, "write", write),
    ):
        assert main(["solve", "--mpi", "--alpha=2", "--cells=7x6", "--initial=1", "--t-end=1", "--output=u.npy"]) == 0
    assert gap(np.load("u.npy"), 1) < 1e-14


if __name__ == "__main__":
    for case in sys.argv[1:]:
        globals()[case]()
    if len(comm.gather(None) or []) == comm.size:
        print("passed")
