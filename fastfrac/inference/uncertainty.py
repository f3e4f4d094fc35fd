"""The covariance of least-squares estimates, which of them the data cannot fix, and whether a misfit is noise."""

import numpy as np

from ..runtime.types import Array

CONTRADICTION = "the data contradicts the model"
FALSE_ALARM = 5e-5
NEGLIGIBLE = 1e-3  # a misfit below this share of the data is no contradiction, however significant
UNEVEN_NOISE = 1.25  # errors from the residuals scatter, so they count only if they are larger by this much
RANK_CUT = 1e-5  # of the largest singular value; difference quotients tell nothing below it
_WHITE = 3.5  # standard deviations, within which neighbours count as independent
_SIGN_COUNTS_FROM = 0.03  # of the mean square, for the product of two neighbours
_CLEAR_CORRELATION = 0.2  # if it is significant too
_STRONG_CORRELATION = 0.75  # which needs no test, given so many pairs:
_FEWEST_PAIRS = 15
_CORRELATION_SHOWS = 1.5  # standard deviations, from which errors allow for it
_FEWEST_INDEPENDENT = 15  # values that correlated data is taken to be worth, if it has as many
_LAGS = 4  # at which the correlation of noise must have fallen as the powers of that of neighbours
_LINGERS = 1.0  # standard deviations
_MOST_KURTOSIS = 5.0  # it is 3 for normal noise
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


def correlation(misfit: Array, parameters: int) -> float:
    """Of the noise of neighbours; 0 unless it shows. A fit takes some of it away, and that is added again."""
    count = len(misfit)
    pairs = misfit[1:] * misfit[:-1]
    if not pairs.sum() > _CORRELATION_SHOWS * np.linalg.norm(pairs):
        return 0.0
    seen = float(pairs.sum() / (misfit @ misfit))
    most = max((count - _FEWEST_INDEPENDENT) / (count + _FEWEST_INDEPENDENT), 0.0)
    return min(seen + (parameters * (1 + seen) + 2 * seen) / count, most)


def independent_share(correlation: float) -> float:
    """What a value is worth, beside one with independent noise."""
    return (1 - correlation) / (1 + correlation)


def fades_like_noise(misfit: Array) -> bool:
    """Whether the correlation falls with distance as a logger's does.

    That of a missing feature lingers, or its misfit is all in one place.
    """
    power = float(misfit @ misfit)
    first, *later = (float(misfit[lag:] @ misfit[:-lag]) / power for lag in range(1, _LAGS + 1))
    excess = sum(found - first**lag for lag, found in enumerate(later, 2))
    is_even = len(misfit) * float((misfit**4).sum()) < _MOST_KURTOSIS * power**2
    return bool(is_even and first < _STRONG_CORRELATION and excess < _LINGERS * np.sqrt(_LAGS / len(misfit)))


def covariance(
    slopes: Array, misfit: Array, freedom: int, variance: float | None, resolution: float, correlation: float = 0.0
) -> tuple[Array, Array]:
    """With it, which parameters are lost: the data sees them by less than `resolution` of the one that it sees best.

    Without the noise's `variance` it is taken from the misfit, point by point if that gives clearly larger errors.
    The `correlation` of neighbours is taken to fall as its powers with distance.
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
    result = even
    if correlation:
        seen = left.T @ _times_the_correlations(left, correlation)
        kept = max(len(misfit) - float(np.trace(seen)), 1.0)  # degrees of freedom
        result = inverse @ seen @ inverse.T * (float(misfit @ misfit) / kept if variance is None else variance)
    if is_uneven:
        least = np.maximum(np.diag(even), 1e-300)
        found = np.maximum(np.diag(as_found), 1e-300)
        factors = np.sqrt(np.maximum(least / found, 1) * np.diag(result) / least)
        result = as_found * np.outer(factors, factors)
    return result, is_lost


def _times_the_correlations(columns: Array, correlation: float) -> Array:
    """The inverse of their matrix has three diagonals."""
    from scipy.linalg import solveh_banded

    bands = np.empty((2, len(columns)))
    bands[0] = -correlation
    bands[1] = 1 + correlation**2
    bands[1, [0, -1]] = 1
    return np.asarray(solveh_banded(bands, columns) * (1 - correlation**2))
