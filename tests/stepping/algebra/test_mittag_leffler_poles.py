"""A travelling wave puts a pole into the contour integral, and it may fall on a node."""

import numpy as np
from pymittagleffler import mittag_leffler
from support import gap

from fastfrac.stepping.algebra.scalar.mittag_leffler import MittagLeffler, _contour


def test_a_pole_on_a_node_of_either_rule():
    order = 0.9
    nodes = np.concatenate([_contour(offset)[0] for offset in (0.0, 0.5)])
    z = (nodes * (1 + 1e-12)) ** order
    z = z[z.real < 0]
    assert gap(MittagLeffler(order)(z, 1)[0], mittag_leffler(z, order, 1)) < 1e-12
