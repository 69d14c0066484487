"""The endogenous grid step in its textbook form, for c = cash(x, z) - x' and CRRA utility.

    A c^-γ = W_x(x', z) = β E[cash_x(x', z') A c'^-γ | z]

1. Take tomorrow's nodes as the choices x'.
2. Find the expected marginal value W_x at each.
3. Invert marginal utility for c.
4. The cash on hand at which x' is chosen is c + x'.
5. Interpolate x' at the cash of today's nodes. That is the desired choice y, which a policy stores.
   The choice itself is max(y, bound), and is taken when the policy is read.

The source is Carroll (2006).
"""

from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy, Problem
from incomefluct.core.expectation import expect
from incomefluct.errors import SolveError
from incomefluct.models.model import Model
from incomefluct.models.primitives import ROUNDING


@np.errstate(all="ignore")
def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """Returns today's policy from tomorrow's, by the numbered steps above."""
    model, budget = problem.model, budget_at(problem.model, problem.domain, problem.nodes)
    x_next = tomorrow.domain.space.nodes  # step 1
    W_x = model.discount * expect(problem.transition, _marginal_value(tomorrow))  # step 2
    c = (W_x / model.utility_weight) ** (-1 / model.risk_aversion)  # step 3
    endogenous_cash = c + x_next  # step 4
    shocks = range(len(c))
    y = np.array([interpolated(budget.cash[:, j], endogenous_cash[j], x_next) for j in shocks])  # 5

    require_rising(endogenous_cash)
    return Policy(model, problem.domain, _with_multiplier(y, budget, x_next, c))


def _marginal_value(policy: Policy) -> Floats:
    """Returns V_x = cash_x u'(c) at the nodes (m, n), by the envelope theorem."""
    model = policy.model
    budget = budget_at(model, policy.domain, policy.domain.space.nodes)
    desired = budget.cash - policy.fitted.T
    c = np.minimum(desired, budget.cash - budget.lower)
    V_x = budget.cash_x * (marginal_utility := c**-model.risk_aversion)
    if budget.lower_x.any():  # a bound that moves with x passes its multiplier on
        V_x -= budget.lower_x * (marginal_utility - desired**-model.risk_aversion)
    return model.utility_weight * np.where(c > 0, V_x, np.inf).T


def _with_multiplier(y: Floats, today: "Budget", x_next: Floats, c: Floats) -> Floats:
    """Returns y, with each choice below the bound set so that it implies the bound's multiplier.

    Such a choice leaves the consumption c of someone who freely chooses the bound.
    """
    for j in np.flatnonzero((binds := y < today.lower.T).any(axis=1)):
        at_bound = interpolated(today.lower[binds[j], j], x_next, c[j])
        y[j, binds[j]] = today.cash[binds[j], j] - at_bound
    return y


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


def require_rising(grids: Floats) -> None:
    """Raises unless each row of endogenous grids rises.

    Where a row turns back, several choices meet the Euler equation, and only one is best.
    """
    if not (grids[:, 1:] > grids[:, :-1]).all():
        raise SolveError(
            "egm found an endogenous grid that does not rise with the choice, so the Euler "
            "equation cannot tell which choice is best. If the model is not concave, use `vfi` on "
            "the `discrete` class. If it is, change the range, or use the `linear` class."
        )


def interpolated(points: Floats, x: Floats, y: Floats) -> Floats:
    """Returns the straight lines through (x, y) at `points`, continued past both ends."""
    below = np.minimum(points - x[0], 0) * ((y[1] - y[0]) / (x[1] - x[0]))
    above = np.maximum(points - x[-1], 0) * ((y[-1] - y[-2]) / (x[-1] - x[-2]))
    values: Floats = np.interp(points, x, y) + below + above
    return values
