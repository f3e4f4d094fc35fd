"""A plume in an aquifer with a fast layer between two slow ones, under ordinary and under fractional dispersion."""

import matplotlib.pyplot as plt
import numpy as np

import fastfrac as ff


def in_the_gravel(y):
    return abs(y - 5) < 1.5


def main(picture="aquifer.png", cells=(240, 80), t_end=16):
    grid = ff.Grid(cells, bounds=[(0, 30), (0, 10)])
    spill = {"x-": lambda t, x, y: (t < 2) * (abs(y - 5.5) < 2.5)}
    figure, panels = plt.subplots(2, 1, figsize=(8, 5.4), sharex=True, layout="constrained")
    for axes, alpha in zip(panels, (2, 1.6), strict=True):
        A = ff.FractionalDiffusion(
            grid,
            alpha,
            sigma=lambda x, y: np.where(in_the_gravel(y), 0.3, 0.05),
            scheme="centered",
            drift=(lambda x, y: np.where(in_the_gravel(y), 1.0, 0.15), 0),
            outlets=["x+"],
        )
        run = ff.solve(A, 0, t_end, inflow=spill, rtol=1e-3)
        image = axes.imshow(
            run.final.T.clip(1e-3), origin="lower", extent=np.ravel(grid.bounds), norm="log", vmin=1e-3, vmax=1
        )
        axes.hlines([3.5, 6.5], 0, 30, "white", "dotted")
        axes.set(ylabel="y", title=f"α = {alpha}, t = {t_end}")
    axes.set(xlabel="x")
    figure.colorbar(image, ax=panels, label="concentration")
    figure.savefig(picture)
    return run


if __name__ == "__main__":
    main()
