"""What a cross-validation found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    what: str
    error: float
    tolerance: float

    @property
    def ok(self) -> bool:
        return bool(self.error <= self.tolerance)


@dataclass(frozen=True, repr=False)
class Report:
    """`max_error` and `tolerance` are those of the comparison that came closest to failing."""

    check: str  # "dense" or "stencil"
    points: int
    route: str
    comparisons: tuple[Comparison, ...]

    @property
    def ok(self) -> bool:
        return all(comparison.ok for comparison in self.comparisons)

    @property
    def max_error(self) -> float:
        return self._worst.error

    @property
    def tolerance(self) -> float:
        return self._worst.tolerance

    @property
    def _worst(self) -> Comparison:
        return max(self.comparisons, key=lambda c: (not c.ok, c.error / (c.tolerance or 1)))

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = "ok" if self.ok else "MISMATCH"
        against = "a dense solve"
        if self.check != "dense":
            against = "rows of the stencil, as a dense solve is too large"
        lines = [f"{verdict}: the {self.route} route on {self.points} points against {against}"]
        for c in self.comparisons:
            sign = "<=" if c.ok else ">"
            lines.append(f"  {c.what}: error {c.error:.2e} {sign} tolerance {c.tolerance:.2e}")
        return "\n".join(lines)
