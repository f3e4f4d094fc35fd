"""Run by test_mpi.py under mpiexec: each case compares a distributed result with the serial one."""

import itertools
import sys

import numpy as np
import pytest
from mpi4py import MPI
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff
from fastfrac import plots, ranks
from fastfrac.routes import distributed, slabs

comm = MPI.COMM_WORLD
is_last = comm.rank == comm.size - 1


def both(shape, alpha=1.5, **walls):
    return [ff.FractionalDiffusion(ff.Grid(shape, (0, 3), **walls, comm=c), alpha, 0.1) for c in (comm, None)]


def part(A, whole):
    return whole[(..., *A.grid.local_slice)]


def grids():
    for first, centering in itertools.product(range(5), CENTERINGS):
        for shape in ((7, 5), (3, 2), (8, 5, 6)):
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
    distributed._ROUND, slabs._STRIP, ranks.MESSAGE_LENGTH = 40, 16, 2**12
    for shape in ((9, 31), (10, 7, 9), 2**19):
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


def files_and_plots():
    for shape in ((7, 300), (8, 5, 6), 6000):
        A, serial = both(shape)
        u = noise(shape)
        ff.solve(A, part(A, u), 1, t_eval=[0, 1]).save("run.npz")
        assert gap(ff.load("run.npz").u, ff.solve(serial, u, 1, t_eval=[0, 1]).u) < 1e-13
        for ours, theirs in zip(plots.panels(A.grid, 0, part(A, u)), plots.panels(serial.grid, 0, u), strict=True):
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


if __name__ == "__main__":
    for case in sys.argv[1:]:
        globals()[case]()
    if len(comm.gather(None) or []) == comm.size:
        print("passed")
