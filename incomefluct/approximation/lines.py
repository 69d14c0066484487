"""Linear interpolation of many rows at once, which goes on straight past the ends."""

import numpy as np

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.numerics.broadcasting import compact, layer


def interpolated(points: Floats, nodes: Floats, values: Floats) -> Floats:
    """Returns the straight lines through (nodes, values) at `points`.

    Each array has its entries along the last axis. Up to two more axes broadcast.
    """
    *rows, _ = np.broadcast_shapes(*((*each.shape[:-1], 1) for each in (points, nodes, values)))
    out = np.empty((*rows, points.shape[-1]))
    cell, share = np.empty(out.shape[-1], np.int64), np.empty(out.shape[-1])
    _interpolate(compact(points), compact(nodes), compact(values), cell, share, compact(out))
    return out


@helper
def find_cells(points: Floats, nodes: Floats, cell: Floats, share: Floats) -> None:
    """Fills in the cell that holds each point, or the nearest, and its share of the way along."""
    left = 0
    for i in range(len(points)):
        cell[i] = left = locate(nodes, points[i], left)
        share[i] = (points[i] - nodes[left]) / (nodes[left + 1] - nodes[left])


@helper
def read_cells(values: Floats, cell: Floats, share: Floats, out: Floats) -> None:
    """Fills `out` with the values between the nodes, at the places that `find_cells` gave."""
    for i in range(len(out)):
        out[i] = (1 - share[i]) * values[cell[i]] + share[i] * values[cell[i] + 1]


@kernel
def _interpolate(
    points: Floats, nodes: Floats, values: Floats, cell: Floats, share: Floats, out: Floats
) -> float:
    """Fills `out`. The cells are found again only for a row with other points or nodes."""
    by_row = max(points.shape[1], nodes.shape[1]) > 1
    by_layer = by_row or max(len(points), len(nodes)) > 1
    for t in range(out.shape[0]):
        for j in range(out.shape[1]):
            if by_row or (j == 0 and (by_layer or t == 0)):
                find_cells(layer(layer(points, t), j), layer(layer(nodes, t), j), cell, share)
            read_cells(layer(layer(values, t), j), cell, share, out[t, j])
    return 0.0
