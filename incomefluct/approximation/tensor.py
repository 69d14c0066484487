"""Interpolation on a tensor grid, one axis at a time. A policy uses it between shock nodes.

With cubic splines on the axes, this is Chu, Kuo and Lin's weighted spline.
"""

from collections.abc import Sequence

import numpy as np

from incomefluct.approximation.curves import Space
from incomefluct.arrays import Floats


def interpolate(axes: Sequence[Space], values: Floats, points: Floats) -> Floats:
    """Returns each row of `values` (p, grid size) at its own point in `points` (p, axes)."""
    for axis, coordinate in zip(axes[::-1], points.T[::-1], strict=True):
        rest = values.shape[1] // len(axis.nodes)
        curves = axis.fit(values.reshape(-1, len(axis.nodes)))
        values, _ = curves.at(coordinate, np.arange(len(points)) * rest, rest)
    return values[:, 0]


def weights(axes: Sequence[Space], points: Floats) -> Floats:
    """Returns the weight (p, grid size) of each node's value at each point, for linear fits."""
    product = np.ones((len(points), 1))
    for axis, coordinate in zip(axes, points.T, strict=True):
        product = product[:, :, None] * axis.cardinal(coordinate)[:, None, :]
        product = product.reshape(len(points), -1)
    return product
