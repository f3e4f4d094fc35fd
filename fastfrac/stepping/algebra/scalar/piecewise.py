"""Functions of one variable as polynomials on panels, which are halved until they fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ....runtime.types import Array

DEGREE = 12
# Chebyshev's points, as shares of a panel. With both ends, no jump can hide beside a bound; and the middle is where a
# pulse of a regular train lies, if the search found its two neighbours.
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
TO_CHEBYSHEV = np.linalg.inv(chebvander(2 * NODES - 1, DEGREE))  # from the values there

Sampler = Callable[[Array], Array]  # from points (panels, nodes) to values (panels, nodes, columns)
Allowed = Callable[[Array, Array], Array]  # from those points and values to the errors (panels, columns) that will do

_WITNESS_SLACK = 10  # times the allowed error, as the last coefficients are only an estimate of it
# Noise shows where many panels are rough, and halving them makes more and hardly gains.
_MANY_PANELS = 32
_SPREADING = 1.5
_LEAST_GAIN = 4


@dataclass(frozen=True)
class Piecewise:
    bounds: Array
    values: Array  # (panels, nodes, columns)

    def panel_of(self, points: Array) -> Array:
        return (np.searchsorted(self.bounds, points, "right") - 1).clip(0, len(self.values) - 1)

    def weights(self, points: Array, panels: Array) -> Array:
        """Of the values in `panels`, along a new last axis, to interpolate at `points`."""
        shares = (points - self.bounds[panels]) / (self.bounds[panels + 1] - self.bounds[panels])
        return _weights(shares)


def resolve(sample: Sampler, bounds: Array, allowed: Allowed, most: int) -> Piecewise | None:
    """None if a value is not finite, if the values are noise, or if it would take more than `most` of them.

    A panel is halved while its last two coefficients are too large, or it misses a sample of a panel that it came
    from: the nodes of a half are others, and a brief pulse may fall between them.
    """
    lows = bounds[:-1]
    highs = bounds[1:]
    done: list[tuple[Array, Array]] = []  # the lower bounds and the values
    witnesses = None  # the points and values of those earlier samples
    per_panel = len(NODES)
    earlier_count = 0
    earlier_excess = np.inf
    while len(lows):
        if (sum(len(part) for part, _ in done) + len(lows)) * per_panel > most:
            return None
        points = lows[:, None] + (highs - lows)[:, None] * NODES
        values = sample(points)
        if not np.isfinite(values).all():
            return None
        per_panel = values[0].size
        limits = allowed(points, values) + 1e-300
        excess = (np.abs(TO_CHEBYSHEV[-2:] @ values).max(axis=1) / limits).max(axis=1)
        inner = points[:, 1:-1].ravel(), values[:, 1:-1].reshape(-1, values.shape[2])
        if witnesses is not None:
            panels = np.searchsorted(lows, witnesses[0], "right") - 1
            weights = _weights((witnesses[0] - lows[panels]) / (highs - lows)[panels])
            misses = np.abs(np.einsum("wn,wnc->wc", weights, values[panels]) - witnesses[1]) / limits[panels]
            np.maximum.at(excess, panels, misses.max(axis=1) / _WITNESS_SLACK)
            inner = np.concatenate([inner[0], witnesses[0]]), np.concatenate([inner[1], witnesses[1]])
        is_rough = excess > 1
        is_kept = is_rough[np.searchsorted(lows, inner[0], "right") - 1]
        witnesses = inner[0][is_kept], inner[1][is_kept]
        done.append((lows[~is_rough], values[~is_rough]))

        count = int(is_rough.sum())
        typical_excess = float(np.median(excess[is_rough])) if count > _MANY_PANELS else np.inf
        if count > _SPREADING * earlier_count and earlier_excess / _LEAST_GAIN < typical_excess < np.inf:
            return None
        earlier_count = count
        earlier_excess = typical_excess
        middles = (lows + highs)[is_rough] / 2
        lows = np.column_stack([lows[is_rough], middles]).ravel()
        highs = np.column_stack([middles, highs[is_rough]]).ravel()
    all_lows, all_values = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(all_lows)
    return Piecewise(np.append(all_lows[order], bounds[-1]), all_values[order])


def _weights(shares: Array) -> Array:
    return np.asarray(chebvander(2 * shares - 1, DEGREE) @ TO_CHEBYSHEV)
