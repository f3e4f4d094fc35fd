"""Checking a fast solve against the dense side."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .checks import Array
from .dense.assembly import axes_of
from .driver import solve
from .errors import doubt
from .probes import EPS, Comparison, Probe, amplitude_errors, norm_bound
from .solution import Solution
from .solver.problem import Problem, Separable, operators_of

DENSE_LIMIT = 8192  # points
_MOST_DENSE_STEPS = 10**5
_MOST_DENSE_WORK = 10**11  # steps times matrix entries
_NUDGE = 1e-14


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

    # The same samples must reach both sides, even from functions that draw random numbers.
    problem = Problem(A, u0, options["source"], options["reaction"])
    u0 = problem.join(problem.initial, np.empty(problem.shape, problem.dtype))
    if problem.profile is not None:
        profile = problem.join(problem.profile, np.empty(problem.shape, np.result_type(problem.dtype, float)))
        options["source"] = (
            profile if not isinstance(options["source"], Separable) else replace(options["source"], space=profile)
        )
    fast = solve(A, u0, t_end, **options)
    steps, span = fast.stats.steps, float(fast.t[-1]) - options["t_start"]

    # Each species has its own scale. Round-off follows the source too, even where its effects cancel.
    size = np.maximum(_largest(problem, u0[None]), _largest(problem, fast.u))
    scale = np.maximum(size, span * _source_size(problem, options["t_start"], span))
    round_off = scale * (20 * float(np.finfo(problem.dtype).eps) + 4 * EPS * min(steps, _MOST_DENSE_STEPS))
    # Two adaptive runs need not take the same steps.
    adaptive = options["dt"] is None and not problem.is_autonomous_and_linear
    stepping = adaptive * 10 * (options["rtol"] * size + options["atol"])

    def per_species(what: str, errors: Array, tolerances: Array) -> list[Comparison]:
        names = [f"{what}, species {i}" for i in range(len(errors))] if problem.is_system else [what]
        return list(map(Comparison, names, errors.tolist(), tolerances.tolist()))

    affordable = grid.size <= DENSE_LIMIT and steps <= min(_MOST_DENSE_STEPS, _MOST_DENSE_WORK / grid.size**2)
    if affordable or not all(line.mode_count for line in grid._lines):
        dense = solve(A, u0, t_end, **{**options, "backend": "dense"}).u if affordable else 0
        errors = _largest(problem, fast.u - dense)
        # Each dense step loses about eps dt |A|.
        round_off += 4 * EPS * span * max(norm_bound(operator, axes_of(operator)) for operator in operators) * size
        if problem.has_reaction:
            round_off = np.full_like(round_off, 10 * round_off.max())  # it passes between species
            if (errors > round_off + stepping).any():
                round_off *= _magnification(A, u0, fast, options)
        return Report(
            "dense", grid.size, fast.stats.route, tuple(per_species("solution", errors, round_off + stepping))
        )

    probes = [Probe(operator) for operator in operators]
    comparisons = [c for probe in probes for c in probe.check_operator(options["backend"], options["threads"])]
    if problem.has_reaction:
        comparisons = [replace(c, what=f"{c.what} (the steps of the reaction are not checked)") for c in comparisons]
    else:
        errors = amplitude_errors(problem, probes, fast, options, t_end)
        what = f"amplitudes of {len(probes[0].rates)} waves in the solution"
        comparisons += per_species(what, errors, 4 * (round_off + stepping))
    return Report("stencil", grid.size, fast.stats.route, tuple(comparisons))


def _largest(problem: Problem, states: Array) -> Array:
    """The largest magnitude of each species."""
    return np.abs(states).reshape(len(states), len(problem.operators), -1).max(axis=(0, 2)).astype(float)


def _source_size(problem: Problem, start: float, span: float) -> Array | float:
    if not problem.has_source:
        return 0.0
    times = start + span * (np.arange(1, 9) * 0.618 % 1)  # at uneven times, so as to meet any phase
    fields = (problem.source(t) if problem.profile is None else problem.time_factor(t) * problem.profile for t in times)
    return np.max([_largest(problem, field if problem.is_complex else field[None]) for field in fields], axis=0)


def _magnification(A: Any, u0: Array, fast: Solution, options: dict[str, Any]) -> float:
    """How much the problem itself magnifies a change of u0 as small as round-off."""
    u0 = u0.astype(np.result_type(u0, float))
    nudge = _NUDGE * (float(np.abs(u0).max()) or float(np.abs(fast.u).max()))
    nudged = u0 + nudge * np.random.default_rng(0).uniform(0, 2, u0.shape)
    one, other = (solve(A, start, fast.parameters["t_end"], **options).u for start in (u0, nudged))
    growth = max(float(np.abs(one - other).max()) / (nudge or 1), 1.0)
    if growth > 1e6:
        doubt(
            f"this problem magnifies round-off {growth:.0e} times, so the check is that much weaker; try a shorter span"
        )
    return growth
