"""One step of the endogenous grid method for a cash-on-hand model, and Newton's method on it.

The unknown is c[i, j], the consumption desired at node x[i] and shock j. The budget allows at
most cash - lower. One step, from tomorrow's c to today's, follows Carroll (2006):

1. The marginal value of the state is V = cash_x c^-γ, and its expectation is W = β P V.
2. The Euler equation gives ĉ = W^(-1/γ), so that saving x[i] is best at cash ĉ + x[i].
3. Today's c is interpolated between those points.

With r the relative change that this makes, and J its Jacobian, Newton's step solves d = r + J d.
"""

import math

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.models.primitives import raised
from incomefluct.numerics.krylov import History
from incomefluct.numerics.sweeps import LinearSystem, solve_in_place
from incomefluct.numerics.vectors import dot, row_product
from incomefluct.solvers.egm.step import Budget

EXPECTED, C_HAT = range(2)  # the places in `work` of W and of ĉ
_INFINITE = 1e308  # marginal utility at c = 0. Unlike infinity, it vanishes with its probability
_RISKS_ZERO = 1e-50 * _INFINITE  # a W above this gives some probability to zero consumption
_LEAST_GAP, _LEAST_SHARE = 1e-9, 0.1  # floors on 1 - contraction, and on what a step leaves of c
_REDUCTION, _OF_TOLERANCE = 0.01, 0.3  # a linear solve cuts its residual so far, or to this share
_USABLE, _MARGIN = 0.1, 2  # the residual's share that will do; distance over Newton's step


@helper
def _expect(budget: Budget, gamma: float, c: Floats, J: LinearSystem, W: Floats) -> None:
    """Fills W from tomorrow's c. J.weights holds β P, and J.scale becomes -∂V/∂log c, over γ."""
    n, m = c.shape
    V = W[n]
    for i in range(n):
        for k in range(m):
            most, lower_x = budget.cash[i, k] - budget.lower[i, k], budget.lower_x[i, k]
            if min(c[i, k], most) <= 0:
                V[k], J.scale[i, k] = _INFINITE, 0.0
            elif c[i, k] <= most:
                V[k] = J.scale[i, k] = budget.cash_x[i, k] * raised(c[i, k], -gamma)
            else:  # a bound that moves with x passes its multiplier on
                J.scale[i, k] = lower_x * raised(c[i, k], -gamma) if lower_x else 0.0
                V[k] = (budget.cash_x[i, k] - lower_x) * raised(most, -gamma) + J.scale[i, k]
        row_product(V, J.weights, W[i])


@helper
def _step(
    budget: Budget, gamma: float, c: Floats, J: LinearSystem, work: Floats, r: Floats
) -> float:
    """Leaves in r the relative change that a step makes, and in J its derivative in log c.

    Returns the distance from the fixed point: the largest change, over one less the contraction.
    """
    x, (n, m) = budget.x, c.shape
    W, c_hat = work[EXPECTED], work[C_HAT]
    _expect(budget, gamma, c, J, W)
    for i in range(n):
        for j in range(m):
            c_hat[i, j] = 0.0 if W[i, j] > _RISKS_ZERO else raised(W[i, j], -1 / gamma)
            W[i, j] = c_hat[i, j] / W[i, j]
    largest = contraction = total = 0.0
    for j in range(m):
        left = 0
        for i in range(n):
            cash, lower = budget.cash[i, j], budget.lower[i, j]
            while left < n - 2 and c_hat[left + 1, j] + x[left + 1] <= cash:
                left += 1
            while left > 0 and c_hat[left, j] + x[left] > cash:
                left -= 1
            width = x[left + 1] - x[left]
            saving = width / (width + c_hat[left + 1, j] - c_hat[left, j])  # out of extra cash
            t = saving * (cash - x[left] - c_hat[left, j]) / width
            if x[left] + t * width < lower:  # desired consumption is then ĉ at the bound
                while left < n - 2 and x[left + 1] <= lower:
                    left += 1
                saving, t = 1.0, (lower - x[left]) / (x[left + 1] - x[left])
            elif c[i, j] > 0:
                contraction = max(contraction, saving)
            inverse = 1 / c[i, j] if c[i, j] > 0 else 0.0
            new = c_hat[left, j] + t * (c_hat[left + 1, j] - c_hat[left, j])
            r[i * m + j] = change = (new - c[i, j]) * inverse
            J.cell[i, j] = left
            J.near[i, j] = saving * inverse * (1 - t) * W[left, j]
            J.far[i, j] = saving * inverse * t * W[left + 1, j]
            largest, total = max(largest, abs(change)), total + change
    return largest / max(1 - contraction, _LEAST_GAP) if math.isfinite(total) else math.nan


@helper
def _least(values: Floats) -> float:
    least = math.inf
    for i in range(len(values)):
        least = min(least, values[i])
    return least


@helper
def _apply(c: Floats, change: Floats) -> float:
    """Moves c by the relative `change`, keeping it positive, and returns the largest change."""
    n, m = c.shape
    largest = 0.0
    for i in range(n):
        for j in range(m):
            c[i, j] *= max(1 + change[i * m + j], _LEAST_SHARE)
            largest = max(largest, abs(change[i * m + j]))
    return largest


@kernel
def egm_iteration(
    budget: Budget,
    gamma: float,
    c: Floats,
    J: LinearSystem,
    work: Floats,
    flat: Floats,
    past: History,
    tolerance: float,
    newton_steps: int,
) -> float:
    """Moves c by Newton's step, or by the plain one if `newton_steps` is 0 or too few to find it.

    Returns how far c was from the fixed point.
    """
    r, d = flat[0], flat[1]
    distance = _step(budget, gamma, c, J, work, r)
    if newton_steps and distance > tolerance:
        size = math.sqrt(dot(r, r))
        goal = size * max(min(_REDUCTION, distance), _OF_TOLERANCE * tolerance / distance)
        residual = solve_in_place(J, r, d, work[EXPECTED], past, goal, newton_steps)
        # A step past c = 0 is heading for the root at which nothing is ever consumed.
        if residual < max(goal, _USABLE * size) and _least(d) > -1:
            return min(distance, _MARGIN * _apply(c, d))
        _step(budget, gamma, c, J, work, r)
    _apply(c, r)
    return distance
