"""Sums of phi functions of A times fields, by Arnoldi's method on the inverse of shift - A.

The sum of phi_k(t A) b_k is the solution at t of u' = A u + a polynomial in time, from u = b_0. That polynomial's
coefficients are appended to the field, which makes the sum one exponential. With the inverse, its Krylov space needs
one or two dozen fields, however fine the grid.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ....runtime.types import Array
from ..scalar.phi import phis
from .iterations import Stalled, basis_length, norm, orthogonalise
from .medium import Medium
from .polynomial import Polynomials, Tolerance
from .projection import errors, exponentials
from .shifted import Shifted, restore_mass

_SHIFT = 18.0  # times 1 / t
_LONGEST = 48
_MOST_PARTS = 10**5
_SHORTEST_PART = 1e-9  # of the whole time
_RETREAT = 8  # by which the reach shrinks after a space that got nowhere
_SMALL = 512  # points, up to which a check of the error costs more than a solve
_VECTORS_PER_DIGIT = 1.5  # at the least, so the next check can wait for as many
_LONGEST_WAIT = 12  # vectors
_ROUND_OFF = 2e-15  # of the first vector
_SOLVE_SHARE = 0.1  # of the allowed error, for each solve
_TIGHTEST_SOLVE = 1e-14
_LOOSEST_SOLVE = 1e-2
_LARGEST_SHIFT = 1e6  # times 1 / the whole time; if a solve stalls even there, a shorter reach will not help
_EXHAUSTED = 1e-14  # of a new vector, left after the others are taken out: the space holds the exact result
_SHORTER = 0.8 ** np.arange(16, 0, -1)  # shares of its reach that a full space may still be good for


class Flow:
    def __init__(self, medium: Medium, shifted: Callable[[float], Shifted]) -> None:
        self._polynomials = Polynomials(medium) if Polynomials.suit(medium) else None
        self._medium = medium
        self._shifted = shifted
        self._ranks = medium.box.ranks

    def at(self, times: Array, fields: Sequence[Array | None], tolerance: Tolerance) -> Array:
        """u at increasing positive `times`. At the last, t, it is the sum of phi_k(t A) fields[k]."""
        box = self._medium.box
        end = float(times[-1])
        order = len(fields) - 1
        results = np.zeros((len(times), *box.local_shape))
        unit = self._ranks.largest(max(0.0 if b is None else float(max(b.max(), -b.min())) for b in fields))
        if not 0 < unit < math.inf:
            return results + unit
        u, *forcing = (None if b is None else b / unit for b in fields)
        if self._polynomials and self._polynomials.pay(times):
            results = unit * self._polynomials.at(times, [u, *forcing], lambda size: tolerance(size * unit) / unit)
            return self._with_their_masses(results, times, fields)
        u = np.zeros(box.local_shape) if u is None else u
        powers = np.eye(order + 1)[0, :order]
        now = 0.0
        reach = end
        done = 0
        for _ in range(_MOST_PARTS):
            reach = min(reach, end - now)
            spans = times[done:] - now
            spans = spans if reach >= end - now else np.r_[spans[spans < reach], reach]
            space = _Space(self._medium, self._shifted, reach, end, u, forcing, powers)
            reached = space.grow(spans, lambda size: tolerance(size * unit) / unit)
            for span in spans[spans <= reached][: len(times) - done]:
                if span == times[done] - now:
                    results[done] = space.state(span)[0] * unit
                    done = done + 1
            if done == len(times):
                return self._with_their_masses(results, times, fields)
            if reached:
                u, powers = space.state(reached)
                now = now + reached
            reach = 2 * reach if reached == reach else max(reached, reach / _RETREAT)
            if reach < _SHORTEST_PART * end:
                break
        raise Stalled("the exponential of A did not converge")

    def _with_their_masses(self, results: Array, times: Array, fields: Sequence[Array | None]) -> Array:
        if self._medium.keeps_mass:
            masses = [0.0 if b is None else float(self._medium.box.integrate(b)) for b in fields]
            tables = phis(-self._medium.A.decay * times, max(len(fields) - 1, 1))
            exact = sum(mass * tables[k] * (times / times[-1]) ** k for k, mass in enumerate(masses))
            for u, mass in zip(results, np.asarray(exact).tolist(), strict=True):
                restore_mass(self._medium, u, mass)
        return results


class _Space:
    """The Krylov space for times up to `reach`. Its vectors hold a field, and then the powers (t / end)^k / k!."""

    def __init__(
        self,
        medium: Medium,
        shifted: Callable[[float], Shifted],
        reach: float,
        end: float,
        u: Array,
        forcing: Sequence[Array | None],
        powers: Array,
    ) -> None:
        """Starts the basis with `u` and the powers. Fields are weighed so that neither part swamps the other."""
        # Few shifts, so that their preconditioners can be used again.
        self._shift = math.exp2(round(math.log2(_SHIFT / reach)))
        self._solver = shifted(self._shift)
        self._end = end
        self._forcing = forcing
        self._shape = u.shape
        self._ranks = medium.box.ranks
        self._points = u.size
        self._is_small = medium.box.size <= _SMALL
        self._damping = None if medium.A.is_symmetric else lambda y: medium.least_damping(y * self._shift) / self._shift
        rates = [self._shift * u, *(b / end for b in forcing if b is not None)]
        self._size = max(norm(self._ranks, self._solver.approximately(b)) for b in rates) or 1e-300
        self._weight = self._size / math.sqrt(self._ranks.size)  # of the powers, which every rank holds
        self._basis = np.empty((basis_length(medium.box.size, _LONGEST) + 1, u.size + len(powers)))
        self._basis[0] = np.r_[u.reshape(-1), self._weight * powers]
        self._length = norm(self._ranks, self._basis[0])
        self._basis[0] /= self._length or 1
        self._hessenberg = np.zeros((len(self._basis), len(self._basis)))
        self._m = 0

    def grow(self, spans: Array, tolerance: Tolerance) -> float:
        """Returns the time up to which the space is good: the last of `spans`, or less if it is full."""
        if not self._length:
            return float(spans[-1])
        basis = self._basis
        watched = sorted({float(spans[0]), float(spans[len(spans) // 2]), float(spans[-1])})
        allowed = max(tolerance(self._size), _ROUND_OFF * self._length)
        weight = self._length
        next_check = 1
        for m in range(1, len(basis)):
            try:
                # A vector that counts for little in the result needs only a rough solve.
                v = self._invert(basis[m - 1], _SOLVE_SHARE * allowed / max(weight, 1e-300))
            except Stalled:
                if self._shift * self._end > _LARGEST_SHIFT:
                    raise
                return 0.0
            held, rest = orthogonalise(self._ranks, basis[:m], v)
            self._hessenberg[:m, m - 1] = held
            self._hessenberg[m, m - 1] = rest
            self._m = m
            if rest <= _EXHAUSTED * np.linalg.norm(held):
                return float(spans[-1])
            np.divide(v, rest, basis[m])
            if m < min(next_check, len(basis) - 1):
                continue
            if (error := float(self._errors(watched).max())) <= allowed:
                return float(spans[-1])
            weight = min(error, self._length)
            if self._is_small:
                next_check = m + min(max(int(_VECTORS_PER_DIGIT * math.log10(weight / allowed)), 1), _LONGEST_WAIT)
        shorter = spans[-1] * _SHORTER
        is_good = np.logical_and.accumulate(self._errors(shorter) <= allowed)
        if spans[0] < shorter[0] and self._errors([spans[0]])[0] > allowed:
            return 0.0
        return float(shorter[is_good].max(initial=0))

    def state(self, span: float) -> tuple[Array, Array]:
        vector = self._coefficients([span])[0] @ self._basis[: self._m] if self._length else self._basis[0]
        return vector[: self._points].reshape(self._shape), vector[self._points :] / self._weight

    def _invert(self, v: Array, error: float) -> Array:
        result = np.empty(v.shape)
        b = self._shift * v[: self._points].reshape(self._shape)
        power = 0.0
        for k, field in enumerate(self._forcing):
            result[self._points + k] = power = v[self._points + k] + power / (self._shift * self._end)
            if field is not None:
                b += field * (power / (self._weight * self._end))
        result[: self._points] = self._solver.solve(b, min(max(error, _TIGHTEST_SOLVE), _LOOSEST_SOLVE)).reshape(-1)
        return result

    def _coefficients(self, spans: Sequence[float] | Array) -> Array:
        return self._length * exponentials(self._hessenberg[: self._m, : self._m], self._shift * np.asarray(spans))

    def _errors(self, spans: Sequence[float] | Array) -> Array:
        table = self._hessenberg[: self._m + 1, : self._m]
        scales = self._shift * np.asarray(spans)
        return self._length * errors(table, scales, self._damping)
