"""Media in the cases that ordinary runs seldom meet."""

import numpy as np
from support import gap, noise

import fastfrac as ff
from fastfrac.space.operator import operator_of
from fastfrac.stepping.algebra.krylov.solver import Solver

F = ff.FractionalDiffusion


def test_iterations_meet_their_tolerance_across_a_thin_barrier():
    # The uniform preconditioner understates the error in the barrier, by the root of the contrast.
    A = F(ff.Grid(200, boundary="dirichlet"), 1.9, lambda x: np.where(abs(x - 0.5) < 0.02, 1e-4, 1), "centered")
    shift = 1e-4
    exact = np.linalg.solve(shift * np.eye(200) - ff.dense.matrix(A), np.ones(200))
    solver = Solver(operator_of(A), "scipy", 1).shifted(shift)
    for rtol in np.geomspace(1e-2, 1e-6, 9):
        assert np.linalg.norm(solver.solve(np.ones(200), rtol) - exact) < rtol * np.linalg.norm(exact)


def test_a_drift_towards_the_low_wall_mirrors_one_towards_the_high():
    grid = ff.Grid(12)
    u = noise(12)
    backwards = F(grid, 2, 1, "centered", drift=lambda x: -x)
    forwards = F(grid, 2, 1, "centered", drift=lambda x: 1 - x)
    assert gap(backwards(u), forwards(u[::-1])[::-1]) < 1e-11


def test_the_two_ends_of_a_periodic_axis_are_one_face():
    grid = ff.Grid(12, boundary="periodic")
    A = F(grid, 2, 1, "centered", drift=np.linspace(1, 2, 13))
    assert abs(grid.integrate(A(1 + grid.x))) < 1e-12


def test_the_longest_jumps_under_a_zero_exterior():
    n = 5000
    A = F(ff.Grid(n, (0, n), "dirichlet"), 2, scheme="spectral", exterior="zero")
    distances = np.arange(1, n)
    column = A(np.arange(n) == 0)
    assert gap(column[1:], -2 * (-1.0) ** distances / distances**2) < 1e-13  # the second derivative of sinc


def test_a_weak_source_adds_its_mass_by_each_output_time():
    A = F(ff.Grid(20), 1.5, lambda x: 1 + x, "centered")
    run = ff.solve(A, 1, 1, source=1e-3, t_eval=[0.3, 0.6, 1])
    assert gap(A.grid.integrate(run.u), 1 + 1e-3 * run.t) < 1e-14


def test_a_corner_is_not_shared_with_the_wall_of_another_species():
    A = F(ff.Grid((4, 4), boundary="dirichlet", centering="node"), 2, scheme="centered")
    final = ff.solve([A, A], 0, 0.1, wall_values=[{"x-": 2}, {"y-": 6}]).final
    assert final[:, 0, 0].tolist() == [2, 6]


def test_level_walls_that_differ_between_the_axes():
    A = F(ff.Grid((5, 5), boundary="dirichlet"), 1.5, scheme="centered")
    walls = {"x-": 1, "x+": 1, "y-": 3, "y+": 3}
    final = ff.solve(A, 0, 100, wall_values=walls).final
    assert gap(final + final.T, 4) < 1e-13  # swapping the axes swaps the values
