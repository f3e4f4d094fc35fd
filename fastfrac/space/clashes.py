"""The one table of options that do not combine. It gives the refusals, the table in the docs, and a test's cases."""

from collections.abc import Mapping
from typing import NamedTuple


class Clash(NamedTuple):
    first: str
    second: str
    reason: str
    remedy: str


CLASHES = [
    Clash(*row)
    for row in [
        (
            "skew", "reflected walls on its axis", "reflection reverses the skew",
            'make that axis periodic, or use exterior="zero" between absorbing walls',
        ),
        ("skew", "a symmetric scheme", "its stencil has no sides", 'use scheme "spectral" or "grunwald"'),
        ("skew", "the isotropic form on a box", "a skew belongs to one axis", 'use form="directional"'),
        ("skew", "alpha = 1", "the skewed term is infinite there", "use an alpha beside 1"),
        ("skew", "a sigma that varies in space", "that model has symmetric jumps", "use one sigma, or one per axis"),
        (
            'exterior="zero"', "walls that do not absorb", "whatever jumps outside is lost",
            'give the grid boundary="absorbing"',
        ),
        (
            'exterior="zero"', "a scheme with no stencil for the box", "the isotropic stencil is the centered scheme's",
            'use scheme "centered", or form="directional"',
        ),
        (
            'exterior="zero"', "a sigma that varies in space", "the exterior has no sigma",
            'use one sigma, or exterior="reflected"',
        ),
        ('exterior="zero"', "MPI", "the padded grid is not distributed", "use a Grid without comm"),
        (
            'exterior="zero"', "wall_values", "u is 0 at the walls and beyond",
            'solve for the difference from a constant, or use exterior="reflected"',
        ),
        (
            "time_order", "a run that needs steps but has no dt",
            "a reaction, a source function and the dense backend need them", "give dt",
        ),
        (
            "time_order", "a method with no memory", "its steps forget the past",
            'use method "implicit-euler" or "crank-nicolson", with dt',
        ),
        (
            "storage", "time_order", "each is a memory of its own",
            "use a Storage with an order, which gives long rests too",
        ),
        (
            "storage", "fixed steps with no place for it", "the stores need an implicit solve",
            'use method "implicit-euler", "crank-nicolson" or "rosenbrock", or leave out dt',
        ),
        ("a method that needs dt", "no dt", "it cannot pick its steps", 'give dt, or use method "exponential"'),
        (
            "a method that takes no reaction", "a reaction", "its formula has no place for one",
            'use method "implicit-euler", "crank-nicolson" or "exponential"',
        ),
        ("breakpoints", "dt", "breakpoints steers adaptive steps, but dt fixes the steps", "leave out one of the two"),
        (
            "max_step", "a longer dt", "max_step steers adaptive steps, but dt fixes the steps",
            "leave out one of the two",
        ),
        ("rtol below 1e-14", "atol=0", "that asks for less than round-off", "use rtol >= 1e-14"),
    ]
]  # fmt: skip


def refuse_clashes(features: Mapping[str, object]) -> None:
    """A feature is there if its value is true. A text adds what the caller wrote for it."""

    def named(feature: str) -> str:
        return f"{feature} ({features[feature]})" if isinstance(features[feature], str) else feature

    for first, second, reason, remedy in CLASHES:
        if features.get(first) and features.get(second):
            raise ValueError(f"{named(first)} does not combine with {named(second)}: {reason}; {remedy}")
