"""What a fit to profiles finds, whether they are whole or not."""

from dataclasses import dataclass

from ..runtime.types import Array

LEAST_ALPHA = 0.01
FIRST_ALPHAS = [0.3, 0.7, 1.1, 1.5, 1.9]
NOISE_FLOOR = 1e-13  # of the largest value; round-off is not white, so it must not pass for information
NOTHING_TO_FIT = "profiles have too few points, or keep their shape, so there is nothing to fit"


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
