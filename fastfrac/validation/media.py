"""Checking drift, layers, wall data, skew and the zero exterior on grids too large for a matrix.

Uniform diffusion is checked against the stencil first. It then serves as a part of the dense side's
own formulas.
"""

import numpy as np

from ..dense import assembly, cut, links
from ..dense.drift import drifts
from ..runtime.types import Array
from ..space.functions import ImplicitStep
from .case import Case
from .probes import EPS, Probe, largest, norm_bound
from .report import Comparison
from .tolerances import Tolerances

_ROW_PLACES = np.linspace(0, 1, 8) ** 2  # shares of each axis, closer together near a wall
_STIFFNESS = 1e4  # dt |A| of the step that is checked: enough to need many iterations
_STEP_RESIDUAL = 1e-7  # of the data: the stiffness times what the iterations leave, with a margin
_OPERATOR_ULPS = 200  # of |A| times the data, for a few transform pairs
_WALL_ULPS = 1e4  # of |A| times the wall's values, which pass through a Laplace solve first


def check_media(case: Case) -> list[Comparison]:
    checks = [_SpeciesCheck(case, species) for species in range(len(case.operators))]
    return [comparison for check in checks for comparison in check.comparisons()]


def check_wall_data(case: Case, tolerances: Tolerances, by_matrices: bool) -> list[Comparison]:
    """The walls' source as the fast path reads it, against the second reading, at a few times."""
    fast = case.problem.walls
    if not fast.conditions:
        return []
    walls = case.reread_walls(by_matrices)
    errors = np.zeros_like(tolerances.scale)
    sizes = np.zeros_like(tolerances.scale)
    for t in case.sample_times if fast.changing else [case.job.t_start]:
        expected = np.asarray(walls.source(t))
        found = fast.source(fast.conditions, t).reshape(case.shape)
        errors = np.maximum(errors, case.largest(found - expected))
        sizes = np.maximum.reduce([sizes, case.largest(expected), tolerances.norm * walls.sizes(t, 0)])
    return tolerances.compare("the walls' data, against a second reading", errors, _WALL_ULPS * EPS * sizes)


class _SpeciesCheck:
    def __init__(self, case: Case, species: int) -> None:
        self._case = case
        self._species = species
        self._A = case.operators[species]
        self._reread = case.reread_operators[species]
        self._probe = Probe(self._A)
        self._norm = norm_bound(self._A, self._probe.axes)

    def comparisons(self) -> list[Comparison]:
        """First of each uniform operator that the definitions use, and then of the whole."""
        A = self._A
        probes = [self._probe]
        if A.strength.values is not None and not A.box.is_closed:
            probes.append(Probe(A.closed()))
        if any(condition.species == self._species for condition in self._case.problem.walls.values):
            probes.append(Probe(A.laplacian()))
        found = [c for probe in probes for c in probe.check_operator(self._case.fast(probe.A))]
        return found + self._operator_and_step() + self._wall_responses()

    def _operator_and_step(self) -> list[Comparison]:
        """A on the sum of the probe's waves, less each term of its definition; and a step from that sum."""
        A = self._A
        fast = self._case.fast(A)
        u = self._probe.field()
        jumps = fast(u) + self._reread.decay_rates * u
        for drift in drifts(self._reread).values():
            jumps -= (drift.matrix @ u.ravel()).reshape(u.shape)
        if A.exterior == "zero":
            error = self._error_in_rows(u, jumps)
        else:
            error = largest(A.box.pin(jumps - self._expected_jumps(u)))

        tau = _STIFFNESS / (self._norm or 1)
        stepped = self._case.fast(A, ImplicitStep(tau))(u)
        residual = largest(stepped - tau * fast(stepped) - u)
        return [
            Comparison("A, against its definition", error, _OPERATOR_ULPS * EPS * self._norm * largest(u)),
            Comparison("the residual of an implicit step", residual, _STEP_RESIDUAL * largest(u)),
        ]

    def _expected_jumps(self, u: Array) -> Array:
        """For the sum of the probe's waves, with any skew or drift that the waves themselves carry."""
        A = self._reread
        probe = self._probe
        spread = self._case.fast(A.spreading())
        if A.strength.values is None:
            result = spread(u)
        else:
            roots = np.sqrt(A.strength.values / A.strength.typical)
            result = roots * spread(roots * u) - u * roots * self._case.fast(A.closed())(roots)
            result += (links.correction(A) @ u.ravel()).reshape(u.shape)
        for axis, strengths in assembly.turning_axes(A).items():
            waves = list(probe.waves)
            waves[axis] = probe.axes[axis].turned(probe.ranks[axis], *strengths)
            result += probe.field(waves=waves)
        return result

    def _error_in_rows(self, u: Array, jumps: Array) -> float:
        """Against a few rows of the stencil that is cut to the box."""
        free = tuple(line.free for line in self._A.box.lines)
        rows = cut.rows(cut.stencil(self._reread))
        places = [tuple(round(share * (n - 1)) for n in u[free].shape) for share in _ROW_PLACES]
        return largest(np.array([jumps[free][place] - (rows[place] * u[free]).sum() for place in places]))

    def _wall_responses(self) -> list[Comparison]:
        """To random values, as those that were given may be 0 or level."""
        walls = self._case.problem.walls
        conditions = [c for c in walls.conditions if c.species == self._species]
        if not conditions:
            return []
        sides = walls.responses[self._species], self._case.wall_responses(by_matrices=False)[self._species]
        found = []
        for condition in conditions:
            wall = condition.wall
            shape = [1 if axis == wall.axis else n for axis, n in enumerate(self._A.box.shape)]
            values = np.random.default_rng(0).uniform(1, 2, shape)
            fast, expected = (condition.source_by(side, values) for side in sides)
            tolerance = _WALL_ULPS * EPS * max(self._norm, largest(expected))
            found.append(Comparison(f"the source that {condition.name} gives", largest(fast - expected), tolerance))
        return found
