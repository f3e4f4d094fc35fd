"""How the first axis is split over MPI ranks."""

from ..runtime.ranks import Ranks
from . import factoring
from .walls import Line


def own_rows(lines: tuple[Line, ...], ranks: Ranks) -> slice:
    """This rank's part of the first axis. A line is dealt out in whole rows of its table."""
    first = lines[0]
    if ranks.size == 1:
        return slice(0, first.n)
    if len(lines) > 1:
        if first.n < ranks.size:
            raise ValueError(
                f"a first axis of length {first.n} cannot be distributed over {ranks.size} ranks; "
                f"give it at least {ranks.size} points, or put a longer axis first"
            )
        return ranks.split(first.n)[ranks.rank]
    if first.walls.type != 2:
        raise ValueError(
            'a 1-D grid can be distributed only with centering="cell" and boundary "neumann" or '
            '"dirichlet"; use one of those, or no comm'
        )
    runs = row_count(first.n, ranks.size)
    own = ranks.split(runs)[ranks.rank]
    length = first.n // runs
    return slice(own.start * length, own.stop * length)


def row_count(n: int, ranks: int) -> int:
    """Into how many equal runs of an even length a 1-D grid is cut; ranks own whole runs."""

    def choices(size: int) -> list[int]:
        # A lopsided cut would leave one rank with most of a pass.
        longest = min(size // (2 * ranks), max(2**14, 64 * ranks))
        return [] if size % 2 else [runs for runs in factoring.divisors(size // 2) if ranks <= runs <= longest]

    if fitting := choices(n):
        return factoring.nearest(fitting, max(32, 8 * ranks))
    least = 2 * ranks**2
    nearby = next(size for size in range(max(n, least), 2 * (n + least)) if choices(size))
    cause = "its length is odd" if n % 2 else "it does not fold into a table with rows and columns for each"
    raise ValueError(
        f"a 1-D grid of {n} cells cannot be distributed over {ranks} ranks, as {cause}; {nearby} cells can"
    )
