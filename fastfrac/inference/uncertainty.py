"""The covariance of least-squares estimates, which of them the data cannot fix, and whether a misfit is noise."""

import numpy as np

from ..runtime.types import Array

FALSE_ALARM = 5e-5
NEGLIGIBLE = 1e-3  # a misfit below this share of the data is no contradiction, however significant
UNEVEN_NOISE = 1.25  # errors from the residuals scatter, so they count only if they are larger by this much
RANK_CUT = 1e-5  # of the largest singular value; difference quotients tell nothing below it
_WHITE = 3.5  # standard deviations, within which neighbours count as independent
_SIGN_COUNTS_FROM = 0.03  # of the mean square, for the product of two neighbours
_CLEAR_CORRELATION = 0.2  # if it is significant too
_STRONG_CORRELATION = 0.75  # which needs no test, given so many pairs:
_FEWEST_PAIRS = 15
_LOST = 0.02  # of a parameter's direction, among those that the data does not see
_LEAST_FREE = 0.05  # 1 less the leverage, so that one point cannot blow up its own residual


def is_white(misfit: Array, variation: Array) -> bool:
    """Whether neighbours miss the model as independently as noise does, or little beside the data's `variation`."""
    return float(misfit @ misfit) <= NEGLIGIBLE**2 * float((variation**2).sum()) or not is_correlated(misfit, _WHITE)


def is_correlated(misfit: Array, deviations: float) -> bool:
    """Neither test assumes that the noise is of one size. Signs also show a pattern that a few large values hide."""
    power = float(misfit @ misfit)
    pairs = misfit[1:] * misfit[:-1]
    signs = np.sign(pairs[np.abs(pairs) > _SIGN_COUNTS_FROM * power / len(misfit)])
    is_significant = pairs.sum() > deviations * np.linalg.norm(pairs) or signs.sum() > deviations * np.sqrt(len(signs))
    is_clear = pairs.sum() > _CLEAR_CORRELATION * power and is_significant
    is_strong = pairs.sum() > _STRONG_CORRELATION * power and len(pairs) > _FEWEST_PAIRS
    return bool(is_clear or is_strong)


def covariance(
    slopes: Array, misfit: Array, freedom: int, variance: float | None, resolution: float
) -> tuple[Array, Array]:
    """With it, which parameters are lost: the data sees them by less than `resolution` of the one that it sees best.

    Without the noise's `variance` it is taken from the misfit, point by point if that gives clearly larger errors.
    """
    left, values, right = np.linalg.svd(slopes, full_matrices=False)
    is_seen = values > resolution * values.max(initial=0)
    is_lost = np.sqrt((right[~is_seen] ** 2).sum(axis=0)) > _LOST
    left = left[:, is_seen]
    inverse = right[is_seen].T / values[is_seen]
    even = inverse @ inverse.T * (float(misfit @ misfit) / freedom if variance is None else variance)
    scores = inverse @ left.T * misfit / np.sqrt(np.maximum(1 - (left**2).sum(axis=1), _LEAST_FREE))
    as_found = scores @ scores.T
    is_uneven = variance is None and (np.diag(as_found) > UNEVEN_NOISE**2 * np.diag(even)).any()
    if is_uneven:
        factors = np.sqrt(np.maximum(np.diag(even) / np.maximum(np.diag(as_found), 1e-300), 1))
        return as_found * np.outer(factors, factors), is_lost
    return even, is_lost
