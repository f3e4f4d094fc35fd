"""cross_validate covers media, also past the dense limit, and notices a fault in each part."""

import numpy as np
import pytest
from support import noise

import fastfrac as ff
from fastfrac.space import exterior, flux, operator
from fastfrac.stepping.algebra.krylov import flow, medium
from fastfrac.stepping.problem import wall_sources


def layered(cells, **grid):
    return ff.FractionalDiffusion(
        ff.Grid(cells, **grid), 1.6, lambda x, *y: np.where(x < 0.4, 1, 4), "centered", drift=(1, 0.5)[: np.size(cells)]
    )


def wrongly(monkeypatch, owner, name):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: original(*arguments) * 1.001)


CASES = {
    "layers": (lambda n: layered(n), {"inflow": {"x-": 1}}, medium.Medium, "_jumps"),
    "drift": (lambda n: layered((n // 4, 4)), {"dt": 0.005}, flux, "on_faces"),
    "walls": (
        lambda n: layered(n + 1, boundary="dirichlet", centering="node"),
        {"wall_values": {"x-": 3}},
        wall_sources.FastWalls,
        "_pull",
    ),
    "zero": (
        lambda n: ff.FractionalDiffusion(
            ff.Grid(n, boundary="dirichlet"), 1.5, 1, "spectral", skew=0.5, exterior="zero"
        ),
        {},
        exterior.Padding,
        "factors",
    ),
    "skew": (
        lambda n: ff.FractionalDiffusion(ff.Grid(n, boundary="periodic"), 1.5, 1, "grunwald", skew=0.5, drift=2),
        {"time_order": 0.7},
        operator.Operator,
        "eigenvalues_of",
    ),
    "decay": (
        lambda n: ff.FractionalDiffusion(ff.Grid((n // 4, 4)), 1.5, (1, 3), "centered", decay=2),
        {"time_order": 0.7, "dt": 0.001},
        operator.Operator,
        "eigenvalues_at",
    ),
    "flow": (lambda n: layered(n), {}, flow, "exponentials"),
}


@pytest.mark.parametrize(("cells", "check"), [(40, "dense"), (256, "stencil")])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:the drift carries what enters")
def test_a_fault_is_noticed(name, cells, check, monkeypatch, low_dense_limit):
    make, job, owner, part = CASES[name]
    A = make(cells)
    u0 = noise(A.grid.shape) + np.cos(3 * A.grid.coords[0])
    report = ff.cross_validate(A, u0, 0.01, **job)
    assert report.ok and report.check == check, report
    wrongly(monkeypatch, owner, part)
    assert not ff.cross_validate(A, u0, 0.01, **job).ok
