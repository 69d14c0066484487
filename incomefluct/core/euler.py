"""The two sides of the Euler equation, in terms of the reduced return R(x, x', z):

    cost(x, x', z) = W(x', z) + μ,     W = β E[V_x(x', z')],     V_x = benefit - μ ∂lower/∂x

where cost = -∂R/∂x', benefit = ∂R/∂x, and μ ≥ 0 is the multiplier of the lower bound.
"""

from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Bools, Floats
from incomefluct.core.expectation import Expectation
from incomefluct.core.policy import VALUE_SLOPES, Policy
from incomefluct.models.model import Model
from incomefluct.models.period import Period


class Envelope(NamedTuple):
    """V_x at points where the desired next state is y, with its partial derivatives."""

    period: Period
    worth: Floats  # of a unit saved: the cost, less μ where the bound moves with x
    value: Floats
    by_x: Floats
    by_y: Floats


class Future(NamedTuple):
    """W at choices x' (m, points), when a policy is followed from tomorrow on."""

    W: Floats
    slope: Floats  # dW/dx'
    sensitivity: Floats  # (m, points, q): of W, to the fitted function at x' and each next shock
    tomorrow: Envelope


@np.errstate(all="ignore")
def envelope(model: Model, x: Floats, y: Floats, z: Floats, repair: bool = False) -> Envelope:
    """With `mend`, a choice beyond the budget is cut back, as `evaluate` would cut it."""
    at = model.affordable(x, y, z) if repair else model.period(x, y, z)
    at.marginal_value[at.consumption == 0] = np.inf  # whatever 0 × ∞ made of it
    binds = y < at.lower
    if not model.structure.bound_moves or not binds.any():
        return Envelope(
            at,
            at.marginal_cost,
            at.marginal_value,
            at.marginal_value_x,
            np.where(binds, 0.0, -at.marginal_cost_x),
        )
    free = model.period(x, y, z, bounded=False)
    mu = np.where(binds, at.marginal_cost - np.nan_to_num(free.marginal_cost, posinf=np.inf), 0.0)
    mu_x = at.marginal_cost_x + at.marginal_cost_next * at.lower_x - free.marginal_cost_x
    along_bound = np.where(binds, (at.marginal_cost_x + mu_x) * at.lower_x + mu * at.lower_xx, 0.0)
    by_y = np.where(binds, at.lower_x * free.marginal_cost_next, -at.marginal_cost_x)
    value = at.marginal_value - mu * at.lower_x
    return Envelope(at, at.marginal_cost - mu, value, at.marginal_value_x - along_bound, by_y)


def is_at_zero_consumption(x: Floats, at: Period) -> Bools:
    """Returns where c is zero, but for the rounding of a search for that edge."""
    return at.consumption <= 1e-12 * (np.abs(x) + np.abs(at.next_state))


def _with_multipliers(policy: Policy, expectation: Expectation, x: Floats, V: Envelope) -> Floats:
    """Returns V_x. At a corner that moves with x, only the search itself knows the multiplier."""
    at, space = V.period, policy.domain.space
    slopes = expectation.spread(space.fit(policy.arrays[VALUE_SLOPES]).at(x)[0])
    moves = is_at_zero_consumption(x[..., None], at) | (
        (at.next_state <= at.lower) & (at.lower_x != 0)
    )
    return np.where(moves, slopes, at.marginal_value)


@np.errstate(all="ignore")
def future(
    policy: Policy, expectation: Expectation, x_next: Floats, repair: bool = False
) -> Future:
    """`outlook` is today's, and `policy` is tomorrow's."""
    model = policy.model
    fitted, fitted_x = map(expectation.spread, policy.curves.at(x_next))
    y, dy = policy.domain.to_desired(fitted)
    V = envelope(model, x_next[..., None], y, expectation.next_shocks, repair)
    if policy.is_searched:
        V = V._replace(value=_with_multipliers(policy, expectation, x_next, V))
    weights = expectation.discount * expectation.weights
    return Future(
        expectation.discount * expectation.of(V.value),
        expectation.discount * expectation.of(V.by_x + V.by_y * dy * fitted_x),
        np.where(weights == 0, 0.0, weights * V.by_y * dy),
        V,
    )
