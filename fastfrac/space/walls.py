"""The table of wall pairs, and one axis of a grid. No other module branches on a wall's name."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..runtime.threads import cached_property
from ..runtime.types import Array


@dataclass(frozen=True)
class Walls:
    """How a pair of walls continues data, and the modes that this makes eigenvectors."""

    signs: tuple[int, int]  # of the reflection at the low and high wall; 0 where the axis wraps around
    offset: float  # of the first point from the low wall, in spacings
    transform: str  # its name in scipy.fft
    type: int
    shift: float  # mode k fits k + shift half waves between the walls

    @property
    def periodic(self) -> bool:
        return self.signs[0] == 0

    @property
    def conserving(self) -> bool:
        return min(self.signs) >= 0

    @property
    def symmetric(self) -> bool:
        return self.signs[0] == self.signs[1]

    @property
    def points_on_walls(self) -> bool:
        return self.offset == 0 and not self.periodic


WALLS = {
    ("neumann", "cell"): Walls((1, 1), 0.5, "dct", 2, 0.0),
    ("dirichlet", "cell"): Walls((-1, -1), 0.5, "dst", 2, 1.0),
    ("neumann-dirichlet", "cell"): Walls((1, -1), 0.5, "dct", 4, 0.5),
    ("dirichlet-neumann", "cell"): Walls((-1, 1), 0.5, "dst", 4, 0.5),
    ("periodic", "cell"): Walls((0, 0), 0.5, "rfft", 0, 0.0),
    ("neumann", "node"): Walls((1, 1), 0.0, "dct", 1, 0.0),
    ("dirichlet", "node"): Walls((-1, -1), 0.0, "dst", 1, 0.0),
    ("neumann-dirichlet", "node"): Walls((1, -1), 0.0, "dct", 3, 0.5),
    ("dirichlet-neumann", "node"): Walls((-1, 1), 0.0, "dst", 3, -0.5),
    ("periodic", "node"): Walls((0, 0), 0.0, "rfft", 0, 0.0),
}
BOUNDARIES = tuple(dict.fromkeys(boundary for boundary, _ in WALLS))
CENTERINGS = tuple(dict.fromkeys(centering for _, centering in WALLS))
_SYNONYMS = {"reflecting": "neumann", "reflective": "neumann", "absorbing": "dirichlet"}


def boundary_name(given: str) -> str:
    """The name in BOUNDARIES that `given` spells in another way, or else `given`."""
    sides = [_SYNONYMS.get(side, side) for side in given.strip().lower().replace("_", "-").replace("–", "-").split("-")]
    name = "-".join(sides[:1] if sides[1:] == sides[:1] else sides)
    return name if name in BOUNDARIES else given


@dataclass(frozen=True)
class Line:
    """One axis: n points between two walls.

    Modes are numbered like points. A node on a Dirichlet wall is *pinned* to 0, and its number names no mode.
    """

    walls: Walls
    n: int
    low: float
    high: float

    @property
    def intervals(self) -> int:
        return self.n - self.walls.points_on_walls

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.intervals

    @property
    def period(self) -> int:
        """Of the continued data, in points."""
        return self.intervals * (1 if self.walls.periodic else 2 if self.walls.symmetric else 4)

    @cached_property
    def free(self) -> slice:
        """The points that are not pinned, and so the numbers of the modes."""
        low, high = (int(self.walls.points_on_walls and sign < 0) for sign in self.walls.signs)
        return slice(low, self.n - high)

    @property
    def mode_count(self) -> int:
        return int(self.free.stop - self.free.start)

    def points(self, part: slice) -> Array:
        points = np.arange(part.start, part.stop, dtype=float)
        points += self.walls.offset
        points *= self.spacing
        points += self.low
        if self.walls.points_on_walls and part.stop == self.n:
            points[-1] = self.high
        return points

    def faces(self, part: slice) -> Array:
        """The places before, between and after these points. The two ends of a periodic axis are one face."""
        places = np.arange(part.start, part.stop + 1) + (self.walls.offset - 0.5)
        places = places % self.n if self.walls.periodic else places.clip(0, self.intervals)
        return np.where(places == self.intervals, self.high, self.low + places * self.spacing)

    def weights(self, index: Array) -> Array:
        """Quadrature weights in spacings: the midpoint rule on cells, the trapezoid rule on nodes."""
        return np.where(self.walls.points_on_walls & ((index == 0) | (index == self.n - 1)), 0.5, 1.0)

    def reflect(self, index: Array) -> tuple[Array, Array]:
        """The point whose value the continued data has at any `index`, and the sign it takes there."""
        if self.walls.periodic:
            return index % self.n, np.ones(index.shape, np.int8)
        low, high = self.walls.signs
        laps, index = np.divmod(index, 2 * self.intervals)
        mirrored = index >= self.n
        index = np.where(mirrored, 2 * self.intervals - round(2 * self.walls.offset) - index, index)
        sign = np.where(mirrored, high, 1) * np.where(laps % 2, low * high, 1)
        return index, (sign * (index >= self.free.start) * (index < self.free.stop)).astype(np.int8)

    def angles(self, numbers: Array) -> Array:
        """The angle per point of these modes, in [0, pi]. A pinned number stands for its neighbour."""
        if self.walls.periodic:
            return np.asarray(np.minimum(numbers, self.n - numbers) * (2 * np.pi / self.n))
        if self.mode_count < self.n:
            numbers = np.clip(numbers, self.free.start, max(self.free.stop - 1, self.free.start))
        return (numbers + self.walls.shift) * (np.pi / self.intervals)

    def directions(self, numbers: Array) -> Array:
        """On a periodic axis, the sign of these modes' frequencies. The mean and the zigzag have none."""
        return np.asarray(np.sign(numbers) * np.sign(self.n - 2 * numbers))

    def modes(self, numbers: Array, positions: Array) -> Array:
        """Modes (columns) sampled at `positions` (rows), which count points from the first.

        Periodic modes are Hartley's: cosine plus sine for number k, and minus for n - k.
        """
        if self.walls.periodic:
            phase = np.multiply.outer(positions, self.angles(numbers))
            return np.asarray(np.cos(phase) + np.sign(self.n - 2 * numbers) * np.sin(phase))
        wave = np.cos if self.walls.signs[0] > 0 else np.sin
        return wave(np.multiply.outer(positions + self.walls.offset, self.angles(numbers)))

    def norms(self, numbers: Array) -> Array:
        """The weighted sum of squares of each mode."""
        if self.walls.periodic:
            return np.full(numbers.shape, float(self.n))
        return np.where((numbers + self.walls.shift) % self.intervals == 0, 1.0, 0.5) * self.intervals

    def slowest(self, count: int) -> Array:
        """The numbers of the `count` slowest modes, slowest first."""
        rank = np.arange(min(count, self.mode_count))
        if self.walls.periodic:
            return np.where(rank % 2, (rank + 1) // 2, -(rank // 2) % self.n)
        return np.asarray(rank + self.free.start)

    def speed_rank(self, numbers: Array) -> Array:
        """Where these modes stand in `slowest`."""
        if self.walls.periodic:
            return np.asarray(np.where(2 * numbers <= self.n, np.maximum(2 * numbers - 1, 0), 2 * (self.n - numbers)))
        return np.asarray(numbers - self.free.start)

    def transform(self, u: Array, axis: int, inverse: bool = False) -> Array:
        """Each mode's amplitude times its norm, or the way back; real and of the same shape either way."""
        if self.walls.periodic:
            spectrum = scipy.fft.fft(u, axis=axis, norm="forward" if inverse else "backward")
            return np.asarray(spectrum.real - spectrum.imag)
        free = (slice(None),) * (axis % u.ndim) + (self.free,)
        result = np.zeros_like(u)
        if self.mode_count:
            function = getattr(scipy.fft, "i" * inverse + self.walls.transform)
            np.multiply(function(u[free], self.walls.type, axis=axis), 2 if inverse else 0.5, result[free])
        return result
