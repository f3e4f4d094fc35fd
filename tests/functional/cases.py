"""Every kind of diagonal operator, with the matrix that it must act as."""

import itertools

import numpy as np
import scipy.linalg
from support import BOUNDARIES, CENTERINGS, SCHEMES

import fastfrac as ff

F = ff.FractionalDiffusion
LINES = {
    f"{boundary}-{centering}-{scheme}": F(
        ff.Grid(5 + index % 2, (0, 3), boundary, centering), 1.5, 0.7, scheme, decay=0.1
    )
    for index, (boundary, centering, scheme) in enumerate(itertools.product(BOUNDARIES, CENTERINGS, SCHEMES))
}
RING = ff.Grid((4, 5), (0, 3), "periodic")
OTHERS = {
    "isotropic": F(ff.Grid((4, 3), (0, 3)), 1.5, 0.7, "centered"),
    "ordinary": F(ff.Grid((4, 3), (0, 3), ["neumann", "periodic"]), 2, 0.7, "spectral"),
    "below 1": F(ff.Grid((4, 3), (0, 3), ["neumann-dirichlet", "neumann"], "node"), 0.6, 0.7, "grunwald"),
    "volume": F(
        ff.Grid((3, 4, 2), (0, 3), ["dirichlet", "periodic", "dirichlet-neumann"]), 1.2, (1, 2, 0.5), "centered"
    ),
    "drift": F(ff.Grid((3, 4), (0, 3), ["dirichlet", "periodic"], "node"), 1.5, 0.7, "grunwald", drift=(0, 0.4)),
    "skew": F(RING, 1.5, 0.7, "spectral", "directional", drift=(0.3, -0.2), skew=(0.5, -1)),
    "skew at 2": F(ff.Grid(6, (0, 3), "periodic"), 2, 0.7, "weighted-grunwald", skew=0.5),
    "one cell": F(ff.Grid(1, (0, 3), "dirichlet"), 1.5, 0.7, "centered"),
    "two nodes": F(ff.Grid(2, (0, 3), "neumann", "node"), 1.5, 0.7, "centered"),
}
OPERATORS = LINES | OTHERS
FUNCTIONS = {
    "apply": lambda A, u, t, **others: ff.functional.apply(A, u, **others),
    "resolvent": ff.functional.resolvent,
    "propagator": ff.functional.propagator,
}


def by_matrices(name, A, u, t):
    matrix = ff.dense.matrix(A)
    is_free = np.diag(matrix.any(axis=0))
    if name != "apply":
        matrix = (
            np.linalg.inv(np.eye(len(matrix)) - t * matrix) if name == "resolvent" else scipy.linalg.expm(t * matrix)
        )
    return (u.reshape(-1, len(matrix)) @ (matrix @ is_free).T).reshape(u.shape)
