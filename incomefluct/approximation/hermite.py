"""Interpolation of a function whose values and slopes are both known at the nodes.

A piece is the cubic that matches both at each end. Near a kink that cubic would overshoot, and a
search for the best choice would find the false peak. So, as in Schumaker (1983), a piece keeps the
shape of its data: it follows the tangent at one end, and bends only near the other. Whatever the
slopes, a piece never falls when a node's value rises, so Bellman's operator stays a contraction.
"""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel

ROUNDING = 4e-15  # the rounding error of a value, relative to its size


class Hermite(NamedTuple):
    """A function of the state for each shock. A value may be -∞, and a slope NaN if unknown."""

    nodes: Floats  # (n,)
    values: Floats  # (m, n)
    slopes: Floats  # (m, n)

    def at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns what `hermite_at` does, for each row at its own points x (m, p)."""
        values, slopes, weights = out = np.empty((3, *x.shape))
        _evaluate(Hermite(*map(np.ascontiguousarray, self)), np.ascontiguousarray(x, float), out)
        return values, slopes, weights


@kernel
def _evaluate(f: Hermite, x: Floats, out: Floats) -> float:
    """Fills `out` (3, m, p) with the results of `hermite_at` at each row's points x (m, p)."""
    cell = 0
    for row in range(x.shape[0]):
        for i in range(x.shape[1]):
            cell = locate(f.nodes, x[row, i], cell)
            out[0, row, i], out[1, row, i], out[2, row, i] = hermite_at(f, row, cell, x[row, i])
    return 0.0


@helper
def hermite_at(f: Hermite, row: int, cell: int, x: float) -> tuple[float, float, float]:
    """Returns the value and the slope at x, and the weight of the cell's upper node's value."""
    width = f.nodes[cell + 1] - f.nodes[cell]
    t = (x - f.nodes[cell]) / width
    low, high = f.values[row, cell], f.values[row, cell + 1]
    first, last = width * f.slopes[row, cell], width * f.slopes[row, cell + 1]
    if not math.isfinite(low + high):
        value, slope = _beside_minus_infinity(t, low, high, last)
        return value, slope / width, 1.0 if t > 0 else 0.0

    # Where rounding hides the difference of the values, the slopes say what it is.
    rise, noise = high - low, ROUNDING * (abs(low) + abs(high))
    if math.isfinite(first + last):
        rise = min(max((first + last) / 2, rise - noise), rise + noise)
    share = (rise - first) / (last - first)  # 1/2 for a parabola; near 0 or 1 at a kink
    if not (0 < share < 1 and math.isfinite(last - first)):
        return low + t * rise, rise / width, t
    start, length = 0.0, 1.0  # of the part that bends
    if share < 1 / 3:
        start, length, share = 1 - 3 * share, 3 * share, 1 / 3
    elif share > 2 / 3:
        length, share = 3 * (1 - share), 2 / 3
    s = min(max((t - start) / length, 0.0), 1.0)
    bend = length * s * s * (3 * share - 1 + s * (1 - 2 * share)) + max(t - start - length, 0.0)
    bend_slope = s * (6 * share - 2 + s * (3 - 6 * share))
    value = low + first * t + (last - first) * bend
    return value, (first + (last - first) * bend_slope) / width, s * s * (3 - 2 * s)


@helper
def _beside_minus_infinity(t: float, low: float, high: float, last: float) -> tuple[float, float]:
    """Returns the value and its slope in t. Towards a lower node at -∞ it falls as a log does."""
    if t <= 0:
        return low, math.nan
    if t >= 1:
        return high, last
    if high > -math.inf and 0 < last < math.inf:
        return high + last * math.log(t), last / t
    return -math.inf, math.nan
