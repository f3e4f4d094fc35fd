import pickle

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, noise

import fastfrac as ff

# Smooth functions on (0, 1) that obey each pair of walls, and so are their own continuation.
WAVES = {
    "neumann": lambda x: 1 + np.cos(2 * np.pi * x) - np.cos(3 * np.pi * x),
    "dirichlet": lambda x: np.sin(np.pi * x) + np.sin(4 * np.pi * x),
    "neumann-dirichlet": lambda x: np.cos(0.5 * np.pi * x) + np.cos(3.5 * np.pi * x),
    "dirichlet-neumann": lambda x: np.sin(0.5 * np.pi * x) - np.sin(1.5 * np.pi * x),
    "periodic": lambda x: 2 + np.sin(2 * np.pi * x) + np.cos(6 * np.pi * x + 1),
}
every_wall = pytest.mark.parametrize(("boundary", "centering"), [(b, c) for b in BOUNDARIES for c in CENTERINGS])


def test_points():
    assert ff.Grid(4, (1, 3)).x.tolist() == [1.25, 1.75, 2.25, 2.75]
    assert np.array_equal(ff.Grid(50, (0.1, 0.7), centering="node").x, np.linspace(0.1, 0.7, 50))
    assert np.array_equal(ff.Grid(7, (0, 3), "periodic", "node").x, np.linspace(0, 3, 7, endpoint=False))
    box = ff.Grid((2, 3, 4), [(0, 1), (0, 6), (-1, 1)])
    assert box.spacing == (0.5, 2, 0.5)
    assert [c.shape for c in box.coords] == [(2, 1, 1), (1, 3, 1), (1, 1, 4)]
    assert not hasattr(box, "x")


def test_a_huge_grid_costs_nothing_until_its_points_are_used():
    grid = ff.Grid(2**50)
    assert grid.spacing == (2.0**-50,)
    with pytest.raises(MemoryError, match="needs 8 PiB"):
        _ = grid.x


def test_immutable_and_comparable():
    grid = ff.Grid((4, 5), boundary=["periodic", "dirichlet"])
    with pytest.raises(AttributeError, match="immutable"):
        grid.shape = (5, 5)
    with pytest.raises(ValueError, match="read-only"):
        grid.coords[0][0] = 1
    assert {grid: 1}[pickle.loads(pickle.dumps(grid))] == 1
    assert grid != ff.Grid((4, 5))


@every_wall
def test_extend(boundary, centering):
    grid, pad = ff.Grid(9, (0, 1), boundary, centering), 70
    x = grid.x[0] + grid.spacing[0] * np.arange(-pad, 9 + pad)
    assert gap(grid.extend(WAVES[boundary](grid.x), pad), WAVES[boundary](x)) < 1e-13


def test_extend_a_batch_of_boxes():
    u = noise((2, 3, 4))
    mirrored = np.pad(u, [(0, 0), (5, 5), (0, 0)], "symmetric")
    expected = np.pad(mirrored, [(0, 0), (0, 0), (5, 5)], "wrap")
    assert np.array_equal(ff.Grid((3, 4), boundary=["neumann", "periodic"]).extend(u, 5), expected)


@every_wall
@pytest.mark.parametrize("n", [9, 10])
def test_interpolate(boundary, centering, n):
    grid, x = ff.Grid(n, (2, 5), boundary, centering), np.linspace(0, 1, 23)
    assert gap(grid.interpolate(WAVES[boundary]((grid.x - 2) / 3), 2 + 3 * x), WAVES[boundary](x)) < 1e-14
    rough = noise(n)
    assert gap(grid.interpolate(rough, grid.x), grid.extend(rough, 0)) < 2e-14


def test_interpolate_complex_batches_in_a_box():
    names = ["dirichlet", "periodic", "neumann-dirichlet"]
    grid, points = ff.Grid((7, 8, 9), boundary=names), np.random.default_rng(0).random((3, 5, 2))

    def field(*coords):
        return np.multiply.outer(
            [1, 2j], WAVES[names[0]](coords[0]) * WAVES[names[1]](coords[1]) * WAVES[names[2]](coords[2])
        )

    assert gap(grid.interpolate(field(*grid.coords), *points), field(*points)) < 5e-14


def test_integrate():
    nodes = ff.Grid((6, 7), [(0, 2), (1, 4)], centering="node")
    u = noise((3, 6, 7))
    assert gap(nodes.integrate(u), np.trapezoid(np.trapezoid(u, nodes.axes[1]), nodes.axes[0])) < 2e-15
    for centering in CENTERINGS:
        ring = ff.Grid(9, (0, 1), "periodic", centering)
        assert ring.integrate(WAVES["periodic"](ring.x)) == pytest.approx(2, abs=1e-15)
    assert ff.Grid(4, (0, 2)).integrate([1, 2, 3, 4]) == 5


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0,), ValueError, "shape must be at least 1, got 0"),
        ((2.5,), TypeError, "shape must be an integer"),
        ((True,), TypeError, "shape"),
        (((2, 2, 2, 2),), ValueError, "one to three axes"),
        ((4, (1, 1)), ValueError, "low < high"),
        ((4, (0, np.inf)), ValueError, "bounds must be finite"),
        (((4, 4), [(0, 1)] * 3), ValueError, "one per axis"),
        ((4, (0, 1), "robin"), ValueError, "unknown boundary 'robin'.*dirichlet-neumann"),
        ((4, (0, 1), ("neumann", "dirichlet")), ValueError, "neumann-dirichlet"),
        ((4, (0, 1), "neumann", "edge"), ValueError, "centering.*cell, node"),
        ((1, (0, 1), "neumann", "node"), ValueError, "at least 2"),
        ((4, (0, 1), "neumann", "cell", "world"), TypeError, "comm"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        ff.Grid(*arguments)
