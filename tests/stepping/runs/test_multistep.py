"""Adaptive runs with a reaction, which may take multistep steps."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import gap, operator

import fastfrac as ff
from fastfrac.stepping.algebra.scalar.phi import phis
from fastfrac.stepping.methods import adams
from fastfrac.stepping.runs.parts.multistep import Multistep


@pytest.mark.parametrize("z", [0, -0.3, -40])
def test_a_polynomial_forcing_is_integrated_exactly(z):
    dt, times = 0.5, np.array([0, -0.4, -1, -1.3, -2])
    (_, *of_the_past, of_the_miss), extrapolation = adams.weights(times, dt)
    functions = [phi[0] for phi in phis(np.array([float(z)]), 6)]
    weights = [np.dot(factor.weights, functions[: len(factor.weights)]) for factor in (*of_the_past, of_the_miss)]
    quintic = np.polynomial.Polynomial([1, -2, 3, 1, -1, 2])
    miss = quintic(dt) - np.dot(extrapolation, quintic(times))
    expected = quad(lambda t: np.exp(z * (1 - t / dt)) * quintic(t), 0, dt, epsabs=1e-14)[0]
    assert np.dot(weights, [*quintic(times), miss]) == pytest.approx(expected, abs=1e-13)


def logistic(rate, rtol):
    times = np.linspace(0, 12, 41)
    run = ff.solve(operator(8), 0.01, 12, reaction=lambda t, u: rate * u * (1 - u), rtol=rtol, t_eval=times)
    return run.stats.evaluations, gap(run.u[:, 0], 1 / (1 + 99 * np.exp(-rate * times))) / rtol


@pytest.mark.parametrize(("rate", "rtol", "share"), [(1, 1e-8, 0.7), (1, 1e-10, 0.5), (200, 1e-4, 1.1)])
def test_it_saves_evaluations_unless_the_reaction_is_stiff(monkeypatch, rate, rtol, share):
    evaluations, error_in_tolerances = logistic(rate, rtol)
    monkeypatch.setattr(Multistep, "suits", lambda *arguments: False)
    assert evaluations < share * logistic(rate, rtol)[0]
    assert error_in_tolerances < 3
