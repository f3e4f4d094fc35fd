"""How an equation remembers its past. In Laplace's variable s it is p(s) û - m(s) u0 = A û + f̂.

With no memory, p is s and m is 1. One mode with the eigenvalue `rate` has poles where p(s) = rate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...runtime.types import Array

_NEWTON_STEPS = 40
_SLOWEST_STORE = 0.5  # the power of the tolerance, times the slowest rate that matters, below which stores are lumped
_FASTEST_STORE = 1e3  # times the fastest rate that matters
_TAILS = 40  # e-folds of the rate that are summed beyond those; the rest is a geometric series


class Fraction(NamedTuple):
    """A term residue / (s - pole), for each rate."""

    poles: Array
    of_forcing: Array | float  # the residues of 1 / (p - rate)
    of_start: Array | float  # and of m / (p - rate)


@dataclass(frozen=True)
class Memory:
    """None at all."""

    has_a_cut = False  # along the negative axis; without one, the fractions are all that there is

    def symbol(self, s: Array) -> Array:
        """p(s)"""
        return s

    def start(self, s: Array) -> Array | float:
        """m(s)"""
        return 1.0

    def fractions(self, rates: Array) -> list[Fraction]:
        """With a cut, a rate that has no pole gets the residue 0."""
        return [Fraction(rates, 1.0, 1.0)]

    def stores(self, shortest: float, longest: float, rtol: float) -> tuple[Array, Array]:
        """The capacities and rates of first-order stores that stand for it between these times."""
        return np.zeros(0), np.zeros(0)

    def rate_of(self, span: float) -> float:
        """Of the modes that fade within this time."""
        return float(self.symbol(np.array(1 / span)))


@dataclass(frozen=True)
class Caputo(Memory):
    order: float
    has_a_cut = True

    def symbol(self, s: Array) -> Array:
        return s**self.order

    def start(self, s: Array) -> Array:
        return s ** (self.order - 1)

    def fractions(self, rates: Array) -> list[Fraction]:
        has_pole = (np.abs(np.angle(rates)) < self.order * np.pi) & (rates != 0)
        poles = np.where(has_pole, rates, 1) ** (1 / self.order)
        return [Fraction(poles, has_pole * poles ** (1 - self.order) / self.order, has_pole / self.order)]


@dataclass(frozen=True)
class FirstOrder(Memory):
    """An infinite rate is retardation."""

    capacity: float
    rate: float
    is_full: bool

    def symbol(self, s: Array) -> Array:
        return s * self._retardation(s)

    def start(self, s: Array) -> Array | float:
        return self._retardation(s) if self.is_full else 1.0

    def fractions(self, rates: Array) -> list[Fraction]:
        total = 1 + self.capacity
        k = self.rate
        if math.isinf(k):
            return [Fraction(rates / total, 1 / total, 1 if self.is_full else 1 / total)]
        # The roots of s^2 + (k total - rate) s - k rate, in the form that does not cancel.
        half = (k * total - rates) / 2
        fast = -half * (1 + np.sqrt(1 + (k / half) * (rates / half)))
        slow = -k * (rates / fast)
        held = k * total if self.is_full else k
        pairs = ((fast, fast - slow), (slow, slow - fast))
        return [Fraction(poles, (poles + k) / gap, (poles + held) / gap) for poles, gap in pairs]

    def stores(self, shortest: float, longest: float, rtol: float) -> tuple[Array, Array]:
        return np.array([self.capacity]), np.array([self.rate])

    def _retardation(self, s: Array) -> Array:
        return 1 + self.capacity / (1 + s / self.rate)


@dataclass(frozen=True)
class PowerLaw(Memory):
    """p(s) = s + capacity ((s + rate)^order - rate^order)"""

    capacity: float
    rate: float
    order: float
    is_full: bool
    has_a_cut = True

    def symbol(self, s: Array) -> Array:
        if not self.rate:
            return s + self.capacity * s**self.order
        growth = special.expm1(self.order * special.log1p(s / self.rate))
        return np.asarray(s + self.capacity * self.rate**self.order * growth)

    def start(self, s: Array) -> Array | float:
        return self.symbol(s) / s if self.is_full else 1.0

    def fractions(self, rates: Array) -> list[Fraction]:
        """With q = s + rate, a pole solves q + capacity q^order = target. Off the real axis there is one at most."""
        c = self.capacity
        order = self.order
        target = rates + self.rate + c * self.rate**order
        # The image of the cut bounds the targets that have a pole.
        reach = (np.abs(target.imag) / (c * math.sin(math.pi * order))) ** (1 / order)
        has_pole = (target.imag != 0) & (target.real > c * math.cos(math.pi * order) * reach**order - reach)
        target = np.where(has_pole, target, 1 + c)
        upper = np.log(target.real + 1j * np.abs(target.imag))
        exponent = np.minimum(upper.real, (upper.real - math.log(c)) / order) + 1j * upper.imag
        for _ in range(_NEWTON_STEPS):
            q = np.exp(exponent)
            power = c * np.exp(order * exponent)
            exponent -= (np.log(q + power) - upper) * (q + power) / (q + order * power)
            exponent.imag = exponent.imag.clip(0, math.pi)
        q = np.exp(exponent.real + 1j * np.sign(target.imag) * exponent.imag)
        poles = np.where(has_pole, q - self.rate, 1)
        residues = has_pole / (1 + c * order * q ** (order - 1))
        return [Fraction(poles, residues, residues * self.start(poles))]

    def stores(self, shortest: float, longest: float, rtol: float) -> tuple[Array, Array]:
        """The power is an integral of stores over their rates, here by the trapezoid rule in log(rate - cut-off)."""
        step = math.pi**2 / -math.log(rtol)
        low = math.log(rtol**_SLOWEST_STORE * max(1 / longest, self.rate))
        high = math.log(_FASTEST_STORE * max(1 / shortest, self.rate))
        exponents = np.arange(low - _TAILS, high + _TAILS, step)
        rates = self.rate + np.exp(exponents)
        weight = self.capacity * step * math.sin(math.pi * self.order) / math.pi
        capacities = weight * np.exp((1 + self.order) * exponents) / rates**2
        # Slow stores matter by what they take up in a time, and fast ones by what they hold.
        is_slow = exponents < low
        is_fast = exponents > high
        uptakes = (capacities * rates)[is_slow][::-1]
        slow_rate = _endless_sum(uptakes * rates[is_slow][::-1]) / _endless_sum(uptakes)
        fast_capacity = _endless_sum(capacities[is_fast])
        fast_rate = fast_capacity / _endless_sum((capacities / rates)[is_fast])
        is_kept = ~(is_slow | is_fast)
        return (
            np.r_[_endless_sum(uptakes) / slow_rate, capacities[is_kept], fast_capacity],
            np.r_[slow_rate, rates[is_kept], fast_rate],
        )


def _endless_sum(terms: Array) -> float:
    """They go on as a geometric series."""
    ratio = terms[-1] / terms[-2]
    return float(terms.sum() + terms[-1] * ratio / (1 - ratio))
