"""Checking a fast solve against the dense side."""

import inspect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .checks import Array
from .dense import assembly
from .diffusion import FractionalDiffusion
from .driver import solve
from .grid import Grid
from .solution import Solution
from .solver.problem import Problem, Separable, operators_of

DENSE_LIMIT = 8192  # points
_MOST_DENSE_STEPS = 10**5
_MOST_DENSE_WORK = 10**11  # steps times matrix entries
_SLOW_WAVES = 8
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Comparison:
    what: str
    error: float
    tolerance: float

    @property
    def ok(self) -> bool:
        return bool(self.error <= self.tolerance)


@dataclass(frozen=True, repr=False)
class Report:
    """`max_error` and `tolerance` are those of the comparison that came closest to failing."""

    check: str  # "dense" or "stencil"
    points: int
    route: str
    comparisons: tuple[Comparison, ...]

    @property
    def ok(self) -> bool:
        return all(comparison.ok for comparison in self.comparisons)

    @property
    def max_error(self) -> float:
        return self._worst.error

    @property
    def tolerance(self) -> float:
        return self._worst.tolerance

    @property
    def _worst(self) -> Comparison:
        return max(self.comparisons, key=lambda c: (not c.ok, c.error / (c.tolerance or 1)))

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        against = "a dense solve" if self.check == "dense" else "rows of the stencil, as a dense solve is too large"
        lines = [f"{'ok' if self.ok else 'MISMATCH'}: the {self.route} route on {self.points} points against {against}"]
        for c in self.comparisons:
            lines.append(f"  {c.what}: error {c.error:.2e} {'<=' if c.ok else '>'} tolerance {c.tolerance:.2e}")
        return "\n".join(lines)


def cross_validate(A: Any, u0: Any, t_end: float, **as_for_solve: Any) -> Report:
    """Solve on the fast path, and check the result without any transform or closed-form eigenvalue.

    Up to DENSE_LIMIT points the check is a dense solve. Past that, rows of A built from the stencil check
    the operator at full size, and the amplitudes of single waves in the solution.
    """
    arguments = inspect.signature(solve).bind(A, u0, t_end, **as_for_solve)
    arguments.apply_defaults()
    options = arguments.kwargs
    operators = operators_of(A)
    grid = operators[0].grid
    grid._refuse_if_split("cross_validate")
    if options["backend"] == "dense":
        raise ValueError('backend="dense" would be checked against itself; use "auto", "fftw" or "scipy"')

    # The same samples must reach both sides, even if u0 is a function that draws random numbers.
    problem = Problem(A, u0, options["source"], options["reaction"])
    u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
    fast = solve(A, u0, t_end, **options)
    steps = fast.stats.steps
    scale = max(float(np.abs(u0).max()), float(np.abs(fast.u).max()))
    # Round-off in the transforms and in each step; and two adaptive runs need not take the same steps.
    slack = scale * (20 * float(np.finfo(problem.dtype).eps) + 4 * _EPS * min(steps, _MOST_DENSE_STEPS))
    if options["dt"] is None and not problem.is_autonomous_and_linear:
        slack += 10 * (options["rtol"] * scale + options["atol"])

    if grid.size <= DENSE_LIMIT and steps <= min(_MOST_DENSE_STEPS, _MOST_DENSE_WORK / grid.size**2):
        dense = solve(A, u0, t_end, **{**options, "backend": "dense"})
        # Each dense step loses about eps dt |A|.
        loss = 4 * _EPS * (t_end - options["t_start"]) * max(map(_norm, operators)) * scale
        growth = 10 if problem.has_reaction else 1
        comparison = Comparison("solution", float(np.abs(fast.u - dense.u).max()), growth * (slack + loss))
        return Report("dense", grid.size, fast.stats.route, (comparison,))

    probes = [_Probe(operator) for operator in operators]
    comparisons = [c for probe in probes for c in probe.check_operator(options["backend"], options["threads"])]
    if not problem.has_reaction:
        error = _amplitude_error(problem, probes, fast, options, t_end)
        comparisons.append(Comparison(f"amplitudes of {len(probes[0].rates)} waves in the solution", error, 4 * slack))
    else:
        comparisons = [replace(c, what=f"{c.what} (the steps of the reaction are not checked)") for c in comparisons]
    return Report("stencil", grid.size, fast.stats.route, tuple(comparisons))


def _norm(A: FractionalDiffusion) -> float:
    bounds = [
        (math.pi / axis.line.spacing) ** A.alpha if axis.stencil is None else np.abs(axis.stencil).sum()
        for axis in assembly.axes_of(A)
    ]
    return A.sigma * float(sum(bounds))


class _Probe:
    """A few waves on the grid, slow and fast, with the rate at which the stencil says that each decays."""

    def __init__(self, A: FractionalDiffusion) -> None:
        self.A, self.axes = A, assembly.axes_of(A)
        random = np.random.default_rng(0)
        ranks = []
        for index, axis in enumerate(self.axes):
            last = max(axis.line.mode_count - 1, 0)
            slow = np.arange(_SLOW_WAVES) if index == 0 else np.r_[0, random.integers(0, 3, _SLOW_WAVES - 1)]
            ranks.append(np.minimum(np.r_[slow, np.geomspace(_SLOW_WAVES, last + 1, 5).astype(int)], last))
        self.waves = [axis.waves(chosen) for axis, chosen in zip(self.axes, ranks, strict=True)]
        self.rates = assembly.combine_rates(A, [a.rates(chosen) for a, chosen in zip(self.axes, ranks, strict=True)])

    def field(self, amplitudes: Array) -> Array:
        axes = "xyz"[: len(self.axes)]
        return np.einsum(f"k,{','.join('k' + a for a in axes)}->{axes}", amplitudes, *self.waves, optimize=True)

    def amplitudes(self, u: Array) -> Array:
        """Of each wave in u, scaled to the size of u's values."""
        *others, last = (waves * axis.weights for waves, axis in zip(self.waves, self.axes, strict=True))
        partial = u @ last.T
        while others:
            partial = np.einsum("...jk,kj->...k", partial, others.pop())
        return partial / math.sqrt(self.A.grid.size)

    def check_operator(self, backend: str, threads: int | None) -> list[Comparison]:
        A, grid = self.A, self.A.grid
        fast, norm = A.function(lambda values: values, backend, threads), _norm(A)
        ones = np.ones(len(self.rates))
        waves = self.field(ones)
        error = float(np.abs(fast(waves) - self.field(self.rates)).max())
        comparisons = [Comparison(f"A on {len(ones)} waves", error, 50 * _EPS * norm * float(np.abs(waves).max()))]
        if assembly.is_sum_of_axes(A) and self.axes[0].stencil is not None:
            places = [tuple(round(share * (n - 1)) for n in grid.shape) for share in (0, 0.37, 1)]
            error = max(self._column_error(fast, place) for place in places)
            comparisons.append(Comparison(f"{len(places)} columns of A", error, 20 * _EPS * norm))
        return comparisons

    def _column_error(self, fast: Any, place: tuple[int, ...]) -> float:
        unit = np.zeros(self.A.grid.shape)
        unit[place] = 1
        self.A.grid._pin(unit)
        difference = fast(unit)
        for index, (axis, j) in enumerate(zip(self.axes, place, strict=True)):
            column = axis.row(j) * axis.weights[j] / axis.weights
            difference[(*place[:index], slice(None), *place[index + 1 :])] -= self.A.sigma * unit[place] * column
        return float(np.abs(difference).max())


def _amplitude_error(
    problem: Problem, probes: list[_Probe], fast: Solution, options: dict[str, Any], t_end: float
) -> float:
    """Each wave's amplitude obeys a scalar equation, which is a run on one cell."""
    cell = Grid(1, boundary="dirichlet")  # where the three-point Laplacian is -4
    scalars = [FractionalDiffusion(cell, 2, -rate / 4, "centered") for probe in probes for rate in probe.rates]
    ndim = problem.grid.ndim

    def project(state: Array) -> Array:
        parts = [probe.amplitudes(state[problem.species(i, ndim)]) for i, probe in enumerate(probes)]
        return np.moveaxis(np.concatenate(parts, axis=-1), -1, 0)[..., None]

    source: Any = None
    if problem.has_general_source:
        source = lambda t, x: project(problem.source(t))  # noqa: E731
    elif problem.profile is not None:
        source = project(problem.profile)
        if not problem.is_autonomous_and_linear:
            source = Separable(problem.time_factor, source)
    backend = "dense" if fast.stats.steps <= 2000 else "scipy"
    expected = solve(scalars, project(problem.initial), t_end, **{**options, "source": source, "backend": backend})
    return max((float(np.abs(project(problem.split(u)) - e).max()) for u, e in zip(fast.u, expected.u, strict=True)))
