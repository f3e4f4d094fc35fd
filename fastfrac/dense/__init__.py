"""The operator as a matrix, built from stencils and reflections.

Nothing here uses a fast transform or a scheme's symbol, so it can check both.
"""

from ..runtime.types import Array
from ..runtime.underflow import ignoring_underflow
from ..space.operator import operator_of
from .assembly import assemble

__all__ = ["matrix"]


@ignoring_underflow
def matrix(A: object) -> Array:
    """A as a square array that acts on ``u.ravel()``, built from the scheme's stencil.

    Parameters
    ----------
    A : FractionalDiffusion
        The operator. Its matrix takes 8 bytes times the square of the number of points.

    Returns
    -------
    ndarray
        A node on an absorbing wall has a row and a column of zeros.

    Examples
    --------
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(3, bounds=(0, 3)), alpha=2)
    >>> ff.dense.matrix(A).round(12) + 0
    array([[-1.,  1.,  0.],
           [ 1., -2.,  1.],
           [ 0.,  1., -1.]])
    """
    return assemble(operator_of(A))
