"""Fractional diffusion between walls, u_t = -sigma (-Laplacian)^(alpha/2) u + f, by fast transforms.

The names in __all__ are the public interface. The modules behind them may change.
"""

import importlib

from .version import __version__

TYPE_CHECKING = False  # importing typing would take longer than the rest of this module
if TYPE_CHECKING:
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

# Everything is imported on use, so that the command can handle Ctrl-C before NumPy loads.
_MODULE_OF = {
    "AccuracyWarning": "errors",
    "FractionalDiffusion": "diffusion",
    "Grid": "grid",
    "Multiplier": "multiplier",
    "Separable": "solver.problem",
    "Solution": "solution",
    "SolverError": "errors",
    "cross_validate": "validation",
    "evolve": "driver",
    "fit": "fitting",
    "load": "solution",
    "solve": "driver",
    "steady_state": "solver.steady",
}


def _import_on_use(name: str) -> object:
    if name in _MODULE_OF:
        from .threads import FORK_LOCK

        with FORK_LOCK:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return globals()[name]
    if name.isidentifier() and not name.startswith("_"):
        try:
            return importlib.import_module(f"{__name__}.{name}")
        except ModuleNotFoundError as error:
            if error.name != f"{__name__}.{name}":
                raise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _import_on_use


def __dir__() -> list[str]:
    return __all__
