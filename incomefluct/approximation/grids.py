"""Where the nodes go."""

import math

import numpy as np

from incomefluct.arrays import Floats, Ints

_GROWTH = 1.25  # of a cell over its neighbour, past the range; cubics are then good to about 1e-4
_DEPTH = 1e-7  # how near to the least state nodes come, as a share of the first cells' width


def spaced(spacing: str, low: float, high: float, count: int, pivot: float | None = None) -> Floats:
    """Nodes on [low, high]. With a pivot, the spacing is that of log(x - low + pivot)."""
    steps = np.arange(count)
    if spacing == "chebyshev":
        shares = np.sin(np.pi * (steps + 0.5) / (2 * count)) ** 2
    elif spacing == "chebyshev_extrema":
        shares = np.sin(np.pi * steps / (2 * (count - 1))) ** 2
    else:
        shares = steps / (count - 1)
    if pivot is None:
        nodes = low + (high - low) * shares
    else:
        nodes = low + pivot * np.expm1(np.log1p((high - low) / pivot) * shares)
    return np.where(shares == 1, high, nodes)


def spread(nodes: Floats, count: int) -> Floats:
    """At most `count` of the nodes, with both ends."""
    count = min(count, len(nodes))
    return nodes[np.arange(count) * (len(nodes) - 1) // max(count - 1, 1)]


def subdivided(nodes: Floats, parts: Ints) -> Floats:
    """Returns the nodes with each cell cut into its number of equal `parts`."""
    firsts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(firsts[-1] + 1), firsts, nodes)


def thinned(values: Floats, count: int) -> Floats:
    """Returns `count` points spaced as `values` are, with the same ends."""
    return np.interp(np.linspace(0, len(values) - 1, count), np.arange(len(values)), values)


def extended(nodes: Floats, least: float, reach: float) -> Floats:
    """Returns the nodes, with ever wider cells added down to `least` and up by `reach` ranges.

    Cells narrow again towards `least`, where a value function is often singular, and the more so
    the greater the reach.
    """
    low, high, width = nodes[0], nodes[-1], nodes[-1] - nodes[0]

    def distances(first_cell: float) -> Floats:
        first_cell = max(first_cell, 1e-3 * width)
        count = math.log(reach * width / first_cell * (_GROWTH - 1) + 1, _GROWTH)
        return np.cumsum(first_cell * _GROWTH ** np.arange(1, count))

    below, above = low - distances(nodes[1] - low), high + distances(high - nodes[-2])
    if least < below[-1]:
        return np.concatenate([below[::-1], nodes, above])
    span = nodes[min(5, len(nodes) - 1)] - least
    depth = max(min(_DEPTH, 1 / reach), 1e-12 * abs(least) / span)
    graded = least + span * _GROWTH ** -np.arange(0.5, -math.log(depth, _GROWTH))
    whole = np.unique(np.concatenate([[least], graded, below, nodes, above]))
    return whole[whole >= least]
