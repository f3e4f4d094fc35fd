"""Each species and each member of a batch is judged on its own scale."""

import numpy as np
import pytest
from support import noise, operator

import fastfrac as ff
from fastfrac.validation import cross_validation

pytestmark = pytest.mark.usefixtures("short_search_for_pulses")

RUNS = {
    "exact": {},
    "fixed": {"dt": 0.02},
    "reaction": {"dt": 0.02, "reaction": lambda t, u: -u},
    "adaptive": {"reaction": lambda t, u: -u},
}


def leak(monkeypatch, share):
    """The last field of the fast result gains this `share` of the first."""
    collect = cross_validation.collect

    def leaking(*arguments):
        solution = collect(*arguments)
        solution.u[:, -1] += share * solution.u[:, 0]
        return solution

    monkeypatch.setattr(cross_validation, "collect", leaking)


@pytest.mark.parametrize("cells", [24, 104])
@pytest.mark.parametrize("field", ["member", "species"])
@pytest.mark.parametrize("run", RUNS)
def test_a_small_field_that_is_wrong_beside_a_large_one(run, field, cells, monkeypatch, low_dense_limit):
    A = operator(cells) if field == "member" else [operator(cells)] * 2
    u0 = np.array([[1e12], [1e-6]]) * (2 + noise((2, cells)) / 10)
    job = RUNS[run] | {"backend": "scipy"}
    assert ff.cross_validate(A, u0, 0.1, **job).ok
    leak(monkeypatch, 1e-20)
    failed = [c.what for c in ff.cross_validate(A, u0, 0.1, **job).comparisons if not c.ok]
    assert failed and all(what.endswith(f"{field} 1") for what in failed)


@pytest.mark.parametrize("run", RUNS)
def test_a_species_that_is_zero_may_hold_round_off_but_no_more(run, monkeypatch):
    job = {"A": [operator()] * 2, "u0": [noise(32), 0], "t_end": 0.1, **RUNS[run]}
    leak(monkeypatch, 1e-16)
    assert ff.cross_validate(**job).ok
    leak(monkeypatch, 1e-9)
    assert not ff.cross_validate(**job).ok


@pytest.mark.parametrize("dt", [0.02, None])
@pytest.mark.parametrize("rate", [lambda u: 3 * u[0] / 3 - u[0], lambda u: u[0] - u[1] / 3])
def test_a_species_that_is_only_round_off(rate, dt):
    u0 = [noise(32), 3 * noise(32), 0]
    report = ff.cross_validate([operator()] * 3, u0, 0.1, dt=dt, reaction=lambda t, u: [-u[0], -u[1], rate(u)])
    assert report.ok, report
