"""What one mode does over a whole run of fixed steps: the method's own result for y' = rate y + g(t)."""

from typing import NamedTuple

import numpy as np

from ...runtime.types import Array
from .base import Method
from .responses import Response
from .small_step import ReadingStep

_BLOCK = 128  # steps that one matrix product takes


class Leg(NamedTuple):
    """The way from one output to the next. `readings` number the values of g, with a column for each node of a step."""

    readings: Array  # a row for each whole step
    side_step: float  # the length of a last step, on which the run does not build; or 0
    side_readings: Array


def of_steps(method: Method, dt: float, legs: list[Leg], g: Array | None, is_a_wall: bool = False) -> Response:
    """From y = 0 with the values `g`, or from y = 1 with none."""

    def response(rates: Array) -> Array:
        gain, weights = ReadingStep(dt, len(rates), is_a_wall).gain_and_weights(method, rates)
        powers = np.cumprod(np.vstack([np.ones_like(gain), np.tile(gain, (_BLOCK, 1))]), axis=0)
        y = np.full_like(gain, g is None)
        found = []
        for leg in legs:
            for first in range(0, len(leg.readings), _BLOCK):
                readings = leg.readings[first : first + _BLOCK]
                y = powers[len(readings)] * y
                if g is not None:
                    y += (g[readings[::-1].T] @ powers[: len(readings)] * weights).sum(axis=0)
            found.append(after_the_side_step(y, leg, rates) if leg.side_step else y)
        return np.array(found)

    def after_the_side_step(y: Array, leg: Leg, rates: Array) -> Array:
        gain, weights = ReadingStep(leg.side_step, len(rates), is_a_wall).gain_and_weights(method, rates)
        return np.asarray(gain * y + (0 if g is None else g[leg.side_readings] @ weights))

    return response
