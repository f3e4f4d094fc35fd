"""A run that goes on from a checkpoint warns as the whole run does."""

import json

import numpy as np
import pytest
from support import operator

import fastfrac as ff
from fastfrac.stepping.problem.job import Job
from fastfrac.stepping.runs.launch import launch
from fastfrac.stepping.runs.run import Checkpoint

A = operator(8)
LINE = operator(400, 2, 1, "centered", bounds=(0, 400))
CAPUTO = {"method": "crank-nicolson", "time_order": 0.5}


class Stop(Exception):
    pass


def checkpoint_at(stop, B, u0, job):
    run = launch(B, u0, job)

    def stop_there(t):
        if t >= stop:
            raise Stop

    run.observers.append(stop_there)
    with pytest.raises(Stop):
        run.all_states()
    saved = run.checkpoint()
    return Checkpoint(json.loads(json.dumps(saved.numbers, allow_nan=False)), saved.fields)


def resume(checkpoint, B, u0, job):
    run = launch(B, u0, job)
    run.restore(checkpoint)
    return run.all_states()


@pytest.mark.parametrize(
    ("B", "u0", "job", "stop", "message"),
    [
        (A, 0, Job(3, 0.1, source=lambda t, x: 0.59 < t < 0.61), 2, "jumps near t=0.55"),
        (A, 0, Job(9, 0.1, inflow={"x-": lambda t: t < 0.55}), 0.25, "jumps near t=0.55"),
        (LINE, LINE.grid.x < 1, Job(200, 100, reaction=lambda t, u: 0, **CAPUTO), 100, "not yet settled"),
        (A, 1, Job(1, 0.1, reaction=lambda t, u: -2.8 * u, **CAPUTO), 0.85, "swing"),
        (A, 1, Job(40, reaction=lambda t, u: -3 * np.sin(np.pi * t / 20) * u), 27.5, "grew back"),
        (LINE, np.exp(-0.3 * LINE.grid.x), Job(70, 0.1, reaction=lambda t, u: u * (1 - u)), 60, "tail"),
    ],
)
def test_a_warning_survives_a_checkpoint(B, u0, job, stop, message):
    checkpoint = checkpoint_at(stop, B, u0, job)
    with pytest.warns(ff.AccuracyWarning, match=message):
        resume(checkpoint, B, u0, job)


@pytest.mark.parametrize("is_from_an_older_release", [False, True])
def test_a_source_that_ended_before_the_checkpoint_is_quiet(is_from_an_older_release):
    job = Job(3, 0.01, source=lambda t, x: max(1 - t, 0))
    checkpoint = checkpoint_at(2, A, 0, job)
    if is_from_an_older_release:
        del checkpoint.numbers["jumps of the source"]
    assert resume(checkpoint, A, 0, job).mean() == pytest.approx(0.495)
