"""Plain time loops, written from the formulas in docs/method.md. They use no stepper."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..runtime import memory
from ..runtime.types import Array
from ..space.functions import ImplicitStep
from ..stepping.algebra.scalar.mittag_leffler import MittagLeffler
from ..stepping.problem.job import Job
from ..stepping.problem.schedule import Schedule
from .linear import Linear

Step = Callable[[float, float, Array], Array]  # from the start, the end and the state at the start


@dataclass(frozen=True)
class Equation:
    """u' = A u + source(t) + walls(t) + reaction(t, u)"""

    A: Linear
    source: Callable[[float], Array | float]
    walls: Callable[[float], Array | float] = lambda t: 0.0
    reaction: Callable[[float, Array], Array] | None = None

    def f(self, t: float) -> Array | float:
        return self.source(t) + self.walls(t)

    def r(self, t: float, u: Array) -> Array | float:
        return 0.0 if self.reaction is None else self.reaction(t, u)


def implicit_euler(equation: Equation, dt: float) -> Step:
    solve = equation.A.function(ImplicitStep(dt))

    def step(t: float, end: float, u: Array) -> Array:
        return solve(u + dt * (equation.f(end) + equation.r(t, u)))

    return step


def duhamel_trapezoid(equation: Equation, dt: float) -> Step:
    solve = equation.A.function(ImplicitStep(dt))

    def step(t: float, end: float, u: Array) -> Array:
        solved = solve(u + dt / 2 * (equation.f(t) + equation.walls(end)))
        return solved + dt / 2 * equation.source(end)

    return step


def crank_nicolson(equation: Equation, dt: float) -> Step:
    """Half an implicit step reaches the mean of the old state and the new."""
    solve = equation.A.function(ImplicitStep(dt / 2))

    def step(t: float, end: float, u: Array) -> Array:
        first = equation.f(t) + equation.r(t, u)
        last = equation.f(end)
        if equation.reaction is not None:
            predicted = 2 * solve(u + dt / 2 * first) - u
            last = last + equation.r(end, predicted)
        mean = solve(u + dt / 4 * (first + last))
        return np.asarray(2 * mean - u)

    return step


def krogstad(equation: Equation, dt: float) -> Step:
    """One step, from the method's tableau."""
    wanted = [(k, dt / 2) for k in range(3)] + [(k, dt) for k in range(4)]
    half0, half1, half2, phi0, phi1, phi2, phi3 = equation.A.phis(wanted)

    def step(t: float, end: float, u: Array) -> Array:
        n1 = equation.f(t) + equation.r(t, u) + np.zeros_like(u)
        n2 = n3 = equation.f(t + dt / 2)
        n4 = equation.f(end)
        euler = phi0(u) + dt * phi1(n1)
        if equation.reaction is not None:
            stage = half0(u) + dt / 2 * half1(n1)
            n2 = n2 + equation.r(t + dt / 2, stage)
            n3 = n3 + equation.r(t + dt / 2, stage + dt * half2(n2 - n1))
            n4 = n4 + equation.r(end, euler + 2 * dt * phi2(n3 - n1))
        return euler + dt * phi2(-3 * n1 + 2 * n2 + 2 * n3 - n4) + 4 * dt * phi3(n1 - n2 - n3 + n4)

    return step


_METHODS = {
    "implicit-euler": implicit_euler,
    "duhamel-trapezoid": duhamel_trapezoid,
    "crank-nicolson": crank_nicolson,
    "exponential": krogstad,
}


def has_a_formula(job: Job, is_exact: bool) -> bool:
    """Adaptive steps have none here, and neither has storage, or a method that was added to METHODS alone."""
    return is_exact or (job.dt is not None and job.method in _METHODS and not job.has_storage)


def plain_states(equation: Equation, u0: Array, job: Job, is_exact: bool) -> Array:
    """The states at the output times."""
    times = np.clip(job.schedule.outputs, job.t_start, job.t_end).tolist()
    if is_exact:
        return np.array([_exact(equation, u0, job, t) for t in times])
    if job.time_order < 1:
        return _caputo_steps(equation, u0, job, times)
    return _fixed_steps(equation, u0, job, times)


def _exact(equation: Equation, u0: Array, job: Job, t: float) -> Array:
    """For a constant forcing and no reaction."""
    if t == job.t_start:
        return u0
    f = equation.f(job.t_start) + np.zeros_like(u0)
    tau = (t - job.t_start) ** job.time_order
    if job.time_order == 1:
        of_u0, of_f = equation.A.phis([(0, tau), (1, tau)])
    else:
        factors = MittagLeffler(job.time_order)
        of_u0 = equation.A.function(lambda rates: factors(tau * rates, 1.0)[0])
        of_f = equation.A.function(lambda rates: factors(tau * rates, 1.0)[1])
    return np.asarray(of_u0(u0) + tau * of_f(f))


def _fixed_steps(equation: Equation, u: Array, job: Job, times: list[float]) -> Array:
    """A time between two steps is reached by a shorter step, which the run does not go on from."""
    schedule = job.schedule
    method = _METHODS[str(job.method)]
    whole_step = cache(lambda: method(equation, schedule.step))
    shorter_step = lru_cache(1)(lambda dt: method(equation, dt))
    states = []
    n = 0
    for t in times:
        count, rest = schedule.locate(t)
        while n < count:
            u = whole_step()(_time(schedule, n), _time(schedule, n + 1), u)
            n += 1
        states.append(shorter_step(rest)(_time(schedule, n), t, u) if rest else u)
    return np.array(states)


def _caputo_steps(equation: Equation, u0: Array, job: Job, times: list[float]) -> Array:
    """The sum over k of g_k (u_(n-k) - u_0) is dt^beta (theta F_n + (1 - theta) F_(n-1)).

    F is A u + f + r. Implicit Euler has theta = 1, and takes r from the step before. Crank–Nicolson
    has theta = 1 - beta / 2, extrapolates r, and moves half of F_0 into F_1 and drops the rest.
    """
    schedule = job.schedule
    steps = schedule.steps_to(times[-1])
    memory.require(u0.nbytes * steps, f"the whole history of {steps} steps", "use a longer dt")
    is_second_order = job.method == "crank-nicolson"
    beta = job.time_order
    theta = 1 - beta / 2 if is_second_order else 1.0
    tau = schedule.step**beta
    g = np.cumprod(1 - (beta + 1) / np.arange(1, steps + 1))  # g_1, g_2, ...
    solve = equation.A.function(ImplicitStep(theta * tau))
    A = equation.A.function(np.asarray) if is_second_order else np.zeros_like

    changes = np.zeros((steps + 1, *u0.shape), u0.dtype)  # u_n - u_0
    u = u0
    F: Array | float = 0.0
    earlier_r: Array | float = 0.0
    for n in range(1, steps + 1):
        r = equation.r(_time(schedule, n - 1), u)
        explicit = equation.f(_time(schedule, n)) + r  # F_n without A u_n
        if is_second_order and n == 1:
            explicit = explicit + (A(u0) + equation.f(schedule.start) + r) / 2
        elif is_second_order:
            explicit = explicit + (r - earlier_r)
        history = np.tensordot(g[:n][::-1].copy(), changes[:n], 1)
        u = solve(u0 - history + tau * (theta * explicit + (1 - theta) * F))
        changes[n] = u - u0
        F = A(u) + explicit
        earlier_r = r

    def interpolated(count: int, rest: float) -> Array:
        slope = (changes[count + 1] - changes[count]) / schedule.step if rest else 0
        return np.asarray(u0 + changes[count] + rest * slope)

    return np.array([interpolated(*schedule.locate(t)) for t in times])


def _time(schedule: Schedule, n: int) -> float:
    return min(schedule.start + n * schedule.step, schedule.end)
