"""Time methods for u' = A u + N(t, u), where N is the source plus the reaction. Each is one entry of METHODS."""

from . import rosenbrock
from .base import Method
from .implicit import CRANK_NICOLSON, DUHAMEL_TRAPEZOID, IMPLICIT_EULER
from .krogstad import KROGSTAD

METHODS = {
    "implicit-euler": IMPLICIT_EULER,
    "duhamel-trapezoid": DUHAMEL_TRAPEZOID,
    "crank-nicolson": CRANK_NICOLSON,
    "exponential": KROGSTAD,
}


def method_names() -> list[str]:
    """The Rosenbrock method has a stepper of its own. It reads the forcing as the exponential one does."""
    return [*METHODS, rosenbrock.NAME]


__all__ = ["KROGSTAD", "METHODS", "Method", "method_names"]
