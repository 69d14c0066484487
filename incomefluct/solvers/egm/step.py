"""The endogenous grid step in its textbook form, for c = cash(x, z) - x' and CRRA utility.

    A c^-γ = W_x(x', z) = β E[V_x(x', z') | z],        V_x = cash_x A c^-γ

1. Take tomorrow's nodes as the choices x'.
2. Find the expected marginal value W_x at each.
3. Invert marginal utility for c.
4. The cash on hand at which x' is chosen is c + x'.
5. Interpolate x' at the cash of today's nodes. That is the desired choice y, which a policy stores.
   The choice itself is max(y, bound), and is taken when the policy is read.

The source is Carroll (2006). One kernel takes the step through every period of a life.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import last_policy, no_choice_in
from incomefluct.core.cash_on_hand import CashOnHand, cash_on_hand
from incomefluct.core.expectation import expect_in_kernel
from incomefluct.jit import helper, kernel
from incomefluct.models.primitives import raised, rounded_to_zero
from incomefluct.numerics.broadcasting import entry, layer, row
from incomefluct.numerics.powers import powers
from incomefluct.solvers.egm.rising import not_rising

_TURNS_BACK, _NOT_FINITE = 1, 2  # how a step can fail


class Work(NamedTuple):
    """The arrays in which a step works, since a kernel cannot allocate."""

    V_x: Floats  # (shocks, nodes)
    W_x: Floats
    c: Floats  # this and the rest are (nodes,)
    endogenous_cash: Floats
    spare: Floats  # (3, nodes)


@helper
def step_back(life: CashOnHand, t: int, y_tomorrow: Floats, y: Floats, work: Work) -> int:
    """Fills period t's desired choices y from tomorrow's, and returns 0 or how it failed."""
    V_x, W_x, c, endogenous_cash, spare = work
    A, gamma = entry(life.weight, t, 0, 0), entry(life.gamma, t, 0, 0)
    x_next = layer(life.nodes, t + 1)  # step 1
    _marginal_value(life, t + 1, y_tomorrow, V_x, c, spare)
    expect_in_kernel(layer(life.B, t), V_x, W_x)  # step 2
    for j in range(len(y)):
        for i in range(len(x_next)):
            W_x[j, i] *= 1 / A
        powers(W_x[j], -1 / gamma, c)  # step 3
        for i in range(len(x_next)):
            endogenous_cash[i] = c[i] + x_next[i]  # step 4
        if not _rises(endogenous_cash):
            return _TURNS_BACK
        cash = row(life.cash, t, j, spare[0])
        _interpolate(cash, endogenous_cash, x_next, spare[1], y[j])  # step 5
        if not _set_multipliers(cash, row(life.lower, t, j, spare[1]), x_next, c, y[j]):
            return _NOT_FINITE
    return 0


@helper
def _marginal_value(
    life: CashOnHand, t: int, y: Floats, V_x: Floats, c: Floats, spare: Floats
) -> None:
    """Fills V_x = cash_x A c^-γ by the envelope theorem, with ∞ where c is 0."""
    A, gamma = entry(life.weight, t, 0, 0), entry(life.gamma, t, 0, 0)
    for j in range(len(y)):
        cash, lower = row(life.cash, t, j, spare[0]), row(life.lower, t, j, spare[1])
        for i in range(len(c)):
            c[i] = max(cash[i] - max(y[j, i], lower[i]), 0.0)
        if rounded_to_zero(cash[0] - lower[0], layer(life.nodes, t)[0], lower[0]) <= 0:
            c[0] = 0.0
        powers(c, -gamma, V_x[j])
        cash_x = row(life.cash_x, t, j, spare[2])
        for i in range(len(c)):
            V_x[j, i] = A * cash_x[i] * V_x[j, i] if c[i] > 0 else math.inf
        for i in range(len(c) if life.bound_moves else 0):  # it then passes its multiplier on
            if y[j, i] < lower[i] and c[i] > 0:
                multiplier = A * (raised(c[i], -gamma) - raised(cash[i] - y[j, i], -gamma))
                V_x[j, i] -= multiplier * entry(life.lower_x, t, j, i)


@helper
def _rises(values: Floats) -> bool:
    """Returns whether each of the values is above the one before."""
    count = 0
    for i in range(len(values) - 1):
        count += values[i + 1] > values[i]
    return count == len(values) - 1


@helper
def _interpolate(points: Floats, x: Floats, y: Floats, slope: Floats, out: Floats) -> None:
    """Fills `out` with the straight lines through (x, y) at `points`, continued past both ends."""
    for i in range(len(x) - 1):
        slope[i] = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
    left = 0
    for i in range(len(points)):
        left = locate(x, points[i], left)
        out[i] = y[left] + slope[left] * (points[i] - x[left])


@helper
def _set_multipliers(cash: Floats, lower: Floats, x_next: Floats, c: Floats, y: Floats) -> bool:
    """Sets each y below the bound to imply the bound's multiplier, and returns if all are finite.

    Such a choice leaves the consumption c of someone who freely chooses the bound.
    """
    binding = finite = 0
    for i in range(len(y)):
        binding, finite = binding + (y[i] < lower[i]), finite + (abs(y[i]) < math.inf)
    i = left = 0
    while binding:
        if y[i] < lower[i]:
            left = locate(x_next, lower[i], left)
            share = (lower[i] - x_next[left]) / (x_next[left + 1] - x_next[left])
            y[i], binding = cash[i] - (c[left] + share * (c[left + 1] - c[left])), binding - 1
        i += 1
    return finite == len(y)


@kernel
def _steps_back(life: CashOnHand, y: Floats, work: Work, failure: Floats) -> float:
    """Fills y (periods, shocks, nodes) from its last period, and returns where it failed, or -1."""
    for t in range(len(y) - 2, -1, -1):
        failure[0] = step_back(life, t, y[t + 1], y[t], work)
        if failure[0]:
            return float(t)
    return -1.0


def solve_life(problems: Sequence[Problem]) -> list[Policy]:
    """Returns a policy for each period, the first period's first."""
    m, n = problems[0].domain.shape
    y, failure = np.empty((len(problems), m, n)), np.zeros(1)
    y[-1] = last_policy(problems[-1]).fitted
    work = Work._make(map(np.empty, [(m, n), (m, n), (n,), (n,), (3, n)]))
    if (period := int(_steps_back(cash_on_hand(problems), y, work, failure))) >= 0:
        raise not_rising() if failure[0] == _TURNS_BACK else no_choice_in(period)
    return [Policy(each.model, each.domain, y[t]) for t, each in enumerate(problems)]
