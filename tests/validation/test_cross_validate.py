import dataclasses

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, SCHEMES, noise, operator

import fastfrac as ff
from fastfrac.space import schemes
from fastfrac.space.operator import Operator
from fastfrac.stepping import methods


def spoil(monkeypatch, scheme, change):
    entry = schemes.SCHEMES[scheme]
    wrong = dataclasses.replace(entry, symbol=lambda theta, alpha: entry.symbol(theta, alpha) * change(theta))
    monkeypatch.setitem(schemes.SCHEMES, scheme, wrong)


@pytest.mark.parametrize(
    ("shape", "check"), [(50, "dense"), ((9, 8), "dense"), (2**17, "stencil"), ((150, 90), "stencil")]
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_passes_until_the_eigenvalues_are_wrong(shape, check, scheme, monkeypatch):
    def report():
        return ff.cross_validate(operator(shape, scheme=scheme), noise(shape), 0.1, dt=0.001)

    good = report()
    assert good.ok and good.check == check and good.max_error <= good.tolerance
    assert str(good).startswith("ok") and check in str(good)
    spoil(monkeypatch, scheme, lambda theta: 1 + 1e-8)
    bad = report()
    assert not bad.ok and bad.max_error > bad.tolerance
    assert str(bad).startswith("MISMATCH")


@pytest.mark.parametrize("mode", [1, 54321])
def test_one_wrong_eigenvalue_on_a_large_grid(mode, monkeypatch):
    n = 2**18
    spoil(monkeypatch, "grunwald", lambda theta: 1 + 1e-6 * (np.round(theta * n / np.pi) == mode))
    assert not ff.cross_validate(operator(n, 2), noise(n), 0.1, dt=0.001).ok


def test_a_wrong_closed_form_on_a_large_grid(monkeypatch):
    entry = methods.METHODS["implicit-euler"]
    monkeypatch.setitem(methods.METHODS, "implicit-euler", dataclasses.replace(entry, log_gain=lambda z: z))
    assert not ff.cross_validate(operator(2**16), noise(2**16), 0.1, dt=0.001).ok


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [211, (15, 13), pytest.param((6, 7, 8), marks=pytest.mark.thorough)])
def test_every_wall_past_the_dense_limit(shape, boundary, centering, low_dense_limit):
    A = operator(shape, form="directional", boundary=boundary, centering=centering)
    report = ff.cross_validate(A, noise(shape), 0.05, dt=0.03, method="crank-nicolson", source=lambda t, *x: t + x[0])
    assert report.ok, report
    assert len(report.comparisons) == 3


@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dt": 1e-9},
        {"source": ff.Separable(np.cos, 2.0)},
        {"source": 1.0, "t_eval": [0, 0.05]},
        {"reaction": lambda t, u: u[::-1] * (1 - u)},
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_kinds_of_run(n, options, dtype, low_dense_limit):
    report = ff.cross_validate([operator(n), operator(n, 1.8)], (0.3 * noise((2, n))).astype(dtype), 0.1, **options)
    assert report.ok, report


@pytest.mark.parametrize(("shape", "scheme"), [((128, 128), "grunwald"), (2**14, "spectral")])
def test_one_wrong_eigenvalue_where_there_are_no_columns(shape, scheme, monkeypatch):
    original = Operator.eigenvalues_of
    monkeypatch.setattr(Operator, "eigenvalues_of", lambda A, k: original(A, k) * (1 + 1e-6 * (k[-1] == 23)))
    assert not ff.cross_validate(operator(shape, scheme=scheme), noise(shape), 0.1).ok


def test_a_large_species_or_a_late_end_hides_nothing(monkeypatch):
    spoil(monkeypatch, "centered", lambda theta: 1.001)
    system = [operator(), operator(scheme="centered")]
    assert not ff.cross_validate(system, [1e6 * noise(32), noise(32)], 0.1, reaction=lambda t, u: -u).ok
    assert not ff.cross_validate(system[1], noise(32), 1e15, dt=0.01, t_eval=[0.01]).ok


@pytest.mark.parametrize(
    ("A", "t_end", "options"),
    [
        (operator(20000), 100, {"source": np.cos(30 * np.pi * ff.Grid(20000).x)}),
        (operator(), 1, {"dt": 0.01, "source": lambda t, x: np.cos(2 * np.pi * t)}),
        (operator(), 1, {"dt": 0.1, "source": ff.Separable(np.cos, lambda x: np.random.default_rng().random(32))}),
        (operator(2, boundary="dirichlet", centering="node"), 1, {"dt": 1e-7}),
    ],
)
def test_no_false_alarm(A, t_end, options):
    assert ff.cross_validate(A, 0, t_end, **options).ok


def test_an_unstable_problem_weakens_the_check_and_says_so():
    A = operator(128, 2, bounds=(0, 100))
    with pytest.warns(ff.AccuracyWarning, match="magnifies round-off"):
        assert ff.cross_validate(A, A.grid.x < 5, 20, dt=0.05, reaction=lambda t, u: u * (1 - u)).ok


def test_dense_is_not_checked_against_itself():
    with pytest.raises(ValueError, match="itself"):
        ff.cross_validate(operator(), 1, 1, backend="dense")
