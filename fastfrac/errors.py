"""The library's own exception and warning."""

from typing import Any

from numpy.typing import NDArray

_State = NDArray[Any]


class SolverError(RuntimeError):
    """A run could not go on: the solution blows up, or the reaction is too stiff.

    Parameters
    ----------
    message : str
        What went wrong, and what to try.
    t : float
        The time that the run reached. It is kept as an attribute.
    u : ndarray
        The last good state, at that time. It is kept as an attribute.

    Examples
    --------
    The solution of u' = u^2 from u = 1 is infinite at t = 1.

    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(8), alpha=2)
    >>> try:
    ...     ff.solve(A, 1.0, t_end=2, reaction=lambda t, u: u**2)
    ... except ff.SolverError as error:
    ...     print(f"{error.t:.3f}")
    1.000
    """

    def __init__(self, message: str, t: float, u: _State) -> None:
        super().__init__(message)
        self.t = t
        self.u = u

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.t, self.u)


class AccuracyWarning(UserWarning):
    """A result was computed, but there is reason to doubt it. The message names the cause and the remedy.

    Examples
    --------
    To be sure that no doubtful result gets through, turn the warning into an error.

    >>> import warnings
    >>> import fastfrac as ff
    >>> A = ff.FractionalDiffusion(ff.Grid(8), alpha=2)
    >>> with warnings.catch_warnings(action="error", category=ff.AccuracyWarning):
    ...     ff.solve(A, 1.0, t_end=1, dt=0.1, reaction=lambda t, u: -30 * u)
    Traceback (most recent call last):
    fastfrac.errors.AccuracyWarning: dt=0.1 is too long for the reaction, ...
    """
