"""What the user has said about a table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Each is named after its option. What is left out is found from the table."""

    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    columns: str | None = None
    times: tuple[str, ...] = ()
    cells: tuple[int, ...] | None = None
    resample: int | None = None
    at: float | None = None
    rows: str | None = None
    errors: str | None = None
