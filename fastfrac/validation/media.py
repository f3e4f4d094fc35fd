"""Checking drift, layers, wall data, skew and the zero exterior on grids too large for a matrix.

Uniform diffusion is checked against the stencil first. It then serves as a part of the dense side's own formulas.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..dense import assembly, cut
from ..dense.drift import drifts
from ..dense.walls import DenseWalls
from ..runtime.types import Array
from ..space.functions import ImplicitStep
from ..space.operator import Operator
from ..stepping.job import Job
from ..stepping.problem import Problem
from .probes import EPS, Probe, norm_bound, planned
from .report import Comparison

_ROWS = 8
_STIFFNESS = 1e4  # of the step that is checked


def check_media(problem: Problem, job: Job) -> list[Comparison]:
    return [c for index in range(len(problem.operators)) for c in _Check(problem, index, job).comparisons()]


class _Check:
    def __init__(self, problem: Problem, species: int, job: Job) -> None:
        self._problem, self._species, self._job, self._A = problem, species, job, problem.operators[species]
        self._probe, self._box = Probe(self._A), problem.box
        self._norm = norm_bound(self._A, self._probe.axes)

    def comparisons(self) -> list[Comparison]:
        A, job = self._A, self._job
        parts = [A.closed()] * (A.strength.values is not None and not self._box.is_closed)
        parts += [A.laplacian()] * any(c.species == self._species for c in self._problem.walls.values)
        found = [
            c for probe in (self._probe, *map(Probe, parts)) for c in probe.check_operator(job.backend, job.threads)
        ]
        return found + self._operator_and_step() + self._walls()

    def _fast(self, A: Operator, f: Callable[[Array], Array] = np.asarray) -> Callable[[Array], Array]:
        return planned(A, f, self._job.backend, self._job.threads)

    def _operator_and_step(self) -> list[Comparison]:
        A, fast = self._A, self._fast(self._A)
        u = self._probe.field(np.ones(len(self._probe.rates)))
        difference, size = fast(u) + A.decay * u, float(np.abs(u).max())
        for drift in drifts(A).values():
            difference -= (drift.matrix @ u.ravel()).reshape(u.shape)
        left = self._rows_beside(u, difference) if A.exterior == "zero" else self._box.pin(difference - self._jumps(u))
        tau = _STIFFNESS / (self._norm or 1)
        x = self._fast(A, ImplicitStep(tau))(u)
        return [
            Comparison("A, against its definition", float(np.abs(left).max()), 200 * EPS * self._norm * size),
            Comparison("the residual of an implicit step", float(np.abs(x - tau * fast(x) - u).max()), 1e-7 * size),
        ]

    def _jumps(self, u: Array) -> Array:
        """Of the sum of the probe's waves."""
        A, probe = self._A, self._probe
        roots = np.sqrt(
            np.broadcast_to(1.0 if A.strength.values is None else A.strength.values / A.strength.typical, u.shape)
        )
        result = roots * self._fast(A.spreading())(roots * u)
        if A.strength.values is not None:
            result -= u * roots * self._fast(A.closed())(roots)
        for axis, strengths in assembly.turning_axes(A).items():
            turned = probe.axes[axis].turned(probe.ranks[axis], *strengths)
            result += probe.field(np.ones(len(probe.rates)), [*probe.waves[:axis], turned, *probe.waves[axis + 1 :]])
        return np.asarray(result)

    def _rows_beside(self, u: Array, fast: Array) -> Array:
        free, rows = tuple(line.free for line in self._box.lines), cut.rows(cut.stencil(self._A))
        places = [tuple(round(share * (n - 1)) for n in u[free].shape) for share in np.linspace(0, 1, _ROWS) ** 2]
        return np.array([fast[free][place] - (rows[place] * u[free]).sum() for place in places])

    def _walls(self) -> list[Comparison]:
        walls, found = self._problem.walls, []
        reference = DenseWalls(self._A, self._fast, lambda A: self._fast(A, lambda values: -1 / values))
        for c in (c for c in walls.conditions if c.species == self._species):
            values = np.random.default_rng(0).uniform(
                1, 2, [1 if i == c.wall.axis else n for i, n in enumerate(self._box.shape)]
            )
            fast, dense = (
                (side.of_inflow if c.option == "inflow" else side.of_values)(c.wall, values)
                for side in (walls.responses[self._species], reference)
            )
            tolerance = 1e4 * EPS * max(self._norm, float(np.abs(dense).max()))
            found.append(Comparison(f"the source that {c.name} gives", float(np.abs(fast - dense).max()), tolerance))
        return found


def second_run(job: Job) -> tuple[Job, Array]:
    """The same job on other transforms and in other legs; and where its outputs stand among that one's."""
    legs = job.t_start + (job.schedule.outputs[-1] - job.t_start) * np.array([0.003, 0.07, 0.61])
    times = np.union1d(job.schedule.outputs, legs)
    backend = "auto" if job.backend == "scipy" else "scipy"
    return replace(job, t_eval=times, rtol=min(job.rtol, 1e-6) / 30, backend=backend), np.searchsorted(
        times, job.schedule.outputs
    )
