"""Fractional diffusion between walls, u_t = -sigma (-Laplacian)^(alpha/2) u + f, by fast transforms.

The names in __all__ are the public interface. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import dense
from .diffusion import FractionalDiffusion
from .driver import evolve, solve
from .errors import AccuracyWarning, SolverError
from .grid import Grid
from .multiplier import Multiplier
from .solution import Solution, load
from .solver.problem import Separable
from .solver.steady import steady_state
from .version import __version__

if TYPE_CHECKING:
    from .fitting import fit
    from .validation import cross_validate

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

_IMPORTED_ON_USE = {"fit": ".fitting", "cross_validate": ".validation"}


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_IMPORTED_ON_USE[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
