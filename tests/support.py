"""Shared by the tests."""

import subprocess
import sys
import textwrap

import numpy as np

import fastfrac as ff
from fastfrac.space import schemes
from fastfrac.stepping import methods

BOUNDARIES = ["neumann", "dirichlet", "neumann-dirichlet", "dirichlet-neumann", "periodic"]
CENTERINGS = ["cell", "node"]
SCHEMES = list(schemes.SCHEMES)
FORMS = ["isotropic", "directional"]
METHODS = list(methods.METHODS)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def gap(a, b):
    return float(np.abs(np.subtract(a, b)).max())


def operator(shape=32, alpha=1.5, sigma=1.0, scheme="grunwald", form="isotropic", **grid):
    return ff.FractionalDiffusion(ff.Grid(shape, **grid), alpha, sigma, scheme, form)


def rough_step(A):
    """A step short enough that every mode keeps a factor of its own, far from both 0 and 1."""
    return min(A.grid.spacing) ** A.alpha


def python(code, *arguments):
    """The output of `code` in a fresh interpreter."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
