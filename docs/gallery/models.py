"""How four kinds of fractional diffusion spread from one release, beside ordinary diffusion."""

import matplotlib.pyplot as plt

import fastfrac as ff


def main(picture="models.png", cells=2**12):
    walls, line = ff.Grid(cells, (-6, 6), "absorbing"), ff.Grid(4 * cells, (-96, 96), "periodic")

    def released(grid, alpha, time_order=1, scheme="centered", **model):
        A = ff.FractionalDiffusion(grid, alpha, 0.5, scheme, **model)
        return grid.x, ff.solve(A, grid.point(0), 2, time_order=time_order).final

    models = {
        "long jumps: alpha=1.4": released(walls, 1.4),
        "skewed jumps: skew=0.8": released(line, 1.4, scheme="spectral", skew=0.8),
        'lost outside: exterior="zero"': released(walls, 1.4, exterior="zero"),
        "long rests: time_order=0.5": released(walls, 2, time_order=0.5),
    }
    figure, panels = plt.subplots(2, 4, figsize=(11, 4.6), sharex=True, sharey="row", layout="constrained")
    for pair, (title, curve) in zip(panels.T, models.items(), strict=True):
        for axes in pair:
            axes.plot(*released(walls, 2), color="0.6", linestyle="--", label="ordinary")
            axes.plot(*curve, color="C0")
        pair[0].set(title=title)
        pair[1].set(xlabel="x", xlim=(-6, 6), yscale="log", ylim=(3e-4, 1))
    panels[1, 2].plot(*models["long jumps: alpha=1.4"], color="C1", linewidth=0.8, label="reflected")
    panels[1, 2].legend(loc="lower center", frameon=False)
    panels[0, 0].set(ylabel="u at t = 2")
    panels[1, 0].set(ylabel="the same, logarithmic")
    figure.savefig(picture)
    return models


if __name__ == "__main__":
    main()
