"""Error against run time, for each of fastfrac's schemes."""

from functools import partial

import numpy as np

import fastfrac as ff
from fastfrac import paper

from . import report
from .timing import race


def schemes() -> None:
    picture = report.figure(2)
    pairs = [
        ("grunwald", "implicit-euler"),
        ("weighted-grunwald", "crank-nicolson"),
        ("centered", "crank-nicolson"),
        ("spectral", "exponential"),
    ]
    titles = "No source (the paper's first problem)", "A source that changes (the second)"
    for axes, example, title in zip(picture.subplots(1, 2), (paper.FIRST, paper.SECOND), titles, strict=True):
        for scheme, method in pairs:
            points = []
            for n in (4**power for power in range(2, 7 if example.forced else 11)):
                A = ff.FractionalDiffusion(ff.Grid(n), example.alpha, example.sigma, scheme)
                job = partial(ff.solve, A, example.initial(A.grid.x), 1, dt=1 / n, method=method, source=example.source)
                some = slice(None, None, n // 512 + 1)
                error = np.abs(job().final[some] - example.exact(A.grid.x[some])).max()
                points.append((race({"job": job}, 0.1)["job"], max(error, 1e-17)))
            axes.loglog(*zip(*points, strict=True), ".-", label=f"{scheme}, {method}")
        axes.set(xlabel="run time (s)", ylabel="largest error at t = 1", title=title)
        axes.tick_params(which="minor", labelbottom=False)
    picture.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    report.save(picture, "schemes")
