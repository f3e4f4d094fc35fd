"""Forcing that jumps: finding every jump, and stepping on from one."""

import numpy as np
import pytest
from support import gap, operator

import fastfrac as ff
from fastfrac.stepping.problem.pulses.edges import EdgeFinder


@pytest.mark.parametrize("heights", [(1, 5, 25), (25, 5, 1), (1, 25, 5)])
def test_the_jumps_on_both_sides_of_the_largest_are_found(heights):
    times = np.array([0.21, 0.56, 0.83])
    finder = EdgeFinder(lambda t: np.array([np.dot(heights, t > times)], float), lambda t: 1e-14, soft=False)
    edges = finder.between(finder.sample(0.0), finder.sample(1.0), most=8)
    assert sorted(edges) == pytest.approx(times, abs=1e-13)


def switched_growth(jump):
    """The evaluations and the error of logistic growth, whose rate is higher in every other unit of time."""
    times = np.arange(1.0, 9.0)

    def reaction(t, u):
        return (1 + jump * (int(t) % 2)) * u * (1 - u)

    run = ff.solve(operator(4), 0.01, 8, reaction=reaction, rtol=1e-10, breakpoints=times, t_eval=times)
    exact = 1 / (1 + 99 * np.exp(-(times + jump * (times // 2))))
    return run.stats.evaluations, gap(run.u[:, 0] / exact, 1)


def test_multistep_steps_do_not_extrapolate_across_a_breakpoint():
    # Steps that did would fail, and leave the rest to the method that costs three times as much.
    evaluations, error = switched_growth(1e-3)
    assert evaluations < 1.3 * switched_growth(0)[0]
    assert error < 2e-10
