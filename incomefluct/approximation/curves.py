"""Fitted functions of one variable. Every class fits to this one form, which kernels can read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper, kernel

Place = tuple[float, int, float, float]  # where a point lies; see `_place`


class Curves(NamedTuple):
    """Piecewise polynomials, one to a row, that go on as straight lines past `start` and `stop`."""

    breaks: Floats  # (pieces + 1,)
    coefficients: Floats  # (rows, pieces, degree + 1), of powers of the distance from the break
    start: float
    stop: float
    chebyshev: int = 0  # the coefficients are instead of Chebyshev polynomials on the piece
    shift: float = math.nan  # if it is a number, the variable is log(x + shift)
    rays: int = 0  # the straight lines pass through the origin

    def at(self, x: Floats, first_row: Ints | int = 0, rows: int = 0) -> tuple[Floats, Floats]:
        """Returns the values and the slopes at x, each of shape (*x.shape, rows).

        They are of every row, or of `rows` consecutive rows from each point's `first_row`.
        """
        out = np.empty((2, x.size, rows or len(self.coefficients)))
        first = np.empty(x.shape, np.int64)
        first[...] = first_row
        evaluate_curves(self, np.ravel(x), first.reshape(-1), out)
        values, slopes = out.reshape(2, *x.shape, out.shape[-1])
        return values, slopes


@dataclass(frozen=True)
class Space(ABC):
    """A class of functions on the range [low, high]."""

    nodes: Floats
    low: float
    high: float
    rays: bool = field(default=False, kw_only=True)  # past the range, f is proportional to x

    def fit(self, values: Floats) -> Curves:
        """Returns a fitted curve for each row of `values` (rows, nodes)."""
        return self._with_rays(self._fit(values))

    def tangent(self, values: Floats) -> Callable[[Floats], Curves]:
        """Returns the linear map from a small change in `values` to the change in their fit.

        Most fits are linear in the values, and so are their own derivative.
        """
        return self.fit

    def cardinal(self, x: Floats) -> Floats:
        """Returns the weight (*x.shape, nodes) of each node's value at x, for a linear fit."""
        return self._cardinals.at(x)[0]

    @cached_property
    def _cardinals(self) -> Curves:
        """Returns the cardinal functions, each of which is 1 at one node and 0 at the others."""
        return self.fit(np.eye(len(self.nodes)))

    @abstractmethod
    def _fit(self, values: Floats) -> Curves: ...

    def _with_rays(self, curves: Curves) -> Curves:
        """Returns the curves, made proportional to x past the range if `rays` is set."""
        return curves._replace(start=self.low, stop=self.high, rays=1) if self.rays else curves


def cell_edges(space: Space) -> Floats:
    """Returns the ends of the range, with the nodes that lie between them."""
    inner = space.nodes[(space.low < space.nodes) & (space.nodes < space.high)]
    return np.concatenate([[space.low], inner, [space.high]])


@helper
def locate(breaks: Floats, u: float, hint: int) -> int:
    """Returns the piece that holds u, or the nearest. It is usually `hint` or the next one."""
    left, right = 0, len(breaks) - 1
    if breaks[hint] <= u:
        left = hint
        if hint + 2 < right and u < breaks[hint + 2]:
            right = hint + 2
    while right - left > 1:
        middle = (left + right) // 2
        if breaks[middle] <= u:
            left = middle
        else:
            right = middle
    return left


@helper
def _place(curves: Curves, x: float, hint: int) -> Place:
    """Returns the point nearest to x from `start` to `stop`, its piece, and t and dt/dx there.

    t is the variable in which that piece's polynomial is written.
    """
    edge = curves.start if x < curves.start else curves.stop if x > curves.stop else x
    u, du = edge, 1.0
    if not math.isnan(curves.shift):
        u, du = math.log(edge + curves.shift), 1 / (edge + curves.shift)
    piece = locate(curves.breaks, u, hint)
    t = u - curves.breaks[piece]
    if not curves.chebyshev:
        return edge, piece, t, du
    dt_du = 2 / (curves.breaks[piece + 1] - curves.breaks[piece])
    return edge, piece, t * dt_du - 1, du * dt_du


@helper
def _read(curves: Curves, row: int, x: float, place: Place) -> tuple[float, float]:
    """Returns the value and the slope of one row at x, given the place of x."""
    a, (edge, piece, t, dt) = curves.coefficients, place
    value = slope = 0.0
    if curves.chebyshev:  # Clenshaw's recurrence, and its derivative
        value_before = slope_before = 0.0
        for k in range(a.shape[2] - 1, -1, -1):
            twice = 2.0 if k else 1.0
            slope, slope_before = twice * (value + t * slope) - slope_before, slope
            value, value_before = a[row, piece, k] + twice * t * value - value_before, value
    else:
        for k in range(a.shape[2] - 1, -1, -1):
            slope = value + t * slope
            value = a[row, piece, k] + t * value
    slope = value / edge if curves.rays and x != edge and edge != 0 else slope * dt
    return value + slope * (x - edge), slope


@helper
def curve_at(curves: Curves, row: int, x: float, hint: int) -> tuple[float, float, int]:
    """Returns the value and the slope of one row at x, and the piece, as the next `hint`."""
    place = _place(curves, x, hint)
    value, slope = _read(curves, row, x, place)
    return value, slope, place[1]


@kernel
def evaluate_curves(curves: Curves, x: Floats, first_row: Ints, out: Floats) -> float:
    """Fills `out` (2, points, rows) with the values and slopes that `Curves.at` returns."""
    piece = 0
    for point in range(len(x)):
        place = _place(curves, x[point], piece)
        for row in range(out.shape[2]):
            value, slope = _read(curves, first_row[point] + row, x[point], place)
            out[0, point, row], out[1, point, row] = value, slope
        piece = place[1]
    return 0.0
