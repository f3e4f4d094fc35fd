"""Gray–Scott patterns on a plate, for two orders of diffusion."""

import matplotlib.pyplot as plt
import numpy as np

import fastfrac as ff

FEED, KILL = 0.03, 0.061


def reaction(t, state):
    u, v = state
    growth = u * v * v
    return [FEED * (1 - u) - growth, growth - (FEED + KILL) * v]


def main(picture="gray_scott.png", cells=256, t_end=5000):
    grid = ff.Grid((cells, cells), bounds=(0, cells))
    x, y = grid.coords
    seed = (abs(x - 0.5 * cells) < 7) & (abs(y - 0.45 * cells) < 10)
    figure, panels = plt.subplots(1, 2, figsize=(9.5, 4.3), layout="constrained")
    for axes, alpha in zip(panels, (2, 1.6), strict=True):
        species = [ff.FractionalDiffusion(grid, alpha, sigma, scheme="spectral") for sigma in (0.6, 0.3)]
        run = ff.solve(species, [1 - 0.5 * seed, 0.25 * seed], t_end, reaction=reaction, rtol=1e-4)
        image = axes.imshow(run.final[1].T, origin="lower", extent=np.ravel(grid.bounds), vmin=0, vmax=0.45)
        axes.set(xlabel="x", ylabel="y", title=f"α = {alpha}, t = {t_end}")
    figure.colorbar(image, ax=panels, label="v")
    figure.savefig(picture)
    return run.final


if __name__ == "__main__":
    main()
