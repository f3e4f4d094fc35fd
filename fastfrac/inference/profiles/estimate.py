"""What a fit to profiles finds, whether they are whole or not."""

from dataclasses import dataclass

from ...runtime.types import Array

LEAST_ALPHA = 0.01
FIRST_ALPHAS = [0.3, 0.7, 1.1, 1.5, 1.9]
NOISE_FLOOR = 1e-13  # of the largest value; round-off is not white, so it must not pass for information
NOTHING_TO_FIT = "profiles have too few points, or keep their shape, so there is nothing to fit"
# The ranges of a search. alpha may pass 2, as a search slows down near a bound; rates are in units of the data's span.
LOWER_BOUNDS = LEAST_ALPHA, -60
UPPER_BOUNDS = 4, 60
LARGEST_FIRST_LOG_RATE = UPPER_BOUNDS[1] - 1
LARGEST_EXPONENT = 300  # whose square does not overflow
SAME_WAVE_DIGITS = 9  # modes whose wavenumbers agree so far share a rate


@dataclass(frozen=True)
class Model:
    alpha: float
    sigma: float
    initial: Array
    cost: float  # the sum of squares


@dataclass(frozen=True)
class Estimate:
    """For data whose largest value is 1."""

    best: Model
    ordinary: Model
    errors: Array  # of alpha, of the logarithm of the decay rate, and of that of sigma
    freedom: int
    inflation: float  # of the variance, where the noise is uneven
    has_two_modes: bool  # that stand out of the noise
    loses_mass: bool
    has_a_pattern: bool  # in the residual
    has_a_faint_pattern: bool  # significant, however small
