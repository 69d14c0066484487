"""Linear interpolation of many rows at once, against SciPy's, one row at a time."""

from itertools import product

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from incomefluct.approximation.lines import interpolated

ROWS = [(), (3,), (2, 1), (2, 3)]


@pytest.mark.parametrize("rows", list(product(ROWS, repeat=2)), ids=str)
def test_each_row_is_its_own_straight_lines(rows):
    random = np.random.default_rng(0)
    points = random.uniform(-1, 2, (*rows[0], 11))
    nodes, values = np.sort(random.random((*rows[1], 6))), random.random((2, 3, 6))
    found = interpolated(points, nodes, values)
    for row in np.ndindex(2, 3):
        at, x = (np.broadcast_to(each, (2, 3, each.shape[-1]))[row] for each in (points, nodes))
        assert found[row] == pytest.approx(make_interp_spline(x, values[row], k=1)(at))
