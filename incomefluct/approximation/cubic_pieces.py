"""Kernels that fit cubic pieces. A piece is fixed by the values and the slopes at its two ends.

The values y and the slopes are (rows, nodes), and `pieces` is the coefficients of `Curves`.
"""

from typing import NamedTuple

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel


class Equations(NamedTuple):
    """The tridiagonal system for a spline's slopes.

    It holds the three bands, and the secants' weights in the equation at each end.
    """

    bands: Floats
    first: Floats
    last: Floats  # counted from the last secant


@helper
def _secant(x: Floats, y: Floats, row: int, i: int) -> float:
    return (y[row, i + 1] - y[row, i]) / (x[i + 1] - x[i])


@helper
def hermite(x: Floats, y: Floats, left: Floats, right: Floats, pieces: Floats) -> float:
    """Fills `pieces` with the cubics that have the slopes `left` and `right` of each node."""
    for row in range(len(y)):
        for i in range(len(x) - 1):
            h, secant, slope = x[i + 1] - x[i], _secant(x, y, row, i), right[row, i]
            bend = (slope + left[row, i + 1] - 2 * secant) / h
            pieces[row, i, 0], pieces[row, i, 1] = y[row, i], slope
            pieces[row, i, 2], pieces[row, i, 3] = (secant - slope) / h - bend, bend / h
    return 0.0


fit_hermite = kernel(hermite)


@helper
def _right_side(x: Floats, y: Floats, equations: Equations, row: int, i: int) -> float:
    """Returns the right-hand side of the equation for the slope at node i."""
    bands, first, last = equations
    if 0 < i < len(x) - 1:
        before, after = _secant(x, y, row, i - 1), _secant(x, y, row, i)
        return 3 * (bands[0, i] * before + bands[2, i] * after)
    weights, total = last if i else first, 0.0
    for k in range(len(weights)):
        total += weights[k] * _secant(x, y, row, i - 1 - k if i else k)
    return total


@kernel
def fit_spline(x: Floats, y: Floats, equations: Equations, slopes: Floats, pieces: Floats) -> float:
    """Fills `pieces` with the cubic spline through each row of y.

    It finds the slopes by Thomas's algorithm, which needs one spare row of `slopes`.
    """
    bands, (rows, n) = equations.bands, y.shape
    for i in range(n):
        pivot = 1 / (bands[1, i] - (bands[0, i] * slopes[rows, i - 1] if i else 0.0))
        slopes[rows, i] = bands[2, i] * pivot
        for row in range(rows):
            known = bands[0, i] * slopes[row, i - 1] if i else 0.0
            slopes[row, i] = (_right_side(x, y, equations, row, i) - known) * pivot
    for i in range(n - 2, -1, -1):
        for row in range(rows):
            slopes[row, i] -= slopes[rows, i] * slopes[row, i + 1]
    return hermite(x, y, slopes, slopes, pieces)
