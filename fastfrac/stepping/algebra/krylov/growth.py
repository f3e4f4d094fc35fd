"""A scheme with negative rates for some jumps can make rough layers grow. This finds out before any run."""

import math

import numpy as np

from ....runtime.threads import blas_threads
from ....runtime.types import DOUBLE, Array
from ....space.operator import Operator
from ....transforms import planning
from .medium import Medium

_MOST_STEPS = 400
_FEWEST_STEPS = 20
_STEPS_PER_ROOT = 6  # of the contrast, as the ratio's condition number is about that
_EXHAUSTED = 1e-9  # the length of a new vector
_GROWS = 1e-6  # an eigenvalue of the ratio, which is of order 1


def refuse_if_unstable(A: Operator) -> None:
    if A.strength.values is None or A.keeps_sign:
        return
    with np.errstate(all="ignore"), blas_threads(1):
        if _has_a_growing_mode(A):
            raise ValueError(
                f"the {A.scheme} scheme is unstable with this sigma, which is too rough for it; use scheme 'centered'"
            )


def _has_a_growing_mode(A: Operator) -> bool:
    """Lanczos's method, on the diffusion over that of a uniform medium. That ratio has the signs of the first."""
    from scipy.linalg import eigvalsh_tridiagonal

    box = A.box
    threads = A.box.ranks.thread_count(None)
    contrast = A.strength.contrast
    medium = Medium(A, "auto", threads)
    root = planning.planner_for(A.spreading(), _inverse_root, "auto", threads)(DOUBLE)
    v = box.pin(np.random.default_rng(box.ranks.rank).standard_normal(box.local_shape))
    earlier = np.zeros(1)
    diagonal: list[float] = []
    lengths = [math.sqrt(medium.dot(v, v))]
    steps = (
        _MOST_STEPS
        if A.strength.has_zeros
        else min(round(_FEWEST_STEPS + _STEPS_PER_ROOT * math.sqrt(contrast)), _MOST_STEPS)
    )
    while len(diagonal) < steps and lengths[-1] > _EXHAUSTED:
        v /= lengths[-1]
        image = root(medium.spread(root(v, None)), None)
        diagonal.append(medium.dot(v, image))
        v, earlier = image - diagonal[-1] * v - lengths[-1] * earlier, v
        lengths.append(math.sqrt(medium.dot(v, v)))
    return bool(diagonal and eigvalsh_tridiagonal(diagonal, lengths[1:-1])[-1] > _GROWS)


def _inverse_root(eigenvalues: Array) -> Array:
    return np.where(eigenvalues < 0, np.abs(eigenvalues) ** -0.5, 0)
