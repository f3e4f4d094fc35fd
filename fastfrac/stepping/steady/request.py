"""From the arguments of `steady_state` to its result."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import transforms
from ...errors import SolverError
from ...runtime import checks
from ...runtime.types import Array
from ..algebra.krylov.medium import Medium
from ..problem.job import Job
from ..problem.problem import Problem, Reaction
from ..problem.separable import Separable
from ..problem.wall_data import GivenWalls
from ..safeguards.closed_end import ClosedEnd
from ..safeguards.scheme_check import SchemeCheck
from ..safeguards.scheme_gap import BETTER_SCHEME
from . import linear, search

_KEPT = 1e-6  # of the mass; a reaction that changes it by less conserves it


@dataclass(frozen=True)
class Request:
    A: object
    source: object
    walls: GivenWalls
    reaction: Reaction | None = None
    guess: object = None
    mass: object = None

    def solve(self) -> Array:
        """A Problem checks the arguments, with the source in the place of u0."""
        if isinstance(self.source, Separable):
            raise TypeError("source must not depend on time; pass an array, a number or a function of the coordinates")
        if isinstance(self.A, list | tuple) and self.reaction is None:
            raise TypeError("A must be a FractionalDiffusion, got a list; only a reaction links several species")
        backend = checks.one_of("backend", self.walls.backend, transforms.BACKENDS)
        problem = self._problem()
        threads = problem.box.ranks.thread_count(self.walls.threads)
        media = [Medium(A, backend, threads) for A in problem.operators]
        if self.mass is not None and not all(map(linear.is_closed, media)):
            raise ValueError(
                "mass picks among the steady states of a closed box, but here an absorbing wall, an outlet or a decay "
                "takes mass away and so decides it; leave mass out"
            )
        u = self._linear(problem, media[0]) if self.reaction is None else self._nonlinear(problem, self.reaction)
        problem.walls.hold(0.0, u)
        scheme_check = SchemeCheck(problem, 0.0, math.inf, better_state=lambda *_: self._better(problem, u))
        with np.errstate(all="ignore"):
            for safeguard in (ClosedEnd(problem), scheme_check):
                safeguard.see_output(math.inf, u, is_last=True)
        return u

    def _problem(self) -> Problem:
        """The source is spread over the batch of the guess."""
        source = self.source
        if self.guess is not None:
            source, guess = self._field("source", source), self._field("guess", self.guess)
            if isinstance(self.A, list | tuple):  # the batch comes after the species
                source = np.expand_dims(source, tuple(range(1, 1 + guess.ndim - source.ndim)))
            try:
                shape = np.broadcast_shapes(source.shape, guess.shape)
            except ValueError:
                raise ValueError(
                    f"guess has shape {guess.shape}, which does not fit the source's, {source.shape}"
                ) from None
            source = np.broadcast_to(source, shape).astype(np.result_type(source if source.any() else guess, guess))
        return Problem(self.A, source, None, None, self.walls, initial_name="source")

    def _field(self, name: str, given: object) -> Array:
        return _first_state(Problem(self.A, given, None, None, GivenWalls(), initial_name=name))

    def _guess(self, problem: Problem) -> Array:
        """With the mass, if one is given. For a system, that is the sum over the species."""
        box = problem.box
        given = self.guess if self.guess is not None else float(self.mass is not None)
        guess = np.broadcast_to(self._field("guess", given), problem.shape).astype(np.result_type(problem.dtype, float))
        if self.mass is None:
            return guess
        own = _masses(problem, guess)
        mass = checks.finite("mass", checks.numeric("mass", self.mass))
        if mass.shape not in ((), own.shape) or (np.iscomplexobj(mass) and not problem.is_complex):
            raise ValueError(
                f"mass must be one real number, or one for each member of the batch; got {self.mass!r:.60}"
            )
        if not own.all():
            raise ValueError("guess has no mass, so it cannot be scaled to the one that is asked for; give another")
        return np.asarray(guess * np.reshape(mass / own, own.shape + (1,) * box.ndim))

    def _linear(self, problem: Problem, medium: Medium) -> Array:
        masses = None
        if linear.is_closed(medium) and not (self.mass is None and self.guess is None):
            masses = np.asarray(problem.box.integrate(problem.split(self._guess(problem))))
        u = linear.steady_state(problem, medium, masses)
        if problem.is_complex or u.dtype != problem.dtype:
            return problem.join(u, np.empty(problem.shape, problem.dtype))
        return u

    def _nonlinear(self, problem: Problem, reaction: Reaction) -> Array:
        checks.callback("reaction", reaction, "tu")
        source = _first_state(problem)
        job = Job(
            t_end=1.0,
            source=source if problem.box.ranks.anywhere(source.any()) else None,
            reaction=lambda t, u: reaction(0.0, u),
            **{name: value for name, value in self.walls._asdict().items() if name != "start"},
        )
        quiet = [replace(A, warns_of_scheme=False) for A in problem.operators]
        guess = self._guess(problem)
        u = search.steady_state(quiet if problem.is_system else quiet[0], guess, job)
        change = np.abs(_masses(problem, u - guess))
        if self.mass is not None and (change > _KEPT * _masses(problem, np.abs(u) + np.abs(guess))).any():
            raise ValueError(
                "the reaction or the source changes the mass, so mass cannot pick the steady state; give a guess "
                "instead, which keeps whatever the reaction conserves"
            )
        return u.astype(problem.dtype, copy=False)

    def _better(self, problem: Problem, u: Array) -> Array | None:
        """The state with a better scheme."""
        operators = problem.with_scheme(BETTER_SCHEME).operators
        guess = self.guess if self.reaction is None else u
        other = replace(
            self, A=operators if problem.is_system else operators[0], source=_first_state(problem), guess=guess
        )
        try:
            return problem.split(other.solve())
        except (SolverError, ValueError, MemoryError):
            return None


def _first_state(problem: Problem) -> Array:
    return problem.join(problem.initial, np.empty(problem.shape, problem.dtype))


def _masses(problem: Problem, u: Array) -> Array:
    return np.asarray(problem.box.integrate(u.sum(axis=0) if problem.is_system else u))
