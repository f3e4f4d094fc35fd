"""Storage: what trades mass with u, but does not move."""

import math
from dataclasses import dataclass

from ...runtime import checks
from ..methods.memory import Caputo, FirstOrder, Memory, PowerLaw


@dataclass(frozen=True)
class Storage:
    """Dead water, pores or sorption sites that trade mass with u. Give it to `solve` as `storage`.

    With first-order exchange, the stored concentration w follows u_t + capacity w_t = A u + source + reaction and
    w_t = rate (u - w). The operator, its decay included, sources and reactions act on the mobile u alone.

    Parameters
    ----------
    capacity : float
        The stored mass over the mobile mass, when the two are in balance. With an `order`, it is the factor on the
        fractional derivative, in units of time^(order - 1).
    rate : float
        The rate of exchange; ``math.inf`` gives linear retardation by 1 + capacity. With an `order`, the rests are
        cut off at the time 1 / rate, and 0 means no cut-off.
    order : float, optional
        In (0, 1), for rests that follow a power law. A breakthrough curve then fades as t^-(1 + order).
    full : bool, default False
        Whether it starts in balance with u0. By default it starts empty.

    Examples
    --------
    An empty store of capacity 3 takes up three quarters of the mass.

    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(2), alpha=2)
    >>> ff.solve(A, 1.0, t_end=50, storage=ff.Storage(capacity=3, rate=1)).final.round(9)
    array([0.25, 0.25])
    """

    capacity: float
    rate: float
    order: float | None = None
    full: bool = False

    def __post_init__(self) -> None:
        is_instant = isinstance(self.rate, float) and self.rate == math.inf
        order = None if self.order is None else checks.real("the order of a Storage", self.order)
        if order is not None and not 0 < order < 1:
            raise ValueError(
                f"the order of a Storage must be in (0, 1), or None for first-order exchange; got {order:g}"
            )
        if order is not None and is_instant:
            raise ValueError(
                "a Storage with an order needs a finite rate, at which its rests are cut off; 0 means never"
            )
        if self.full not in (True, False):
            raise TypeError(f"full must be True or False, got {self.full!r:.40}")
        vars(self).update(
            capacity=checks.real("the capacity of a Storage", self.capacity, least=0),
            rate=math.inf if is_instant else checks.real("the rate of a Storage", self.rate, least=0),
            order=order,
            full=bool(self.full),
        )


def memory_of(storage: Storage | None, time_order: float = 1.0) -> Memory:
    if time_order < 1:
        return Caputo(time_order)
    if storage is None or not storage.capacity:
        return Memory()
    if storage.order is not None:
        return PowerLaw(storage.capacity, storage.rate, storage.order, storage.full)
    return FirstOrder(storage.capacity, storage.rate, storage.full) if storage.rate else Memory()


def per_species(given: object, count: int, is_system: bool) -> list[Storage | None]:
    """Empty if no species has any."""
    each = list(given) if is_system and isinstance(given, list | tuple) else [given]
    if given is not None and (len(each) != count or not all(isinstance(part, Storage | None) for part in each)):
        wanted = f"a list with a Storage or None for each of the {count} species" if is_system else "a Storage"
        raise TypeError(f"storage must be {wanted}, such as ff.Storage(capacity=0.2, rate=3); got {given!r:.60}")
    return [part if isinstance(part, Storage) else None for part in each] if any(each) else []
