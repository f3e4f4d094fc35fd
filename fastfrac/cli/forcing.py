"""--source and --reaction, as the solver's functions and as signals for its search for pulses.

A formula can be taken apart, so the search need not evaluate it on the whole grid, and works for a reaction too.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..runtime.threads import blocks
from ..runtime.types import Array
from ..space.box import AXIS_NAMES, Box
from ..stepping.problem.problem import Problem, Reaction, Source
from ..stepping.problem.pulses.search import SAMPLES, Signal
from ..stepping.problem.separable import Separable
from ..stepping.problem.signals import FULLY_SEARCHED, Signals
from .formula import Formula
from .initial import named, sample

_THINNED = 2**12  # points at which a large grid is looked at
_PIECE = 2**17  # values computed at a time


@dataclass(frozen=True)
class Forcing:
    box: Box
    source_formula: Formula | None
    reaction_formula: Formula | None
    wall_formulas: list[Formula]

    @classmethod
    def parse(cls, box: Box, source: str | None, reaction: str | None, walls: list[Formula]) -> "Forcing":
        axes = AXIS_NAMES[: box.ndim]
        return cls(
            box,
            None if source is None else named("--source", source, "t" + axes),
            None if reaction is None else named("--reaction", reaction, "ut" + axes),
            walls,
        )

    def source(self, threads: int | None) -> Source | None:
        formula = self.source_formula
        if formula is None:
            return None
        if "t" not in formula.uses:
            return sample(formula, self.box, threads)
        if parts := formula.separate("t"):
            return Separable(lambda t: parts[0](t=t), sample(parts[1], self.box, threads))
        return lambda t, *_: formula(t=t, **self._coords(formula))

    def reaction(self) -> Reaction | None:
        formula = self.reaction_formula
        if formula is None:
            return None
        return lambda t, u: np.broadcast_to(formula(u=u, t=t, **self._coords(formula)), u.shape)

    def signals(self, problem: Problem) -> list[Signal]:
        """One for each factor that changes with time."""
        formulas = filter(None, (self.source_formula, self.reaction_formula))
        factors = {str(factor): factor for formula in formulas for factor in formula.factors() if "t" in factor.uses}
        factors |= {str(f): f for formula in self.wall_formulas for f in formula.factors() if f.uses == {"t"}}
        return [self._signal(factor, problem) for factor in factors.values()] + Signals(problem).of_walls()

    def _coords(self, formula: Formula) -> dict[str, Array]:
        axes = AXIS_NAMES[: self.box.ndim]
        return dict(zip(axes, self.box.coords, strict=True)) if formula.uses & set(axes) else {}

    def _signal(self, factor: Formula, problem: Problem) -> Signal:
        if factor.uses == {"t"}:
            return Signal(lambda times: factor(t=times)[:, None], 16 * SAMPLES, 2**23)
        box, ranks = self.box, self.box.ranks
        rows = self._telling_points(factor)
        variables = dict(zip(AXIS_NAMES, np.ix_(*(x[r] for x, r in zip(box.axes, rows, strict=True))), strict=False))
        variables["u"] = problem.initial[np.ix_(*rows)]
        variables = {name: values for name, values in variables.items() if name in factor.uses}
        shape = np.broadcast_shapes(*(values.shape for values in variables.values()))
        weights = np.random.default_rng(0).uniform(1, 2, math.prod(shape))

        def values(times: Array) -> Array:
            sums = np.empty((len(times), 2))
            for part in blocks(len(times), _PIECE // len(weights)):
                field = factor(t=times[part].reshape(-1, *[1] * len(shape)), **variables)
                is_finite = np.isfinite(field := field.reshape(len(field), -1))
                sums[part, 0] = np.einsum("tn,n->t", np.where(is_finite, field, 0), weights)
                sums[part, 1] = is_finite.all(axis=1)
            return ranks.total(sums)

        # Where u decides when a pulse comes, no search can know. Short steps meet it then.
        budget = min(2**30 // int(ranks.total(len(weights))), 2**17)
        return Signal(values, SAMPLES, budget, is_independent_of_u="u" not in factor.uses)

    def _telling_points(self, factor: Formula) -> list[Array]:
        """Per axis: all points of a small grid; else a lattice, and the places that the formula singles out."""
        shape = self.box.local_shape
        if self.box.size <= FULLY_SEARCHED:
            return [np.arange(n) for n in shape]
        side = round(_THINNED ** (1 / len(shape)))
        rows = [np.linspace(0, n - 1, min(n, side)).astype(int) for n in shape]
        for part in factor.parts_without({"t", "u"}):
            field = sample(part, self.box, None)
            places = np.unravel_index([field.argmin(), field.argmax(), np.abs(field, field).argmin()], shape)
            rows = [np.union1d(along, more) for along, more in zip(rows, places, strict=True)]
        return rows
