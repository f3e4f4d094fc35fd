"""cross_validate fails on a fault in the steppers, or in the reading of what the user passed."""

import dataclasses
import inspect
import pkgutil
import sys
import textwrap

import numpy as np
import pytest
from support import noise

import fastfrac as ff
from fastfrac.stepping.methods import METHODS

pytestmark = pytest.mark.usefixtures("short_search_for_pulses")

# Each fault is an edit of one function: where that is, the right text, and the wrong one.
FAULTS = {
    "power of dt": ("stepping.runs.caputo:CaputoSteps.__init__", "**job.time_order", ""),
    "sign of the history": (
        "stepping.runs.caputo:CaputoSteps._take_step",
        "np.subtract(self._first",
        "np.add(self._first",
    ),
    "power of t": ("stepping.runs.exact:ExactRun.advance", " ** job.time_order", ""),
    "time of a step": ("stepping.runs.fixed:FixedSteps.advance", "taken + 1", "taken"),
    "place of a wall": ("stepping.problem.wall_data:WallData._condition", "[wall.side]", "[1 - wall.side]"),
    "conjugate at a wall": ("stepping.problem.wall_data:WallData._for_each_field", "+ 1j", "- 1j"),
    "conjugate of a Schur vector": ("stepping.algebra.krylov.projection:exponentials", ".conj()", ""),
    "sign of a uniform drift": ("space.media:Velocity.checked", "abs(number), number", "abs(number), -number"),
    "sign of a varying drift": ("space.media:Velocity.checked", "None, values", "None, -values"),
    "place of the faces": ("space.walls:Line.faces", "offset - 0.5", "offset"),
    "place of the points": ("space.walls:Line.points", "+= self.walls.offset", "+= 0"),
}


def plant(monkeypatch, fault):
    """Gives the function the code of its edited source, so that it is wrong wherever it was imported."""
    place, right, wrong = FAULTS[fault]
    function = pkgutil.resolve_name(f"fastfrac.{place}")
    function = getattr(function, "__func__", function)
    source = textwrap.dedent(inspect.getsource(function))
    assert source.count(right) == 1, f"{place} has changed; plant this fault anew"
    # Within a class, so that super() compiles as it did.
    edited = "class Edited:\n" + textwrap.indent(source.replace(right, wrong), "    ")
    names = dict(vars(sys.modules[function.__module__]))
    exec("from __future__ import annotations\n" + edited, names)
    replacement = getattr(names["Edited"], function.__name__)
    monkeypatch.setattr(function, "__code__", replacement.__code__)


def check(cells, t_end=0.1, boundary="dirichlet", sigma=1.0, drift=0.0, dtype=float, **job):
    A = ff.FractionalDiffusion(ff.Grid(cells, boundary=boundary), 1.5, sigma, "centered", drift=drift)
    u0 = (1 + noise(cells) / 10).astype(dtype)
    return ff.cross_validate(A, u0, t_end, **job)


FIXED = {"dt": 0.02}
CAPUTO = {"dt": 0.02, "time_order": 0.6}
CHANGING_WALL = {"wall_values": {"x-": lambda t, x: t + x}}
COMPLEX_WALL = {"wall_values": {"x+": 1j}, "dtype": complex}
RUNS = [
    ("power of dt", CAPUTO),
    ("power of dt", CAPUTO | {"method": "crank-nicolson", "drift": 1}),
    ("sign of the history", CAPUTO),
    ("sign of the history", CAPUTO | {"reaction": lambda t, u: -(u**2)}),
    ("power of t", {"time_order": 0.6, "boundary": "periodic", "drift": 1}),
    ("time of a step", FIXED | {"source": lambda t, x: t * x, "method": "exponential"}),
    ("place of a wall", FIXED | CHANGING_WALL),
    ("place of a wall", CHANGING_WALL),
    ("place of a wall", {"inflow": {"x+": lambda x: x}, "boundary": "neumann"}),
    ("conjugate at a wall", FIXED | COMPLEX_WALL),
    ("conjugate at a wall", COMPLEX_WALL),
    ("conjugate of a Schur vector", {"drift": 3, "t_end": 1e3, "t_eval": [1e-1, 1e3], "source": 1}),
    ("sign of a uniform drift", FIXED | {"drift": 1}),
    ("sign of a uniform drift", {"drift": 1, "boundary": "periodic"}),
    ("sign of a varying drift", {"drift": lambda x: x}),
    ("place of the faces", FIXED | {"drift": lambda x: x}),
    ("place of the points", FIXED | {"source": lambda t, x: x}),
    ("place of the points", {"sigma": lambda x: 1 + x}),
]


@pytest.mark.parametrize(("cells", "kind"), [(24, "dense"), (104, "stencil")])
@pytest.mark.parametrize(("fault", "run"), RUNS, ids=[fault for fault, _ in RUNS])
def test_a_fault_is_noticed(fault, run, cells, kind, monkeypatch, low_dense_limit):
    report = check(cells, **run)
    assert report.ok and report.check == kind, report
    plant(monkeypatch, fault)
    assert not check(cells, **run).ok


def test_a_drift_given_as_an_array_is_read_again(monkeypatch):
    plant(monkeypatch, "sign of a varying drift")
    assert not check(24, drift=np.linspace(0, 1, 24)).ok


def test_the_walls_are_read_again_for_a_method_with_no_plain_formula(monkeypatch):
    monkeypatch.setitem(METHODS, "added", dataclasses.replace(METHODS["duhamel-trapezoid"]))
    run = FIXED | CHANGING_WALL | {"method": "added"}
    assert check(24, **run).ok
    plant(monkeypatch, "place of a wall")
    assert not check(24, **run).ok
