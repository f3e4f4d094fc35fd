"""A forward and a backward pass through one implicit step, under PyTorch and JAX."""

import math
from typing import Any

import numpy as np

import fastfrac as ff

from . import report
from .report import duration, ratio, size
from .timing import check_equal, race

_TAU = 1e-3
_CASES = [((), (2**16,)), ((), (512, 512)), ((64,), (128, 128)), ((), (256,))]  # the batch, and the grid


def _under_pytorch(A: ff.FractionalDiffusion, u: Any, factors: Any) -> dict[str, float]:
    import torch
    import torch_dct

    there, back = (torch_dct.dct, torch_dct.idct) if A.grid.ndim == 1 else (torch_dct.dct_2d, torch_dct.idct_2d)
    table = torch.from_numpy(factors)
    weights = torch.from_numpy(u)
    given = weights.clone().requires_grad_()
    steps = {"ours": lambda u: ff.functional.resolvent(A, u, _TAU), "theirs": lambda u: back(there(u) * table)}
    jobs = {name: lambda step=step: torch.autograd.grad(step(given), given, weights)[0] for name, step in steps.items()}
    check_equal("PyTorch", *(job().numpy() for job in jobs.values()), 100 * np.finfo(u.dtype).eps)
    return race(jobs, 1.5)


def _under_jax(A: ff.FractionalDiffusion, u: Any, factors: Any) -> dict[str, float]:
    import jax
    from jax.scipy.fft import dctn, idctn

    jax.config.update("jax_enable_x64", True)
    axes = tuple(range(u.ndim - A.grid.ndim, u.ndim))
    given = jax.numpy.asarray(u)

    def both_passes(step: Any) -> Any:
        def passes(u: Any, weights: Any) -> Any:
            result, backward = jax.vjp(step, u)
            return result, *backward(weights)

        compiled = jax.jit(passes)
        return lambda: jax.block_until_ready(compiled(given, given))

    jobs = {
        "ours": both_passes(lambda u: ff.functional.resolvent(A, u, _TAU)),
        "theirs": both_passes(lambda u: idctn(dctn(u, axes=axes) * factors, axes=axes)),
    }
    check_equal("JAX", *(np.array(job()) for job in jobs.values()), 100 * np.finfo(u.dtype).eps)
    return race(jobs, 1.5)


def steps() -> None:
    rows = []
    for batch, shape in _CASES:
        A = ff.FractionalDiffusion(ff.Grid(shape), 1.5, scheme="centered")
        for dtype in ("float32", "float64"):
            u = np.random.default_rng(0).standard_normal(batch + shape).astype(dtype)
            factors = (1 / (1 - _TAU * A.eigenvalues)).astype(dtype)
            rows.append([f"{math.prod(batch)} of {size(shape)}" if batch else size(shape), dtype])
            for times in (_under_pytorch(A, u, factors), _under_jax(A, u, factors)):
                rows[-1] += [duration(times["ours"]), ratio(times["theirs"] / times["ours"])]
    header = ["cells", "precision", "PyTorch", "over torch-dct", "JAX", "over `jax.scipy.fft`"]
    report.publish("gradients", report.table(header, rows))
