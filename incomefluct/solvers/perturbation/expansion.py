"""The Taylor series of the policy x' = g(x, z, σ), a degree at a time.

All variables are deviations from the steady state, and z' = A z + σ e. The Euler equation

    R₂(x, g, z) + β E R₁(g, g(g, z', σ), z') = 0

holds for all (x, z, σ), so each coefficient of its series is zero. That is a quadratic equation
for ∂g/∂x, and then a linear system for the other coefficients of each degree: steps 3 and 4 of
this package's docstring.
"""

import itertools
from typing import NamedTuple

import numpy as np

from incomefluct import clock
from incomefluct.arrays import Floats
from incomefluct.errors import SolveError
from incomefluct.numerics.taylor import Algebra, Series, algebra, combinations
from incomefluct.shocks.process import Process


class Expansion(NamedTuple):
    """The policy and the shocks, as series in x, the process's components, and σ."""

    g: Series
    shocks: list[Series]  # the model's
    roots: Floats  # the two eigenvalues of the linearized Euler equation

    def along(self, f: Series) -> Series:
        """Returns f, a series in (x, x', shocks), with the policy put in place of x'."""
        return f.of([self.g.algebra.variables[0], self.g, *self.shocks])


def expand_policy(R: Series, beta: float, process: Process, order: int) -> Expansion:
    """Returns the policy's series up to `order`, given that of the reduced return R."""
    series = algebra(len(process.mean) + 2, order)
    x, *z, sigma = series.variables
    R1, R2 = R.derivative(0), R.derivative(1)  # the marginal value, and minus the marginal cost
    cross, own = R1[(1,)], R2[(1,)] + beta * R1[(0,)]
    slope, roots = stable_root(beta * cross, own, cross)

    found = Expansion(x * slope, combinations(process.loadings, z), roots)
    averaged, expected_z = _averaging(series, process), combinations(process.matrix, z)
    for degree in range(1, order + 1):
        ahead = averaged @ series.substitution([found.g, *expected_z, sigma])  # f -> E f(tomorrow)
        residual = found.along(R2).coefficients
        residual = residual + beta * found.along(R1).coefficients @ ahead
        response = (own + beta * cross * slope) * np.eye(len(ahead)) + beta * cross * ahead
        new, change = series.degrees == degree, np.zeros(len(ahead))
        change[new] = np.linalg.solve(response[np.ix_(new, new)].T, -residual[new])
        found = found._replace(g=found.g + Series(series, change))
    return found


def stable_root(lead: float, own: float, lag: float) -> tuple[float, Floats]:
    """Returns the bounded solution's slope in lead x'' + own x' + lag x = 0, and both eigenvalues.

    It raises unless just one eigenvalue is stable. The method is Klein's (2000): the QZ
    decomposition of the system in (x, x'), with stable roots first. It allows lead = 0, which is an
    infinite eigenvalue.
    """
    with clock.paused():
        from scipy.linalg import ordqz

    lead, own, lag = np.array([lead, own, lag]) / max(abs(lead), abs(own), abs(lag))
    today, tomorrow = np.array([[0, 1], [-lag, -own]]), np.diag([1, lead])
    *_, above, below, _, Z = ordqz(today, tomorrow, sort="iuc")
    roots = np.divide(above, below, out=np.full(2, np.inf, complex), where=below != 0)
    unstable = np.count_nonzero(np.abs(roots) >= 1)
    if unstable != 1:
        verdict = "no solution stays" if unstable else "many solutions stay"
        raise SolveError(
            f"The Blanchard–Kahn condition fails: {unstable} eigenvalues lie outside the unit "
            f"circle, for 1 forward-looking variable, so {verdict} near the steady state. The "
            f"moduli are {abs(roots[0]):.6g} and {abs(roots[1]):.6g}. Use a global method."
        )
    return Z[1, 0] / Z[0, 0], roots


def _averaging(series: Algebra, process: Process) -> Floats:
    """Returns the matrix that takes the coefficients of f(x, z, σ) to those of E f(x, z + σ e, σ).

    Up to degree 3 that is f + σ² Σ E[eᵢ eⱼ] fᵢⱼ / 2 + σ³ E[e₁³] f₁₁₁ / 6, as only the first
    innovation can be skewed.
    """
    covariance, sigma = process.innovation, series.count - 1
    third = process.shape.skewness * covariance[0, 0] ** 1.5
    matrix = np.eye(len(series.terms))
    for row, term in zip(matrix, series.terms, strict=True):
        shocks = [(place, i - 1) for place, i in enumerate(term) if 0 < i < sigma]
        for (a, i), (b, j) in itertools.combinations(shocks, 2):
            rest = term[:a] + term[a + 1 : b] + term[b + 1 :]
            row[series.place[(*rest, sigma, sigma)]] += covariance[i, j]
        if term == (1, 1, 1):
            row[series.place[sigma, sigma, sigma]] += third
    return matrix
