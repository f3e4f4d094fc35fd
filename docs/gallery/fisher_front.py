"""An invasion front: steady under ordinary diffusion, accelerating under fractional diffusion."""

import matplotlib.pyplot as plt
import numpy as np

import fastfrac as ff


def main(picture="fisher_front.png", cells=2**14):
    grid, times = ff.Grid(cells, bounds=(0, 1000)), np.linspace(0, 12, 25)
    figure, (profiles, fronts) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    positions = {}
    for alpha, colour in ((2, "C0"), (1.8, "C1")):
        A = ff.FractionalDiffusion(grid, alpha, scheme="centered")
        run = ff.solve(A, lambda x: np.exp(-(x**2) / 4), 12, reaction=lambda t, u: u * (1 - u), t_eval=times)
        positions[alpha] = grid.x[np.argmax(run.u < 0.25, axis=1)]
        profiles.plot(grid.x, run.u[8::4].T, color=colour)
        fronts.plot(times, positions[alpha], color=colour, label=f"α = {alpha}")
    profiles.set(xlim=(0, 120), xlabel="x", ylabel="u", title="Profiles at t = 4, 6, …, 12")
    fronts.set(xlabel="t", ylabel="x where u = 1/4", title="Position of the front")
    fronts.legend()
    figure.savefig(picture)
    return positions


if __name__ == "__main__":
    main()
