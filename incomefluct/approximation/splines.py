"""The piecewise classes of functions: linear, cubic spline and monotone cubic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.approximation.cubic_pieces import Equations, fit_hermite, fit_spline
from incomefluct.approximation.curves import Curves, Space
from incomefluct.arrays import Floats


class Linear(Space):
    """Linear interpolation, which goes on straight past the ends."""

    def _fit(self, values: Floats) -> Curves:
        coefficients = np.empty((len(values), len(self.nodes) - 1, 2))
        coefficients[..., 0], coefficients[..., 1] = values[:, :-1], _secants(self.nodes, values)
        return Curves(self.nodes, coefficients, -np.inf, np.inf)


class Discrete(Linear):
    """A grid on which only nodes can be chosen. Between nodes, choices are joined by lines."""


@dataclass(frozen=True)
class Cubic(Space):
    """The spline with two continuous derivatives."""

    boundary: str = "not_a_knot"
    reach: float = 1.0  # end widths for which the end pieces go on; further, errors would grow

    def _fit(self, values: Floats) -> Curves:
        x, values = self.nodes, np.ascontiguousarray(values, float)
        pieces = np.empty((len(values), len(x) - 1, 4))
        fit_spline(x, values, self._equations, np.empty((len(values) + 1, len(x))), pieces)
        start, stop = x[0] - self.reach * (x[1] - x[0]), x[-1] + self.reach * (x[-1] - x[-2])
        return Curves(x, pieces, start, stop)

    @cached_property
    def _equations(self) -> Equations:
        """Returns the tridiagonal system for the slopes, which depends on the nodes alone."""
        h = np.diff(self.nodes)
        bands = np.zeros((3, len(self.nodes)))
        bands[:, 1:-1] = h[1:], 2 * (h[:-1] + h[1:]), h[:-1]
        bands[1, 0], bands[2, 0], first = self._end(h)
        bands[1, -1], bands[0, -1], last = self._end(h[::-1])
        return Equations(bands, first, last)

    def _end(self, h: Floats) -> tuple[float, float, Floats]:
        """Returns (a, b, w) of the boundary condition a s0 + b s1 = w · secants.

        The slopes s, the secants and the cells' widths h are counted from that end.
        """
        if self.boundary == "natural":
            return 2.0, 1.0, np.array([3.0])
        if self.boundary == "clamped" or len(h) < 3:
            return 1.0, 0.0, _end_slope_weights(h[:3])
        span = h[0] + h[1]
        return h[1], span, np.array([(h[0] + 2 * span) * h[1], h[0] ** 2]) / span


class Pchip(Space):
    """Fritsch and Butland's cubic, which is monotone wherever the values are."""

    def _fit(self, values: Floats) -> Curves:
        return self.tangent(values)(values)

    def tangent(self, values: Floats) -> Callable[[Floats], Curves]:
        """Returns the linear map from a small change in `values` to the change in their fit."""
        # Slopes are homogeneous in the secants, so their derivatives are also their weights.
        h, n = np.diff(self.nodes), len(self.nodes)
        if n == 2:
            return Linear(self.nodes, self.low, self.high, rays=self.rays).fit
        secants = _secants(self.nodes, values)
        before, after = secants[:, :-1], secants[:, 1:]
        u, v = 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
        scale = np.where(before * after > 0, u * after + v * before, np.inf)
        weights = np.empty((2, *values.shape))
        weights[0, :, 1:-1] = (u + v) * u * (after / scale) ** 2
        weights[1, :, 1:-1] = (u + v) * v * (before / scale) ** 2
        weights[:, :, 0] = _monotone_end(h, secants)
        weights[::-1, :, -1] = _monotone_end(h[::-1], secants[:, ::-1])
        left = np.clip(np.arange(n) - 1, 0, n - 3)

        def fit(change: Floats) -> Curves:
            rises = _secants(self.nodes, change)
            slopes = weights[0] * rises[:, left] + weights[1] * rises[:, left + 1]
            return self._with_rays(hermite_pieces(self, change, slopes, slopes))

        return fit


def hermite_pieces(space: Space, values: Floats, left: Floats, right: Floats) -> Curves:
    """Returns the cubic pieces that have the slopes `left` and `right` of each node."""
    x, pieces = space.nodes, np.empty((len(values), len(space.nodes) - 1, 4))
    values, left, right = (np.ascontiguousarray(each, float) for each in (values, left, right))
    fit_hermite(x, values, left, right, pieces)
    return Curves(x, pieces, x[0], x[-1])


def _secants(nodes: Floats, values: Floats) -> Floats:
    return (values[:, 1:] - values[:, :-1]) / (nodes[1:] - nodes[:-1])


def _end_slope_weights(h: Floats) -> Floats:
    """Returns the secants' weights in the end slope of the polynomial through the end nodes."""
    x = np.concatenate([[0], np.cumsum(h)]) / h.sum()
    powers = np.arange(1, len(x))[:, None]
    return np.linalg.solve(np.diff(x**powers) / np.diff(x), np.eye(len(h))[0])


def _monotone_end(h: Floats, secants: Floats) -> Floats:
    """Returns the first two secants' weights in the slope at an end.

    That is the slope of the parabola through three nodes, cut back if it would overshoot.
    """
    first, second = secants[:, 0], secants[:, 1]
    weights = np.outer(_end_slope_weights(h[:2]), np.ones(len(secants)))
    slope = weights[0] * first + weights[1] * second
    weights[:, (first * second <= 0) & (abs(slope) > 3 * abs(first))] = [[3], [0]]
    weights[:, slope * first <= 0] = 0
    return weights
