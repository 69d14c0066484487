"""One polynomial over the whole range, fitted by least squares if nodes outnumber coefficients."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.approximation.curves import Curves, Space
from incomefluct.arrays import Floats

_LOW_DEGREE = 5  # up to this degree, a polynomial is trusted for half the range past each end


@dataclass(frozen=True)
class Polynomial(Space):
    """The polynomials of a given degree, held in the Chebyshev basis on the range."""

    degree: int
    shift: float | None = None  # if given, the variable is log(x + shift)
    growth: float = 20.0  # of the highest basis function, past which the curve goes on straight

    def _fit(self, values: Floats) -> Curves:
        return self._curves(values @ self._projection)

    def basis(self, x: Floats) -> Floats:
        """Returns the Chebyshev polynomials (*x.shape, degree + 1) at x."""
        return self._curves(np.eye(self.degree + 1)).at(x)[0]

    def coefficients(self, values: Floats, monomial: bool = False) -> Floats:
        """Returns the coefficients (rows, degree + 1) of the fit to each row of `values`.

        They are of the Chebyshev polynomials on the range or, if `monomial`, of the variable's own
        powers.
        """
        curves = self.fit(values)
        if not monomial:
            return curves.coefficients[:, 0]
        series = [np.polynomial.Chebyshev(row, curves.breaks) for row in curves.coefficients[:, 0]]
        powers = [each.convert(kind=np.polynomial.Polynomial).coef for each in series]
        return np.array([np.pad(row, (0, self.degree + 1 - len(row))) for row in powers])

    @cached_property
    def _projection(self) -> Floats:
        """Returns the matrix that takes values at the nodes to least-squares coefficients."""
        return np.linalg.pinv(self.basis(self.nodes)).T

    def _curves(self, coefficients: Floats) -> Curves:
        """Returns the curves that have these Chebyshev coefficients (rows, degree + 1)."""
        return self._template._replace(coefficients=coefficients[:, None, :].copy())

    @cached_property
    def _template(self) -> Curves:
        """Returns curves with no rows yet, which hold the range and where they turn straight."""
        ends = np.array([self.low, self.high], float)
        breaks = ends if self.shift is None else np.log(ends + self.shift)
        beyond = 1.0  # how far past each end the polynomial is used, in half ranges
        if self.degree > _LOW_DEGREE or self.growth == 1:
            beyond = math.cosh(math.acosh(self.growth) / self.degree) - 1
        reach = breaks + np.array([-0.5, 0.5]) * beyond * (breaks[1] - breaks[0])
        start, stop = reach if self.shift is None else np.exp(reach) - self.shift
        shift = math.nan if self.shift is None else float(self.shift)
        return Curves(breaks, np.empty((0, 1, self.degree + 1)), start, stop, 1, shift)
