"""The two test problems of Szekeres and Izsák, with their exact solutions and the printed tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .diffusion import FractionalDiffusion
from .grid import Grid
from .runtime.types import Array
from .solvers import solve
from .stepping.problem.separable import Separable

CITATION = (
    "B. J. Szekeres and F. Izsák, Numerical solution of fractional order diffusion problems "
    "with Neumann boundary conditions"
)
SIZES = tuple(2**power for power in range(1, 10))
_K = np.arange(1, 400)  # at t = 1 later terms are far below round-off


@dataclass(frozen=True)
class Example:
    title: str
    alpha: float
    sigma: float
    initial: Callable[[Array], Array]
    mean: float
    cosine_coefficients: Array  # of the initial state, for k = 1, 2, ...
    forced: bool  # by exp(-t) cos(pi x)
    printed_errors: tuple[float, ...]
    printed_rates: tuple[float, ...]

    @property
    def source(self) -> Separable | None:
        return Separable(lambda t: math.exp(-t), lambda x: np.cos(np.pi * x)) if self.forced else None

    def exact(self, x: Array) -> Array:
        """At t = 1."""
        rates = self.sigma * (np.pi * _K) ** self.alpha
        amplitudes = self.cosine_coefficients * np.exp(-rates)
        amplitudes[0] += self.forced * (math.exp(-1) - math.exp(-rates[0])) / (rates[0] - 1)
        return np.asarray(self.mean + np.cos(np.pi * np.multiply.outer(x, _K)) @ amplitudes)


FIRST = Example(
    "alpha = 1.2, sigma = 0.25, u0 = x^4/4 - x^2/2",
    1.2,
    0.25,
    lambda x: x**4 / 4 - x**2 / 2,
    -7 / 60,
    -12 * (-1.0) ** _K / (np.pi * _K) ** 4,
    False,
    (1.4e-2, 1.5e-2, 1.2e-2, 7.8e-3, 4.5e-3, 2.4e-3, 1.3e-3, 6.3e-4, 3.2e-4),
    (0.1583, 0.3342, 0.6299, 0.8007, 0.8952, 0.9459, 0.9725, 0.9861),
)
SECOND = Example(
    "alpha = 1.6, sigma = 0.5, u0 = 2x^2 - 4x^3/3, source exp(-t) cos(pi x)",
    1.6,
    0.5,
    lambda x: 2 * x**2 - 4 * x**3 / 3,
    1 / 3,
    16 * ((-1.0) ** _K - 1) / (np.pi * _K) ** 4,
    True,
    (6.2e-2, 3.7e-2, 2.1e-2, 1.1e-3, 5.7e-3, 2.9e-3, 1.5e-3, 7.3e-4, 3.7e-4),
    (0.7384, 0.8490, 0.9142, 0.9535, 0.9756, 0.9875, 0.9937, 0.9967),
)


@dataclass(frozen=True)
class Row:
    N: int
    error: float
    rate: float | None
    printed_error: float
    printed_rate: float | None
    mass_drift: float
    wall_slope: float


def table(example: Example, method: str = "implicit-euler") -> list[Row]:
    """The row that the paper calls h = 1/N has N + 1 cells and dt = 1/N."""
    rows: list[Row] = []
    printed_rates = (None, *example.printed_rates)
    for N, printed_error, printed_rate in zip(SIZES, example.printed_errors, printed_rates, strict=True):
        grid = Grid(N + 1)
        A, u0 = FractionalDiffusion(grid, example.alpha, example.sigma, "grunwald"), example.initial(grid.x)
        u = solve(A, u0, 1.0, dt=1 / N, method=method, source=example.source).final
        error = float(np.abs(u - example.exact(grid.x)).max())
        rate = math.log2(rows[-1].error / error) if rows else None
        slope = float(-3 * u[0] + 4 * u[1] - u[2]) / (2 * grid.spacing[0])
        drift = float(grid.integrate(u) - grid.integrate(u0))
        rows.append(Row(N, error, rate, printed_error, printed_rate, drift, slope))
    return rows
