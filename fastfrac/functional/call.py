"""One call: a function of an operator, and the three numbers that may carry gradients."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime import checks
from ..space.media import Strength
from ..space.operator import Operator
from ..space.schemes import SCHEMES

_PAST_TWO = 0.01  # by which an alpha that is an array may pass 2, as it does when its gradient is checked there


@dataclass(frozen=True)
class Function:
    """Of an eigenvalue and a time. Its slopes by those two also get its value."""

    time: str  # the argument's name
    value: Callable[[Any, Any, Any], Any]  # also gets the array library
    by_eigenvalue: Callable[[Any, Any, Any], Any]
    by_time: Callable[[Any, Any, Any], Any]


ITSELF = Function("", lambda rate, t, xp: rate, lambda rate, t, f: 1.0, lambda rate, t, f: 0 * rate)
STEP = Function(
    "tau", lambda rate, t, xp: 1 / (1 - t * rate), lambda rate, t, f: t * f**2, lambda rate, t, f: rate * f**2
)
FLOW = Function("t", lambda rate, t, xp: xp.exp(t * rate), lambda rate, t, f: t * f, lambda rate, t, f: rate * f)


def is_a_number(value: object) -> bool:
    """Or None; so nothing that carries a gradient."""
    return isinstance(value, numbers.Number | np.ndarray | None)


@dataclass(frozen=True)
class Call:
    A: Operator
    function: Function
    time: Any
    alpha: Any  # None for the operator's own
    sigma: Any

    @property
    def parameters(self) -> tuple[Any, Any, Any]:
        return self.time, self.alpha, self.sigma

    def with_parameters(self, time: Any, alpha: Any, sigma: Any) -> "Call":
        return Call(self.A, self.function, time, alpha, sigma)

    def check_kinds(self, u: Any) -> None:
        from array_api_compat import array_namespace, is_array_api_obj

        for name, value in zip((self.function.time, "alpha", "sigma"), self.parameters, strict=True):
            if is_a_number(value):
                continue
            if not is_array_api_obj(value) or array_namespace(value) is not array_namespace(u):
                raise TypeError(
                    f"{name} must be a number, or an array of the same library as u; got {type(value).__name__}"
                )
            if value.ndim:
                raise ValueError(f"{name} has shape {tuple(value.shape)}, but must be one number, with no dimensions")
            if array_namespace(value).isdtype(value.dtype, "complex floating"):
                raise TypeError(f"{name} must be real, got {value.dtype}")

    def with_numbers(self) -> "Call":
        """The same with plain numbers, once they are checked. An array that is only traced becomes None."""
        time, alpha, sigma = map(_value, self.parameters)
        if time is not None or is_a_number(self.time):
            time = checks.real(self.function.time, time, least=0)
        if alpha is not None or sigma is not None:
            alpha = None if alpha is None else checks.real("alpha", alpha)
            sigma = None if sigma is None else checks.real("sigma", sigma, least=0)
            is_near_two = alpha is not None and not is_a_number(self.alpha) and 2 < alpha < 2 + _PAST_TWO
            replaced(self.A, 2.0 if is_near_two else alpha, sigma).check()
        return self.with_parameters(time, alpha, sigma)

    def is_in_range(self) -> Any:
        """For values that cannot be looked at, and so cannot be refused."""
        is_valid = True
        for value in (self.time, self.sigma):
            is_valid = is_valid if is_a_number(value) else (value >= 0) & is_valid
        if not is_a_number(self.alpha):
            is_valid = (self.alpha > SCHEMES[self.A.scheme].alpha_above) & (self.alpha < 2 + _PAST_TWO) & is_valid
        return is_valid


def replaced(A: Operator, alpha: float | None, sigma: float | None) -> Operator:
    return replace(
        A, alpha=A.alpha if alpha is None else alpha, strength=A.strength if sigma is None else Strength(sigma)
    )


def _value(parameter: Any) -> Any:
    if is_a_number(parameter):
        return parameter
    try:
        return float(parameter.detach() if hasattr(parameter, "detach") else parameter)
    except Exception:  # each library has its own error for a traced value
        return None
