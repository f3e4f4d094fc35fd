"""Keeping adaptive steps between the edges of the forcing, where it jumps or has a corner."""

from ....runtime.types import Array, Json
from ...problem.pulses.timeline import Timeline
from .forcing import Forcing
from .trajectory import Point

_STRETCH = 1 + 1e-9  # a step that ends so near an edge lands on it


class Segments:
    def __init__(self, timeline: Timeline, forcing: Forcing) -> None:
        self.timeline = timeline
        self.current = timeline.segment(timeline.start)
        self._forcing = forcing
        self._found: list[float] = []  # edges that the steps came upon

    def fit(self, start: Point, dt: float) -> tuple[float, float]:
        """The length and the end of a step of at most `dt`. The forcing is read within its segment from now on."""
        segment = self.timeline.segment(start.t)
        if segment.first != self.current.first:
            start.forcing_known = False  # it was read on the other side of the edge
        self.current = segment
        self._forcing.window = segment.first, segment.last
        if start.t + dt * _STRETCH >= segment.stop:
            return segment.stop - start.t, segment.stop
        return dt, start.t + dt

    def add_edges(self, times: list[float]) -> bool:
        """Returns whether any is new."""
        new = self.timeline.add_edges(times)
        self._found += new
        return bool(new)

    def save(self, numbers: Json, fields: dict[str, Array]) -> None:
        numbers["edges"] = [t for t in self._found if t >= self.current.start]

    def restore(self, numbers: Json, fields: dict[str, Array]) -> None:
        self._found = self.timeline.add_edges(numbers.get("edges", []))
