"""The integral of a forcing over some steps: as a method takes it, and as it is."""

from collections.abc import Callable

import numpy as np

from ....runtime.types import Array
from ...methods import Method
from ...methods.small_step import rule_of

_MOST_HALVINGS = 40
_MOST_PIECES = 64  # to a step, at one time. A forcing that needs more has no edges to close in on

Sampler = Callable[[Array], Array]  # from times to a row of numbers for each


def excess_of(method: Method, sample: Sampler, starts: Array, ends: Array, cuts: Array, tolerance: Array) -> Array:
    """By how much `method` overrates the integral over these steps. Each is worked out to about `tolerance`.

    `cuts` are times within the steps at which a pulse is known to show.
    """
    nodes, weights = rule_of(method)
    lengths = ends - starts
    stepped = sum(
        weight * lengths @ sample(ends if node == 1 else starts + node * lengths)
        for node, weight in zip(nodes, weights, strict=True)
    )
    lows = np.sort(np.concatenate([starts, cuts]))
    highs = np.sort(np.concatenate([cuts, ends]))
    return np.asarray(stepped - _integral(sample, lows, highs, tolerance))


def _integral(sample: Sampler, lows: Array, highs: Array, tolerance: Array) -> Array:
    """By the trapezoid rule. Every piece is halved until its middle adds little."""
    most = _MOST_PIECES * len(lows)
    at_lows = sample(lows)
    at_highs = sample(highs)
    total = np.zeros(at_lows.shape[1])
    for halving in range(_MOST_HALVINGS + 1):
        middles = (lows + highs) / 2
        at_middles = sample(middles)
        quarters = (highs - lows)[:, None] / 4
        is_rough = (np.abs(at_lows + at_highs - 2 * at_middles) * quarters > tolerance).any(axis=1)
        is_rough |= halving == 0  # a ramp that is centred on the step looks straight
        is_rough &= halving < _MOST_HALVINGS and len(lows) < most
        total += ((at_lows + 2 * at_middles + at_highs) * quarters)[~is_rough].sum(axis=0)
        if not is_rough.any():
            break
        lows = np.concatenate([lows[is_rough], middles[is_rough]])
        highs = np.concatenate([middles[is_rough], highs[is_rough]])
        at_lows = np.concatenate([at_lows[is_rough], at_middles[is_rough]])
        at_highs = np.concatenate([at_middles[is_rough], at_highs[is_rough]])
    return total
