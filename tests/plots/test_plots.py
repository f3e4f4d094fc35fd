import numpy as np
import pytest
from PIL import Image
from support import noise, operator

import fastfrac as ff


def spiky(shape):
    u = np.zeros((1, *shape))
    u[(0, *(n // 3 for n in shape))], u[(0, *(n // 3 for n in shape[:-1]), -1)] = 7, -5
    return ff.Solution(np.array([1.0]), u, ff.Grid(shape))


def test_long_profiles_keep_their_spikes(tmp_path):
    (axes,) = spiky((2**22 + 1,)).plot(tmp_path / "u.png").axes
    x, u = axes.lines[0].get_data()
    assert len(x) <= 4096 and (u.min(), u.max()) == (-5, 7)
    assert x[u.argmax()] == pytest.approx(1 / 3, abs=3e-4)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.lines[0].get_label()) == ("x", "u", "t = 1")


@pytest.mark.parametrize(("shape", "panels"), [((1500, 1100), 1), ((30, 300, 20), 3)])
def test_images_keep_their_spikes(tmp_path, shape, panels):
    figure = spiky(shape).plot(tmp_path / "u.png")
    images = [axes.images[0].get_array() for axes in figure.axes if axes.images]
    assert len(images) == panels and all(image.max() == 7 and max(image.shape) <= 256 for image in images)
    assert images[-1].min() == -5
    assert figure.axes[0].get_window_extent().width > 256


def test_species_and_parts_get_a_row_each(tmp_path):
    run = ff.solve([operator(8)] * 2, noise((2, 8)) + 0j, 1, t_eval=np.linspace(0, 1, 30))
    figure = run.plot(tmp_path / "u.svg")
    assert [axes.get_ylabel() for axes in figure.axes] == ["Re u[0]", "Im u[0]", "Re u[1]", "Im u[1]"]
    assert [line.get_label() for line in figure.axes[0].lines[::9]] == ["t = 0", "t = 1"]


@pytest.mark.parametrize("shape", [(16,), (8, 6), (4, 5, 6)])
def test_an_animation(shape, tmp_path):
    A = ff.FractionalDiffusion(ff.Grid(shape), 1.5, scheme="centered")
    run = ff.solve(A, A.grid.point(*[0.3] * len(shape)), 0.1, t_eval=[0, 0.01, 0.1])
    axes = run.plot(tmp_path / "run.gif").axes[0]
    assert (axes.images[0].get_clim() if axes.images else axes.get_ylim())[1] >= run.u.max()
    with Image.open(tmp_path / "run.gif") as picture:
        assert picture.n_frames == 3


def test_an_animation_by_command(command):
    line = "solve --alpha 1.5 --scheme centered --cells 32 --initial 2*point(0.3) --t-end 0.1 --plot u.gif"
    assert "--snapshots" in command.error(f"{line} -o u.npz")
    assert command.summary(f"{line} --snapshots 4")["mass"] == pytest.approx(2)
    with Image.open("u.gif") as picture:
        assert picture.n_frames == 4
