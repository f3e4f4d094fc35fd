"""An expansion for a diagonal A: the functions are interpolated between a few hundred rates."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ...runtime.threads import PIECE, blocks, for_each
from ...runtime.types import Array
from ...transforms import Route
from ...transforms.compiled import aligned_empty
from .base import Fields
from .expansion import SLOWEST, Accuracy, Summand, Unreachable
from .scalar.phi import FADED
from .scalar.piecewise import Piecewise, resolve

_INTERPOLATION_SHARE = 0.01  # of rtol
_ROUND_OFF = 1e-13  # of a function's peak
_NARROWEST = 2**-6  # panel, in e-folds of the rate
_MOST_VALUES = 2**25
_STEEPEST = 20  # e-folds of a function in one e-fold of the rate, before it has faded
_CUBIC_ERROR = 1 / 1536  # times the fourth derivative, for these nodes:
_CUBIC_NODES = np.array([0, 0.25, 0.75, 1])


class ModalExpansion:
    """The variable of interpolation is log(offset - rate), which takes the rate 0 too."""

    def __init__(self, fields: Fields, route: Route, summands: Sequence[Summand], accuracy: Accuracy) -> None:
        """Transforms the fields, tabulates their functions, and finds each mode's place in those tables."""
        self._fields = fields
        self._route = route
        self._modes = [route.forward(summand.field.astype(float, copy=False)) for summand in summands]
        offset = SLOWEST * accuracy.slow
        places = [route.tabulate(lambda k, A=A: np.log(offset - A.eigenvalues_of(k))) for A in fields.operators]  # type: ignore[misc]
        ranks = fields.box.ranks
        low = -ranks.largest(-min(float(table.min(initial=math.inf)) for table in places))
        high = max(ranks.largest(max(float(table.max(initial=-math.inf)) for table in places)), low + 1)
        rtol = max(_INTERPOLATION_SHARE * accuracy.rtol, _ROUND_OFF)
        self._tables = [_tabulated(summand.functions, offset, low, high, rtol) for summand in summands]
        for summand, table in zip(summands, self._tables, strict=True):
            floor = max(rtol * FADED, _ROUND_OFF) * float(np.abs(table.values).max())
            if math.isfinite(accuracy.atol) and accuracy.atol < floor * ranks.largest(np.abs(summand.field).max()):
                raise Unreachable("atol is too small")
        # On a large grid, cubics on a fine mesh are quicker to evaluate than the polynomials themselves.
        pieces = math.ceil((high - low) * _STEEPEST * (_CUBIC_ERROR / rtol) ** 0.25)
        self._has_cubics = places[0].size > len(_CUBIC_NODES) * pieces
        points = np.array(places).reshape(len(places), -1)
        if self._has_cubics:
            self._positions = [(table - low) * (pieces / (high - low)) for table in points]
            points = low + np.add.outer(_CUBIC_NODES, np.arange(pieces + 1)) * ((high - low) / pieces)
        self._panels = [table.panel_of(points) for table in self._tables]
        self._weights = [
            table.weights(points, panels) for table, panels in zip(self._tables, self._panels, strict=True)
        ]

    def sum(self, index: int, out: Array) -> Array:
        """Each field's modes times its function, added up."""
        route = self._route
        result = aligned_empty(self._modes[0].shape)
        tables = [
            np.einsum("...n,...n->...", table.values[..., index][panels], weights)
            for table, panels, weights in zip(self._tables, self._panels, self._weights, strict=True)
        ]
        if self._has_cubics:
            tables = [np.linalg.solve(np.vander(_CUBIC_NODES), table) for table in tables]
        target, *modes = (array.reshape(*array.shape[: -len(route.mode_shape)], -1) for array in (result, *self._modes))

        def fill(part: slice) -> None:
            for species in range(len(self._fields.operators)):
                own = self._fields.species(species, 1)
                gains = self._gains(tables, species, part)
                terms = (gain * field[own][..., part] for gain, field in zip(gains, modes, strict=True))
                target[own][..., part] = reduce(np.add, terms)

        for_each(fill, blocks(target.shape[-1], PIECE), route.threads)
        return route.backward(result, out)

    def _gains(self, tables: list[Array], species: int, part: slice) -> list[Array]:
        if not self._has_cubics:
            return [table[species, part] for table in tables]
        positions = self._positions[species][part]
        pieces = positions.astype(np.intp)
        shares = positions - pieces
        return [reduce(lambda total, row: total * shares + row, table.take(pieces, axis=1)) for table in tables]


def _tabulated(functions: Callable[[Array], Array], offset: float, low: float, high: float, rtol: float) -> Piecewise:
    def sample(places: Array) -> Array:
        rates = np.minimum(offset - np.exp(places.ravel()), 0)
        return functions(rates).T.reshape(*places.shape, -1)

    def allowed(places: Array, values: Array) -> Array:
        sizes = np.abs(values).max(axis=1)
        peaks = sizes.max(axis=1, keepdims=True)
        limits = np.maximum(rtol * sizes, max(rtol * FADED, _ROUND_OFF) * peaks)
        return np.where(places[:, -1:] - places[:, :1] > _NARROWEST, limits, np.inf)

    bounds = np.linspace(low, high, math.ceil(high - low) + 1)
    table = resolve(sample, bounds, allowed, _MOST_VALUES)
    if table is None:
        raise Unreachable("its outputs are too many, or its tolerance too tight")
    return table
