"""ROS34PW2, a Rosenbrock W-method of third order (Rang and Angermann, 2005).

For u' = F(t, u), stage i solves

    (1 - GAMMA dt W) U_i = GAMMA (dt F(t_i, u + STAGES_i U) + CARRIED_i U + SLOPES_i dt^2 F_t).

The order holds for any W, which need only be near the Jacobian where the problem is stiff.
"""

import numpy as np

from ...runtime.types import Array

NAME = "rosenbrock"
ERROR_ORDER = 3
GAMMA = 0.435866521508459

_ALPHAS = np.array(
    [
        [0, 0, 0, 0],
        [0.87173304301691801, 0, 0, 0],
        [0.84457060015369423, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMAS = np.array(
    [
        [GAMMA, 0, 0, 0],
        [-0.87173304301691801, GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, GAMMA],
    ]
)
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.5452602553351020, GAMMA])
_EMBEDDED = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295])

# The published tableau, in variables that need no product with W.
_INVERSE = np.tril(np.linalg.inv(_GAMMAS))
NODES = _ALPHAS.sum(axis=1)
SLOPES = _GAMMAS.sum(axis=1)
STAGES = _ALPHAS @ _INVERSE
CARRIED = -np.tril(_INVERSE, -1)
RESULT = _WEIGHTS @ _INVERSE
ERROR = (_WEIGHTS - _EMBEDDED) @ _INVERSE

# The three conditions of second order, and what is left of an infinitely fast mode.
_BETWEEN = np.linalg.inv([np.ones(4), NODES, SLOPES, np.linalg.solve(_ALPHAS + _GAMMAS, np.ones(4))]).T @ _INVERSE


def result_at(share: float) -> Array:
    """The weights of the stages for a time within the step, to second order."""
    return np.asarray(np.array([share, share**2 / 2, 0, share * (2 - share)]) @ _BETWEEN)


def parabola(node: float, slope: float) -> list[float]:
    """The weights of three values at 0, 1/2 and 1, for their parabola at `node` plus `slope` times its slope at 0."""
    return [(1 - node) * (1 - 2 * node) - 3 * slope, 4 * node * (1 - node) + 4 * slope, node * (2 * node - 1) - slope]
