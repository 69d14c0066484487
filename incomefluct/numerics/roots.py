"""Bracketing root finders. SciPy's take longer to import than an equilibrium takes to solve."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from incomefluct.arrays import Bools, Floats

Point = tuple[float, float]  # x, and f(x)


class NewtonBracket(NamedTuple):
    """Bounds on the roots of many rising functions, which keep Newton's method safe."""

    low: Floats
    high: Floats

    @classmethod
    def unbounded(cls, shape: tuple[int, ...]) -> "NewtonBracket":
        """Returns a bracket that holds every number."""
        return cls(np.full(shape, -np.inf), np.full(shape, np.inf))

    def step(
        self, u: Floats, is_above: Bools, newton: Floats, stride: Any, some: Any = ...
    ) -> Floats:
        """Returns the next points to try, and narrows the bracket at the points u just tried.

        That is Newton's point if it lies inside; or else the middle, or a `stride` towards an end
        that is not yet known. `some` selects the roots that these arrays are for.
        """
        low = self.low[some] = np.where(is_above, self.low[some], u)
        high = self.high[some] = np.where(is_above, u, self.high[some])
        outward = np.where(is_above, u - stride, u + stride)
        safe = np.where(high - low < np.inf, (low + high) / 2, outward)
        return np.where(((low < newton) & (newton < high)) | (newton == u), newton, safe)


def chandrupatla(
    f: Callable[[float], float], a: Point, b: Point, small: float, narrow: float
) -> Point:
    """Returns the best point once |f| ≤ `small`, or the bracket is no wider than `narrow`.

    f(a) and f(b) must differ in sign. The method is Chandrupatla's (1997): inverse quadratic
    interpolation where it is safe, and bisection elsewhere.
    """
    (x1, f1), (x2, f2) = a, b
    t = f1 / (f1 - f2) if math.isfinite(f1 - f2) else 0.5
    while min(abs(f1), abs(f2)) > small and abs(x2 - x1) > narrow:
        margin = 0.25 * narrow / abs(x2 - x1)
        x = x1 + min(max(t, margin), 1 - margin) * (x2 - x1)
        value = f(x)
        if (value > 0) == (f1 > 0):
            x3, f3 = x1, f1
        else:
            x3, f3, x2, f2 = x2, f2, x1, f1
        x1, f1, t = x, value, 0.5
        xi, phi = (x1 - x2) / (x3 - x2), (f1 - f2) / (f3 - f2)
        if phi**2 < xi and (1 - phi) ** 2 < 1 - xi:
            t = f1 / (f2 - f1) * f3 / (f2 - f3)
            t += (x3 - x1) / (x2 - x1) * f1 / (f3 - f1) * f2 / (f3 - f2)
    return (x1, f1) if abs(f1) < abs(f2) else (x2, f2)
