"""The operator as a matrix, built from stencils and reflections.

Nothing here uses a fast transform or a scheme's symbol, so it can check both.
"""

from .assembly import matrix

__all__ = ["matrix"]
