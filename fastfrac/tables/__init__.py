"""Reads the tables that users bring, as a field or as observations (t, x, u). docs/tables.md says what is accepted.

1. Decode and split: `text`, or `xlsx`, `workbook` and `sheet`; then `names` and `delimiters`.
2. Parse the body, and line the header up with it: `body`, `numbers`, `header`. The result is a `table.Table`.
3. Give the columns their roles: `field` for an initial state, `layouts` for observations and `series` for a wall,
   with the help of `headings`, `selection`, `position`, `coordinates` and `dates`.

`grids` then finds the grid that the positions lie on.
"""

from .dates import seconds_in, time_between
from .delimiters import DELIMITERS
from .field import Values, read_field
from .grids import as_measured, on_grid, repeated_ends, resampled
from .hints import Hints
from .layouts import read_observations
from .numbers import DECIMALS
from .observations import Observations, Profiles
from .series import Series, read_series

__all__ = [
    "DECIMALS",
    "DELIMITERS",
    "Hints",
    "Observations",
    "Profiles",
    "Series",
    "Values",
    "as_measured",
    "on_grid",
    "read_field",
    "read_observations",
    "read_series",
    "repeated_ends",
    "resampled",
    "seconds_in",
    "time_between",
]
