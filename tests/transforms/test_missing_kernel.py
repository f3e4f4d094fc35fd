"""An install without the kernel says so. Any warning that a test does not expect is an error."""

import numpy as np
import pytest
from support import operator

import fastfrac as ff
from fastfrac.transforms import compiled

LARGE = (512, 512)


@pytest.fixture(autouse=True)
def fresh_process(monkeypatch):
    monkeypatch.setattr(compiled, "has_told_of_absence", False, raising=False)


def run(shape, batch=(), **options):
    A = operator(shape, scheme="spectral")
    return ff.solve(A, np.ones(batch + A.grid.shape), 1, **options)


@pytest.mark.parametrize(("shape", "batch"), [(LARGE, ()), (2**18, ()), (512, (512,))])
def test_the_first_large_run_tells(no_kernel, shape, batch):
    with pytest.warns(RuntimeWarning, match="lacks the compiled kernel.*install fastfrac again") as caught:
        run(shape, batch)
        run(shape, batch)
    assert len(caught) == 1


def test_small_runs_and_other_backends_stay_quiet(no_kernel):
    run(2**12, dt=0.1, reaction=lambda t, u: -u)
    for backend in ("scipy", "fftw"):
        run(LARGE, backend=backend)
    assert not compiled.has_told_of_absence


@pytest.mark.skipif(compiled.INSTRUCTION_SET is None, reason="needs the compiled kernel")
def test_an_install_with_the_kernel_stays_quiet():
    run(LARGE)
    assert not compiled.has_told_of_absence
