"""Fractional diffusion between walls, u_t = -sigma (-Laplacian)^(alpha/2) u + f, by fast transforms.

Lay out a `Grid`, put a `FractionalDiffusion` on it, and `solve`. `cross_validate` checks a run against a dense
solver. `calibrate` fits any run to measurements, and `fit` needs only profiles. `functional` serves PyTorch
and JAX. The names in __all__ are the public interface; the modules behind them may change.

Examples
--------
>>> import numpy as np
>>> import fastfrac as ff
>>> grid = ff.Grid(1000, bounds=(-10, 10))
>>> A = ff.FractionalDiffusion(grid, alpha=1.5, sigma=0.1, scheme="spectral")
>>> run = ff.solve(A, lambda x: np.exp(-np.pi * x**2), t_end=5)
>>> print(grid.integrate(run.final).round(9))
1.0
"""

import importlib

from .version import __version__

TYPE_CHECKING = False  # importing typing would take longer than the rest of this module
if TYPE_CHECKING:
    from . import dense, functional
    from .diffusion import FractionalDiffusion
    from .errors import AccuracyWarning, SolverError
    from .grid import Grid
    from .inference.calibration import calibrate
    from .inference.profiles.fitting import fit
    from .multiplier import Multiplier
    from .solution import Solution, load
    from .solvers import evolve, solve, steady_state
    from .stepping.problem.separable import Separable
    from .stepping.problem.storage import Storage
    from .validation.cross_validation import cross_validate

__all__ = [
    "AccuracyWarning",
    "FractionalDiffusion",
    "Grid",
    "Multiplier",
    "Separable",
    "Solution",
    "SolverError",
    "Storage",
    "__version__",
    "calibrate",
    "cross_validate",
    "dense",
    "evolve",
    "fit",
    "functional",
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
    "Separable": "stepping.problem.separable",
    "Solution": "solution",
    "SolverError": "errors",
    "Storage": "stepping.problem.storage",
    "calibrate": "inference.calibration",
    "cross_validate": "validation.cross_validation",
    "evolve": "solvers",
    "fit": "inference.profiles.fitting",
    "load": "solution",
    "solve": "solvers",
    "steady_state": "solvers",
}


def _import_on_use(name: str) -> object:
    if name in _MODULE_OF:
        from .runtime.threads import FORK_LOCK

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
