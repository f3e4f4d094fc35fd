"""Checking a solution on a large grid by the amplitudes of single waves, which obey scalar equations."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..diffusion import FractionalDiffusion
from ..grid import Grid
from ..runtime.types import Array
from ..stepping.problem.job import Job
from ..stepping.problem.problem import Source
from ..stepping.problem.separable import Separable
from ..stepping.problem.signals import Signals
from ..stepping.runs.launch import launch
from .case import Case
from .linear import Rates
from .plain_steps import Equation, has_a_formula, plain_states
from .probes import Probe
from .tolerances import Tolerances

_MOST_PLAIN_STEPS = 10**4  # a tenth of a second. The fast path may take 10^9 at once, in closed form
_MOST_DENSE_STEPS = 2000  # of the library's stepper, which takes far longer over each
_ATOL_SHARE = 0.1  # of the error that a step of the fast run may make

Projection = Callable[[Array], Array]


def amplitude_errors(case: Case, probes: list[Probe], fast: Array, steps: int, tolerances: Tolerances) -> Array:
    """For each field. Amplitudes have the axes of the species, the batch and the waves."""
    units = np.where(tolerances.scale > 0, tolerances.scale, 1)  # so that one atol suits all fields

    def project(state: Array) -> Array:
        amplitudes = [probe.amplitudes(fields) for probe, fields in zip(probes, state, strict=True)]
        return np.asarray(np.array(amplitudes) / units[..., None])

    rates = np.array([probe.rates - A.decay for A, probe in zip(case.operators, probes, strict=True)])
    if has_a_formula(case.job, case.is_exact) and steps <= _MOST_PLAIN_STEPS:
        expected = _by_a_plain_loop(case, rates, project)
    else:
        # Most waves hold only round-off, which no relative tolerance could meet.
        shares = (tolerances.step_error / units)[tolerances.step_error > 0]
        atol = _ATOL_SHARE * float(shares.min()) if shares.size else None
        job = replace(case.job, atol=atol, backend="dense" if steps <= _MOST_DENSE_STEPS else "scipy")
        expected = _by_a_run_on_one_cell(case, job, rates, project)
    errors = np.abs([project(state) for state in fast] - expected)
    return np.asarray(errors.max(axis=(0, -1)) * units)


def _by_a_plain_loop(case: Case, rates: Array, project: Projection) -> Array:
    u0 = project(case.u0)
    profile = 0.0 if case.profile is None else project(case.profile)

    def source(t: float) -> Array | float:
        if case.problem.has_general_source:
            return project(np.asarray(case.source(t)))
        return case.problem.time_factor(t) * profile

    across_the_batch = rates.reshape(len(rates), *[1] * (u0.ndim - 2), -1)
    equation = Equation(Rates(across_the_batch), lru_cache(1)(source))
    with np.errstate(all="ignore"):
        return plain_states(equation, u0, case.job, case.is_exact)


def _by_a_run_on_one_cell(case: Case, job: Job, rates: Array, project: Projection) -> Array:
    """Each wave of each species is a species of that run."""
    problem = case.problem
    cell = Grid(1, boundary="dirichlet")  # where the three-point Laplacian is -4
    scalars = [FractionalDiffusion(cell, 2, -rate / 4, "centered") for rate in rates.flat]
    batch_shape = case.shape[1 : -case.box.ndim]

    def on_the_cell(state: Array) -> Array:
        return np.moveaxis(project(state), -1, 1).reshape(rates.size, *batch_shape, 1)

    def general_source(t: float, x: Array) -> Array:
        return on_the_cell(np.asarray(case.source(t)))

    source: Source | None = None
    if problem.has_general_source:
        source = general_source
    elif case.profile is not None:
        source = on_the_cell(case.profile)
        if problem.has_changing_source:
            source = Separable(problem.time_factor, source)
    signals = Signals(problem).of_source(job.t_start)
    job = replace(job, source=source, wall_values=None, inflow=None, inlet=None)
    run = launch(scalars, on_the_cell(case.u0), job, signals=lambda _: signals, may_project=False)
    return np.moveaxis(run.all_states().reshape(-1, *rates.shape, *batch_shape), 2, -1)
