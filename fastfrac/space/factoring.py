"""Whole-number arithmetic on transform lengths."""

import math


def prime_factors(n: int) -> list[int]:
    factors = []
    prime = 2
    while prime * prime <= n:
        while n % prime == 0:
            factors.append(prime)
            n //= prime
        prime += 1
    return [*factors, n] if n > 1 else factors


def divisors(n: int) -> list[int]:
    found = {1}
    for prime in prime_factors(n):
        found |= {divisor * prime for divisor in found}
    return sorted(found)


def nearest(candidates: list[int], target: float) -> int:
    """The candidate whose ratio to `target` is closest to 1."""
    return min(candidates, key=lambda candidate: abs(math.log(candidate / target)))
