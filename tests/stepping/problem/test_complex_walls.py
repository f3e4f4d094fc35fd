"""Complex values at a wall act as their two parts do."""

import numpy as np
import pytest
from support import gap

import fastfrac as ff


@pytest.mark.parametrize("value", [1 + 2j, lambda t: 1 + 2j], ids=["constant", "function"])
@pytest.mark.parametrize("shape", [8, (8, 3)])
def test_the_field_settles_on_the_line_between_the_walls(value, shape):
    grid = ff.Grid(shape, boundary=["dirichlet", "neumann"][: np.size(shape)])
    A = ff.FractionalDiffusion(grid, 2, scheme="centered")
    final = ff.solve(A, 0j, 1000, dt=100, wall_values={"x-": value}).final
    assert gap(final, (1 + 2j) * (1 - grid.coords[0])) < 1e-13
