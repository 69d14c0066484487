"""One step of the endogenous grid method for a cash-on-hand model, and Newton's method on it.

The unknown is c[i, j], the consumption desired at node x[i] and shock j. The budget allows at
most cash - lower. One step, from tomorrow's c to today's, follows Carroll (2006):

1. The marginal value of the state is V = cash_x c^-γ, and its expectation is W = β P V.
2. The Euler equation gives ĉ = W^(-1/γ), so that saving x[i] is best at cash ĉ + x[i].
3. Today's c is interpolated between those points.

With r the relative change that this makes, and J its Jacobian, Newton's step solves d = r + J d.
"""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Domain
from incomefluct.jit import helper, kernel, not_inlined
from incomefluct.models.model import Model
from incomefluct.models.primitives import ROUNDING, raised
from incomefluct.numerics.krylov import History
from incomefluct.numerics.powers import powers
from incomefluct.numerics.sweeps import LinearSystem, solve_in_place
from incomefluct.numerics.vectors import dot, row_product
from incomefluct.solvers.egm.inexact_newton import (
    LEAST_GAP,
    LEAST_SHARE,
    MARGIN,
    is_usable,
    reduction,
)

_CHANGE, _STEP, _BASE, C_HAT = range(
    4
)  # the rows of `flat`: r, d, what is raised to a power, and ĉ
_INFINITE = 1e308  # marginal utility at c = 0. Unlike infinity, it vanishes with its probability
_RISKS_ZERO = 1e-50 * _INFINITE  # a W above this gives some probability to zero consumption


class Budget(NamedTuple):
    """Cash on hand and the lower bound on x', with their slopes in x, at the states x."""

    x: Floats
    cash: Floats  # this and the rest are (nodes, shocks)
    cash_x: Floats
    lower: Floats
    lower_x: Floats


def budget_at(model: Model, domain: Domain, x: Floats) -> Budget:
    """Returns the budget at x. At x[0], cash within rounding of the bound is set equal to it."""
    z = domain.shocks[:, 0]
    fields = np.empty((4, len(x), len(z)))
    fields[0], fields[1] = model.cash_and_slope(x[:, None], z)
    fields[2], fields[3] = model.lower_and_slope(x[:, None], z)
    budget = Budget(x, *fields)
    rounding = ROUNDING * (abs(x[0]) + abs(budget.lower[0]))
    zero_consumption = budget.cash[0] - budget.lower[0] <= rounding
    budget.cash[0, zero_consumption] = budget.lower[0, zero_consumption]
    return budget


@helper
def _expect(
    budget: Budget, gamma: float, c: Floats, J: LinearSystem, W: Floats, flat: Floats
) -> None:
    """Fills W from tomorrow's c. J.weights holds β P, and J.scale becomes -∂V/∂log c, over γ."""
    n, m = c.shape
    V, affordable, marginal_utility = W[n], flat[_BASE], flat[C_HAT]
    for i in range(n):
        for k in range(m):
            affordable[i * m + k] = min(c[i, k], budget.cash[i, k] - budget.lower[i, k])
    powers(affordable, -gamma, marginal_utility)
    for i in range(n):
        for k in range(m):
            at, lower_x = i * m + k, budget.lower_x[i, k]
            if affordable[at] <= 0:
                V[k], J.scale[i, k] = _INFINITE, 0.0
            elif c[i, k] <= affordable[at]:
                V[k] = J.scale[i, k] = budget.cash_x[i, k] * marginal_utility[at]
            else:  # a bound that moves with x passes its multiplier on
                J.scale[i, k] = lower_x * raised(c[i, k], -gamma) if lower_x else 0.0
                V[k] = (budget.cash_x[i, k] - lower_x) * marginal_utility[at] + J.scale[i, k]
        row_product(V, J.weights, W[i])


@helper
def _invert(W: Floats, gamma: float, flat: Floats, n: int, m: int) -> None:
    """Fills ĉ = W^(-1/γ), and replaces W by ĉ / W, which is -γ dĉ/dW."""
    for i in range(n):
        for j in range(m):
            flat[_BASE, i * m + j] = math.inf if W[i, j] > _RISKS_ZERO else W[i, j]
    powers(flat[_BASE], -1 / gamma, flat[C_HAT])
    for i in range(n):
        for j in range(m):
            W[i, j] = flat[C_HAT, i * m + j] / W[i, j]


@helper
@not_inlined
def _step(
    budget: Budget, gamma: float, c: Floats, J: LinearSystem, W: Floats, flat: Floats
) -> float:
    """Leaves in r the relative change that a step makes, and in J its derivative in log c.

    Returns the distance from the fixed point: the largest change, over one less the contraction.
    """
    x, (n, m) = budget.x, c.shape
    _expect(budget, gamma, c, J, W, flat)
    _invert(W, gamma, flat, n, m)
    r, c_hat = flat[_CHANGE], flat[C_HAT]
    largest = contraction = total = 0.0
    for j in range(m):
        left = 0
        for i in range(n):
            cash, lower = budget.cash[i, j], budget.lower[i, j]
            while left < n - 2 and c_hat[(left + 1) * m + j] + x[left + 1] <= cash:
                left += 1
            while left > 0 and c_hat[left * m + j] + x[left] > cash:
                left -= 1
            below, above = c_hat[left * m + j], c_hat[(left + 1) * m + j]
            width = x[left + 1] - x[left]
            per_cash = 1 / (width + above - below)
            saving, t = width * per_cash, (cash - x[left] - below) * per_cash  # out of extra cash
            if x[left] + t * width < lower:  # desired consumption is then ĉ at the bound
                while left < n - 2 and x[left + 1] <= lower:
                    left += 1
                below, above = c_hat[left * m + j], c_hat[(left + 1) * m + j]
                saving, t = 1.0, (lower - x[left]) / (x[left + 1] - x[left])
            elif c[i, j] > 0:
                contraction = max(contraction, saving)
            inverse = 1 / c[i, j] if c[i, j] > 0 else 0.0
            r[i * m + j] = change = (below + t * (above - below) - c[i, j]) * inverse
            J.cell[i, j] = left
            J.near[i, j] = saving * inverse * (1 - t) * W[left, j]
            J.far[i, j] = saving * inverse * t * W[left + 1, j]
            largest, total = max(largest, abs(change)), total + change
    return largest / max(1 - contraction, LEAST_GAP) if math.isfinite(total) else math.nan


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
            c[i, j] *= max(1 + change[i * m + j], LEAST_SHARE)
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
    r, d = flat[_CHANGE], flat[_STEP]
    distance = _step(budget, gamma, c, J, work, flat)
    if newton_steps and distance > tolerance:
        size = math.sqrt(dot(r, r))
        goal = size * reduction(distance, tolerance)
        left = solve_in_place(J, r, d, work, past, goal, newton_steps)
        if is_usable(left, goal, size, _least(d)):
            return min(distance, MARGIN * _apply(c, d))
        _step(budget, gamma, c, J, work, flat)
    _apply(c, r)
    return distance
