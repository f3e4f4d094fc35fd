"""Fractional diffusion between walls, u_t = -sigma (-Laplacian)^(alpha/2) u + f, by fast transforms.

The names in __all__ are the public interface. The modules behind them may change.
"""

from . import dense
from .diffusion import FractionalDiffusion
from .driver import evolve, solve
from .errors import AccuracyWarning, SolverError
from .fitting import fit
from .grid import Grid
from .multiplier import Multiplier
from .solution import Solution, load
from .solver.problem import Separable
from .solver.steady import steady_state
from .validation import cross_validate
from .version import __version__

__all__ = [
    "AccuracyWarning",
    "FractionalDiffusion",
    "Grid",
    "Multiplier",
    "Separable",
    "Solution",
    "SolverError",
    "__version__",
    "cross_validate",
    "dense",
    "evolve",
    "fit",
    "load",
    "solve",
    "steady_state",
]
