"""Functions that place the nodes of a grid."""

import math

import numpy as np

from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats, Ints

_GROWTH = 1.25  # of a cell over its neighbour, past the range; cubics are then good to about 1e-4
_DEPTH = 1e-7  # how near to the least state nodes come, as a share of the first cells' width
_FIRST_CELLS = 5  # how many cells count as the first, within which nodes crowd to the least state
# The narrowest first added cell, as a share of the range, which bounds the number of cells; and
# the least distance from the least state, relative to its size, that rounding keeps.
_MIN_CELL, _RESOLUTION = 1e-3, 1e-12


def spaced(spacing: str, low: float, high: float, count: int, pivot: float | None = None) -> Floats:
    """Returns `count` nodes on [low, high], spaced in log(x - low + pivot) if there is a pivot."""
    steps = np.arange(count)
    if spacing == "chebyshev":
        shares = np.sin(np.pi * (steps + 0.5) / (2 * count)) ** 2
    elif spacing == "chebyshev_extrema":
        shares = np.sin(np.pi * steps / (2 * (count - 1))) ** 2
    else:
        shares = steps / (count - 1)
    width = high - low
    above = width * shares if pivot is None else pivot * np.expm1(np.log1p(width / pivot) * shares)
    return np.where(shares == 1, high, low + above)


def spread(nodes: Floats, count: int) -> Floats:
    """Returns at most `count` of the nodes, evenly picked and with both ends."""
    count = min(count, len(nodes))
    return nodes[np.arange(count) * (len(nodes) - 1) // max(count - 1, 1)]


def subdivided(nodes: Floats, parts: Ints) -> Floats:
    """Returns the nodes with each cell cut into its number of equal `parts`."""
    firsts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(firsts[-1] + 1), firsts, nodes)


def resampled(values: Floats, count: int) -> Floats:
    """Returns `count` points spaced as `values` are, with the same ends; or so for each row."""
    last = values.shape[-1] - 1
    places, numbers = np.arange(count) * last / max(count - 1, 1), np.arange(last + 1.0)
    return (np.interp if values.ndim == 1 else interpolated)(places, numbers, values)


def extended(nodes: Floats, least: float, reach: float) -> Floats:
    """Returns the nodes, with ever wider cells added down to `least` and up by `reach` ranges.

    Cells narrow again towards `least`, where a value function is often singular, and the more so
    the greater the reach.
    """
    low, high, width = nodes[0], nodes[-1], nodes[-1] - nodes[0]

    def distances(first_cell: float) -> Floats:
        """Returns the distances of the added nodes from an end whose own cell has this width."""
        first_cell = max(first_cell, _MIN_CELL * width)
        count = math.log(reach * width / first_cell * (_GROWTH - 1) + 1, _GROWTH)
        return np.cumsum(first_cell * _GROWTH ** np.arange(1, count))

    below, above = low - distances(nodes[1] - low), high + distances(high - nodes[-2])
    if least < below[-1]:
        return np.concatenate([below[::-1], nodes, above])
    span = nodes[min(_FIRST_CELLS, len(nodes) - 1)] - least
    depth = max(min(_DEPTH, 1 / reach), _RESOLUTION * abs(least) / span)
    graded = least + span * _GROWTH ** -np.arange(0.5, -math.log(depth, _GROWTH))
    whole = np.unique(np.concatenate([[least], graded, below, nodes, above]))
    return whole[whole >= least]
