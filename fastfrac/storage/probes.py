"""Digests of a run's arrays and functions, by which a checkpoint knows its own run.

A digest holds a weighted sum and its scale for each field of the state, so that a small species counts as much
as a large one. Round-off apart, it depends neither on the ranks nor on the processor.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.types import Array
from ..stepping.problem.problem import Problem

Digest = list[list[float]]

SAMPLES = 512  # times at which a function is compared, if it gives a number
_FEWEST = 4  # times, if it gives a field
_MOST_SPREAD = 64  # of a field's times that are spread over the run; more would slow a short run
_MOST_VALUES = 2**18  # in the fields of one series of times, which then takes milliseconds
_ROUND_OFF = 1e-12  # of a sum, against its scale
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill (0, 1) evenly, and keep in step with no period


def digest(problem: Problem, state: Array) -> Digest:
    box = problem.box
    row = math.prod(box.shape[1:])
    index = np.arange(box.local_slice[0].start * row, box.local_slice[0].stop * row, dtype=float)
    fields = np.nan_to_num(state, posinf=0, neginf=0).reshape(problem.members, -1)
    weighted = fields * (1 + np.sin(index**1.5) / 2)
    sums = np.stack([weighted.sum(axis=1), np.abs(weighted).sum(axis=1)], axis=1)
    totals: Digest = box.ranks.total(sums).tolist()
    return totals


def match(stored: Digest | list[float] | None, now: Digest | None) -> bool:
    if stored is None or now is None:
        return stored is now
    old = np.array(stored, float)
    new = np.array(now)
    if old.ndim == 1:  # older checkpoints pool all fields in one sum
        new = (1 + np.arange(len(new)) * _GOLDEN % 1) @ new
    if old.shape != new.shape:
        return False
    scales = np.maximum(old, new)[..., 1:]
    return bool(np.isclose(old, new, 0, _ROUND_OFF * scales).all())


@np.errstate(all="ignore")
def of_functions(
    problem: Problem, start: float, end: float, latest: Array | None, breakpoints: Sequence[float], steps: list[float]
) -> dict[str, Digest]:
    """A digest of each function, over the times that have passed and the states from the first to the `latest`.

    Times that are spread over the run would miss a brief pulse. So there is also one between each two
    `breakpoints`, and some within the `steps`, which crowd where the forcing changes.
    """
    box = problem.box
    spread: list[float] = (start + (end - start) * _shares(SAMPLES)).tolist()
    in_segments = _between(start, breakpoints, end)
    in_steps = _between(start, steps, end)
    times = spread + in_segments + in_steps
    found = {}

    for c in problem.walls.changing:
        if not box.ranks.anywhere(c.first.ndim > 0 and box.ndim > 1):
            name = c.name + f" of species {c.species}" * problem.is_system
            found[name] = _of_numbers(np.nan_to_num(problem.walls.at(c, t)).mean() for t in times)
    if problem.has_changing_source and not problem.has_general_source:
        found["source.time"] = _of_numbers(map(problem.time_factor, times))
    if problem.has_changing_forcing:
        count = max(_MOST_VALUES // box.size, _FEWEST)
        times = spread[: min(count, _MOST_SPREAD)] + in_segments + in_steps[:: len(in_steps) // count + 1]
        found["the source or a wall"] = _summed(digest(problem, problem.forcing(t)) for t in times)
    if problem.has_reaction:
        first = problem.initial.astype(float)
        change = 0 if latest is None else latest - first
        times = spread[:_FEWEST] + in_segments
        states = (first + min(2 * share, 1) * change for share in _shares(len(times)))
        found["reaction"] = _summed(digest(problem, problem.reaction(t, u)) for t, u in zip(times, states, strict=True))
    return found


def _shares(count: int) -> Array:
    return np.arange(1, count + 1) * _GOLDEN % 1


def _between(start: float, marks: Sequence[float], end: float) -> list[float]:
    """A time in each part that the `marks` cut. It is off centre, where an odd pulse has a zero."""
    if not marks:
        return []
    edges = np.unique(np.clip([start, *marks, end], start, end))
    times: list[float] = (edges[:-1] + _GOLDEN * np.diff(edges)).tolist()
    return times


def _of_numbers(values: Iterable[complex]) -> Digest:
    return _summed([[value.real + value.imag, abs(value)]] for value in values)


def _summed(digests: Iterable[ArrayLike]) -> Digest:
    """Each has a weight of its own, so that their order counts."""
    weighted = (np.multiply(1 + number * _GOLDEN % 1, part) for number, part in enumerate(digests, 1))
    totals: Digest = np.asarray(sum(weighted)).tolist()
    return totals
