"""Separable: a source that is a product of time and space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from ...runtime import checks

# Values, or a function of the coordinates that gives them; or a list of such, one per species.
Field: TypeAlias = ArrayLike | Callable[..., ArrayLike] | Sequence[ArrayLike | Callable[..., ArrayLike]]


@dataclass(frozen=True)
class Separable:
    """The source time(t) * space. A linear run with it needs no steps, and its pulses are found on any grid.

    Parameters
    ----------
    time : callable
        A function of t that returns one real number.
    space : array_like, number or callable
        A field, a number, or a function of the coordinates.

    Examples
    --------
    Ten doses, each of mass 0.05.

    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(64), alpha=1.5, scheme="centered")
    >>> doses = ff.Separable(time=lambda t: t % 1 < 0.1, space=lambda x: x < 0.5)
    >>> print(A.grid.integrate(ff.solve(A, 0, t_end=10, source=doses).final).round(9))
    0.5
    """

    time: Callable[[float], ArrayLike]
    space: Field

    def __post_init__(self) -> None:
        checks.callback("time", self.time, "t")
