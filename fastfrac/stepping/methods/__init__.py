"""Time methods for u' = A u + N(t, u), where N is the source plus the reaction. Each is one entry of METHODS."""

from .base import Method
from .implicit import CRANK_NICOLSON, DUHAMEL_TRAPEZOID, IMPLICIT_EULER
from .krogstad import KROGSTAD

METHODS = {
    "implicit-euler": IMPLICIT_EULER,
    "duhamel-trapezoid": DUHAMEL_TRAPEZOID,
    "crank-nicolson": CRANK_NICOLSON,
    "exponential": KROGSTAD,
}

__all__ = ["KROGSTAD", "METHODS", "Method"]
