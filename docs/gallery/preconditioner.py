"""fastfrac as a backend: the steady state of u_t = A u - decay(x) u + f, by SciPy's conjugate gradients."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import aslinearoperator, cg

import fastfrac as ff


def main(picture="preconditioner.png", cells=2**12):
    grid = ff.Grid(cells)
    A = ff.FractionalDiffusion(grid, alpha=1.5, sigma=0.01, scheme="centered")
    decay, source = 1 + 20 * (abs(grid.x - 0.65) < 0.1), np.exp(-200 * (grid.x - 0.3) ** 2)
    system = aslinearoperator(diags(decay.astype(float))) - A.as_linear_operator()
    # The exact inverse for a uniform decay rate is a good guess at the true one.
    guess = A.function(lambda eigenvalues: 1 / (decay.mean() - eigenvalues)).as_linear_operator()

    figure, (profile, history) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    residuals = {"plain": [], "preconditioned": []}
    for (name, seen), M in zip(residuals.items(), (None, guess), strict=True):

        def record(u, seen=seen):
            seen.append(np.linalg.norm(system @ u - source) / np.linalg.norm(source))

        u, _ = cg(system, source, rtol=1e-9, M=M, callback=record)
        history.loglog(np.arange(len(seen)) + 1, seen, label=f"{name}: {len(seen)} iterations")
    profile.plot(grid.x, u)
    profile.axvspan(0.55, 0.75, color="0.9", label="fast decay")
    profile.set(xlabel="x", ylabel="u", title="Steady state")
    history.set(xlabel="iteration", ylabel="relative residual", title="Conjugate gradients")
    profile.legend()
    history.legend()
    figure.savefig(picture)
    return residuals


if __name__ == "__main__":
    main()
