"""Every pair of options is either equal to dense, or refused from the table of clashes."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support import noise

import fastfrac as ff
from fastfrac.space.clashes import CLASHES

OPTIONS = {
    "periodic": {"boundary": "periodic"},
    "nodes": {"centering": "node"},
    "isotropic": {"form": "isotropic"},
    "alpha 1": {"alpha": 1.0, "scheme": "spectral"},
    "centered": {"scheme": "centered"},
    "sigma per axis": {"sigma": (1, 2)},
    "sigma field": {"sigma": lambda x, y: 1 + x * y},
    "drift": {"drift": (0.5, 0.2)},
    "decay": {"decay": 0.3},
    "skew": {"skew": (0.5, 0)},
    "periodic skew": {"skew": (0.5, 0), "boundary": "periodic"},
    "zero": {"exterior": "zero"},
    "zero skew": {"exterior": "zero", "skew": (0.5, -1)},
    "wall_values": {"wall_values": {"x-": 2}, "boundary": "dirichlet"},
    "inflow": {"inflow": {"x+": np.cos}, "outlets": ["x+"], "boundary": "neumann"},
    "reaction": {"reaction": lambda t, u: -u * abs(u), "dt": 0.005},
    "time_order": {"time_order": 0.7},
    "time_order with dt": {"time_order": 0.7, "dt": 0.005},
    "dt": {"dt": 0.005},
    "storage": {"storage": ff.Storage(0.5, 2, 0.5), "dt": 0.005},
    "inlet": {"inlet": {"x-": np.cos}, "drift": (0.5, 0.2), "outlets": ["x+"], "boundary": "neumann"},
    "decay field": {"decay": lambda x, y: x},
    "rosenbrock": {"method": "rosenbrock", "dt": 0.005},
    "crank-nicolson": {"method": "crank-nicolson"},
    "duhamel-trapezoid": {"method": "duhamel-trapezoid", "dt": 0.005},
    "breakpoints": {"breakpoints": [0.004]},
    "max_step": {"max_step": 0.002},
    "rtol": {"rtol": 1e-15, "dt": 0.005},
    "atol": {"atol": 0},
}
PAIRS = [
    (a, b)
    for a, b in itertools.combinations(OPTIONS, 2)
    if len({OPTIONS[name]["boundary"] for name in (a, b) if "boundary" in OPTIONS[name]}) < 2
]


def refusal_of(first, second):
    """None if the pair runs, in which case it must equal the dense path."""
    job = {"boundary": "dirichlet", "centering": "cell", "alpha": 1.5, "scheme": "grunwald", "form": "directional"}
    job |= OPTIONS[first] | OPTIONS[second]
    grid = ff.Grid((4, 3), (0, 2), job.pop("boundary"), job.pop("centering"))
    try:
        A = ff.FractionalDiffusion(
            grid, **{n: job.pop(n) for n in [*job] if n in ff.FractionalDiffusion.__annotations__}
        )
        fast, dense = (ff.solve(A, noise((4, 3)), 0.01, backend=b, **job).u for b in ("auto", "dense"))
    except ValueError as error:
        return next(clash for clash in CLASHES if str(error).endswith(f"{clash.reason}; {clash.remedy}"))
    assert np.abs(fast - dense).max() < 1e-8, (first, second)


def test_every_pair():
    refusals = {refusal_of(*pair) for pair in PAIRS}
    assert [clash.second for clash in CLASHES if clash not in refusals] == ["MPI"]  # which test_mpi has


@pytest.mark.parametrize("clash", CLASHES)
def test_the_docs_list_it(clash):
    page = (Path(__file__).parent.parent / "docs" / "interface.md").read_text(encoding="utf-8")
    assert f"| {' | '.join(clash)} |" in page
