"""Timing rivals in turn, and running jobs in fresh processes."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parent.parent
_SAMPLE = 0.02  # seconds; shorter jobs are repeated to fill it


def race(jobs: Mapping[str, Callable[[], object]], seconds: float = 3.0) -> dict[str, float]:
    """The median time of each job. They take turns, so that a slow spell of the machine hits all alike."""
    # After a large array is freed, the allocator stops returning smaller ones to the system at every call.
    np.ones(2**21).sum()
    first = {name: (job(), timed(job)[0])[1] for name, job in jobs.items()}
    rounds = max(5, round(seconds / sum(max(once, _SAMPLE) for once in first.values())))
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            repeats = max(1, round(_SAMPLE / first[name]))
            if first[name] < 0.5:
                job()  # a job in a loop finds its own data in cache, not its rival's
            began = time.perf_counter()
            for _ in range(repeats):
                job()
            samples[name].append((time.perf_counter() - began) / repeats)
    return {name: statistics.median(times) for name, times in samples.items()}


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def check_equal(name: str, result: Any, expected: Any, tolerance: float) -> None:
    error = float(np.abs(np.subtract(result, expected)).max())
    if not error <= tolerance:
        raise AssertionError(f"{name} is off by {error:.2g}, more than {tolerance:.2g}")


def fresh(job: str, *arguments: Any, launcher: tuple[str, ...] = ()) -> Any:
    """The result of a function of bench/jobs.py, run in a new interpreter."""
    command = [*launcher, sys.executable, "-m", "bench.jobs", job, json.dumps(arguments)]
    return json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def least_work(solver: Callable[[int], Any], expected: Any, tolerance: float, start: int) -> int:
    """The fewest steps or terms, to within a fifth, with which `solver` is accurate enough."""
    counts = (round(start * 2 ** (k / 4)) for k in range(40))
    with np.errstate(all="ignore"):
        return next(count for count in counts if np.abs(solver(count) - expected).max() < tolerance)
