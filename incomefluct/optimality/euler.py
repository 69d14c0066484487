"""The two sides of the Euler equation, in terms of the reduced return R(x, x', z):

    cost(x, x', z) = W(x', z) + μ,     W = β E[V_x(x', z')],     V_x = benefit - μ ∂lower/∂x

where cost = -∂R/∂x', benefit = ∂R/∂x, and μ ≥ 0 is the multiplier of the lower bound.
"""

from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Bools, Floats
from incomefluct.models.model import Model
from incomefluct.models.period import Period
from incomefluct.policy import VALUE_SLOPES, Policy
from incomefluct.problem import Outlook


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
def envelope(model: Model, x: Floats, y: Floats, z: Floats, mend: bool = False) -> Envelope:
    """With `mend`, a choice beyond the budget is cut back, as `evaluate` would cut it."""
    at = model.affordable(x, y, z) if mend else model.period(x, y, z)
    at.benefit[at.consumption == 0] = np.inf  # whatever 0 × ∞ made of it
    binds = y < at.lower
    if not model.structure.bound_moves or not binds.any():
        return Envelope(at, at.cost, at.benefit, at.benefit_x, np.where(binds, 0.0, -at.cost_x))
    free = model.period(x, y, z, bounded=False)
    mu = np.where(binds, at.cost - np.nan_to_num(free.cost, posinf=np.inf), 0.0)
    mu_x = at.cost_x + at.cost_next * at.lower_x - free.cost_x
    along_bound = np.where(binds, (at.cost_x + mu_x) * at.lower_x + mu * at.lower_xx, 0.0)
    by_y = np.where(binds, at.lower_x * free.cost_next, -at.cost_x)
    value = at.benefit - mu * at.lower_x
    return Envelope(at, at.cost - mu, value, at.benefit_x - along_bound, by_y)


def is_at_zero_consumption(x: Floats, at: Period) -> Bools:
    """Returns where c is zero, but for the rounding of a search for that edge."""
    return at.consumption <= 1e-12 * (np.abs(x) + np.abs(at.next_state))


def _with_multipliers(policy: Policy, outlook: Outlook, x: Floats, V: Envelope) -> Floats:
    """Returns V_x. At a corner that moves with x, only the search itself knows the multiplier."""
    at, space = V.period, policy.domain.space
    slopes = outlook.spread(space.fit(policy.arrays[VALUE_SLOPES]).at(x)[0])
    moves = is_at_zero_consumption(x[..., None], at) | (
        (at.next_state <= at.lower) & (at.lower_x != 0)
    )
    return np.where(moves, slopes, at.benefit)


@np.errstate(all="ignore")
def future(policy: Policy, outlook: Outlook, x_next: Floats, mend: bool = False) -> Future:
    """`outlook` is today's, and `policy` is tomorrow's."""
    model = policy.model
    fitted, fitted_x = map(outlook.spread, policy.curves.at(x_next))
    y, dy = policy.domain.to_desired(fitted)
    V = envelope(model, x_next[..., None], y, outlook.next_shocks, mend)
    if policy.is_searched:
        V = V._replace(value=_with_multipliers(policy, outlook, x_next, V))
    weights = outlook.discount * outlook.weights
    return Future(
        outlook.discount * outlook.expect(V.value),
        outlook.discount * outlook.expect(V.by_x + V.by_y * dy * fitted_x),
        np.where(weights == 0, 0.0, weights * V.by_y * dy),
        V,
    )
