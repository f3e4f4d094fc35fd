"""Checks against the stencil that need no matrix, for grids too large for a dense solve."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..dense import assembly
from ..dense.axis import Axis
from ..diffusion import FractionalDiffusion
from ..grid import Grid
from ..runtime.types import DOUBLE, Array
from ..solution import Solution
from ..space.box import AXIS_NAMES
from ..space.operator import Operator
from ..stepping import functions
from ..stepping.job import Job
from ..stepping.launch import launch
from ..stepping.problem import Problem, Source
from ..stepping.pulses.signals import Signals
from ..stepping.separable import Separable
from .report import Comparison

EPS = float(np.finfo(float).eps)
_SLOW_WAVES = 8
_LONGEST_TABULATED_AXIS = 4096


def norm_bound(A: Operator, axes: list[Axis]) -> float:
    bounds = [
        (math.pi / axis.line.spacing) ** A.alpha if axis.stencil is None else np.abs(axis.stencil).sum()
        for axis in axes
    ]
    skewed = 1 + max(map(abs, A.skews)) * abs(math.tan(A.alpha * math.pi / 2))
    drift = sum(4 * v.fastest / h for v, h in zip(A.velocities, A.box.spacing, strict=True))
    return A.strength.typical * math.sqrt(A.strength.contrast) * float(sum(bounds)) * skewed + drift + A.decay


def planned(A: Operator, f: Callable[[Array], Array], backend: str, threads: int | None) -> Callable[[Array], Array]:
    """f(A) on the fast path."""
    apply = functions.planner(A, f, backend, A.box.ranks.thread_count(threads))(DOUBLE)
    return lambda u: apply(u, None)


class Probe:
    """A few waves on the grid, slow and fast, with the rate at which the stencil says that each decays."""

    def __init__(self, A: Operator) -> None:
        self.A = A.spreading()
        self.axes = assembly.axes_of(self.A)
        random = np.random.default_rng(0)
        self.ranks = ranks = list[Array]()
        for index, axis in enumerate(self.axes):
            last = max(axis.line.mode_count - 1, 0)
            slow = np.arange(_SLOW_WAVES) if index == 0 else np.r_[0, random.integers(0, 3, _SLOW_WAVES - 1)]
            ranks.append(np.minimum(np.r_[slow, np.geomspace(_SLOW_WAVES, last + 1, 5).astype(int)], last))
        self.waves = [axis.waves(chosen) for axis, chosen in zip(self.axes, ranks, strict=True)]
        self.rates = assembly.combine_rates(
            self.A, [a.rates(chosen) for a, chosen in zip(self.axes, ranks, strict=True)]
        )

    def field(self, amplitudes: Array, waves: list[Array] | None = None) -> Array:
        axes = AXIS_NAMES[: len(self.axes)]
        return np.asarray(
            np.einsum(f"k,{','.join('k' + a for a in axes)}->{axes}", amplitudes, *(waves or self.waves), optimize=True)
        )

    def amplitudes(self, u: Array) -> Array:
        """Of each wave in u, scaled to the size of u's values."""
        *others, last = (waves * axis.weights for waves, axis in zip(self.waves, self.axes, strict=True))
        partial = u @ last.T
        while others:
            partial = np.einsum("...jk,kj->...k", partial, others.pop())
        return np.asarray(partial / math.sqrt(self.A.box.size))

    def check_operator(self, backend: str, threads: int | None) -> list[Comparison]:
        A, box = self.A, self.A.box
        fast, norm = planned(A, np.asarray, backend, threads), norm_bound(A, self.axes)
        ones = np.ones(len(self.rates))
        waves = self.field(ones)
        error = float(np.abs(fast(waves) - self.field(self.rates)).max())
        comparisons = [Comparison(f"A on {len(ones)} waves", error, 50 * EPS * norm * float(np.abs(waves).max()))]
        if A.is_sum_of_axes and self.axes[0].stencil is not None:
            places = [tuple(round(share * (n - 1)) for n in box.shape) for share in (0, 0.37, 1)]
            error = max(self._column_error(fast, place) for place in places)
            comparisons.append(Comparison(f"{len(places)} columns of A", error, 20 * EPS * norm))
        elif max(box.shape) <= _LONGEST_TABULATED_AXIS:
            u = np.random.default_rng(0).standard_normal(box.shape)
            error = float(np.abs(fast(u) - self._through_all_waves(u)).max())
            comparisons.append(Comparison("A on random data", error, 100 * EPS * norm))
        elif self.axes[0].stencil is None:
            difference = np.sort(A.all_eigenvalues()[tuple(line.free for line in box.lines)], None) - np.sort(
                self._all_rates(), None
            )
            comparisons.append(Comparison("all eigenvalues", float(np.abs(difference).max()), 20 * EPS * norm))
        return comparisons

    def _all_rates(self) -> Array:
        rates = np.ix_(*(axis.rates(np.arange(axis.line.mode_count)) for axis in self.axes))
        return assembly.combine_rates(self.A, list(rates))

    def _through_all_waves(self, u: Array) -> Array:
        """Each product moves its axis to the end, so that a whole round restores the order."""
        tables = [axis.waves(np.arange(axis.line.mode_count)) for axis in self.axes]
        for axis, waves in zip(self.axes, tables, strict=True):
            u = np.tensordot(u, waves * axis.weights, (0, 1))
        u *= self._all_rates()
        for waves in tables:
            u = np.tensordot(u, waves, (0, 0))
        return u

    def _column_error(self, fast: Callable[[Array], Array], place: tuple[int, ...]) -> float:
        unit = np.zeros(self.A.box.shape)
        unit[place] = 1
        self.A.box.pin(unit)
        difference = fast(unit)
        for index, (axis, j) in enumerate(zip(self.axes, place, strict=True)):
            column = axis.row(j) * axis.weights[j] / axis.weights
            line: tuple[int | slice, ...] = (*place[:index], slice(None), *place[index + 1 :])
            difference[line] -= self.A.strength.along(index) * unit[place] * column
        return float(np.abs(difference).max())


def amplitude_errors(problem: Problem, probes: list[Probe], fast: Solution, job: Job) -> Array:
    """Per species. Each wave's amplitude obeys a scalar equation, which is a run on one cell."""
    cell = Grid(1, boundary="dirichlet")  # where the three-point Laplacian is -4
    rates = (A.decay - probe.rates for A, probe in zip(problem.operators, probes, strict=True))
    scalars = [FractionalDiffusion(cell, 2, rate / 4, "centered") for each in rates for rate in each]
    ndim = problem.box.ndim

    def project(state: Array) -> Array:
        parts = [probe.amplitudes(state[problem.species(i, ndim)]) for i, probe in enumerate(probes)]
        return np.moveaxis(np.concatenate(parts, axis=-1), -1, 0)[..., None]

    source: Source | None = None
    if problem.has_general_source:
        source = lambda t, x: project(problem.source(t))  # noqa: E731
    elif problem.profile is not None:
        source = project(problem.profile)
        if not problem.is_autonomous_and_linear:
            source = Separable(problem.time_factor, source)
    backend = "dense" if fast.stats.steps <= 2000 else "scipy"
    signals = Signals(problem).of_source(job.t_start)
    run = launch(
        scalars, project(problem.initial), replace(job, source=source, backend=backend), signals=lambda _: signals
    )
    errors = np.abs([project(problem.split(u)) for u in fast.u] - run.all_states()).swapaxes(0, 1)
    return np.asarray(errors.reshape(len(probes), -1).max(axis=1))
