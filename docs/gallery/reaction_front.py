"""A + B → C at a rate of a million, under ordinary and under fractional diffusion."""

import matplotlib.pyplot as plt
import numpy as np

import fastfrac as ff


def binding(t, u):
    return np.multiply.outer([-1, -1, 1], 1e6 * u[0] * u[1])


def main(picture="reaction_front.png", cells=2048):
    grid = ff.Grid(cells, bounds=(-5, 5))
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
    finals = {}
    for alpha, panel in zip((2, 1.4), panels, strict=True):
        species = [ff.FractionalDiffusion(grid, alpha, sigma, scheme="centered") for sigma in (0.5, 0.5, 0.01)]
        run = ff.solve(species, [grid.x < 0, 0.5 * (grid.x > 0), 0], t_end=1, reaction=binding, rtol=1e-4)
        finals[alpha] = run.final
        panel.plot(grid.x, run.final.T, label=["A", "B", "C"])
        panel.set(xlabel="x", title=f"α = {alpha}, t = 1")
    panels[0].set_ylabel("concentration")
    panels[0].legend()
    figure.savefig(picture)
    return grid.x, finals


if __name__ == "__main__":
    main()
