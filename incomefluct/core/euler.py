"""The two sides of the Euler equation, in terms of the reduced return R(x, x', z):

    -∂R/∂x' = W(x', z) + μ,     W = β E[V_x(x', z')],     V_x = ∂R/∂x - μ ∂lower/∂x.

Here -∂R/∂x' is the marginal cost of saving, V_x is the marginal value of the state, W is the
expected marginal value, and μ ≥ 0 is the multiplier of the lower bound.
"""

from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core.expectation import Expectation
from incomefluct.core.policy import VALUE_SLOPES, Policy
from incomefluct.models.model import Model
from incomefluct.models.period import Period


class Envelope(NamedTuple):
    """The marginal value V_x where the desired next state is y, with its partial derivatives."""

    period: Period
    value_of_saving: Floats  # at the margin: its marginal cost, less μ where the bound moves with x
    value: Floats  # V_x
    by_x: Floats
    by_y: Floats


class Future(NamedTuple):
    """The expected marginal value W at choices x' (m, points), under tomorrow's policy."""

    W: Floats
    slope: Floats  # dW/dx'
    sensitivity: Floats  # (m, points, q): of W, to the fitted function at x' and each next shock
    tomorrow: Envelope


@np.errstate(all="ignore")
def envelope(model: Model, x: Floats, y: Floats, z: Floats, repair: bool = False) -> Envelope:
    """Returns V_x by the envelope theorem, at states x, desired next states y and shocks z.

    With `repair`, a choice beyond the budget is cut back, as `Policy.outcomes` would cut it.
    """
    at = model.affordable(x, y, z) if repair else model.period(x, y, z)
    at.marginal_value[at.consumption == 0] = np.inf  # whatever 0 × ∞ made of it
    binds = y < at.lower
    if not model.structure.bound_moves or not binds.any():
        by_y = np.where(binds, 0.0, -at.marginal_cost_x)
        return Envelope(at, at.marginal_cost, at.marginal_value, at.marginal_value_x, by_y)
    free = model.period(x, y, z, bounded=False)
    mu = np.where(binds, at.marginal_cost - np.nan_to_num(free.marginal_cost, posinf=np.inf), 0.0)
    mu_x = at.marginal_cost_x + at.marginal_cost_next * at.lower_x - free.marginal_cost_x
    along_bound = np.where(binds, (at.marginal_cost_x + mu_x) * at.lower_x + mu * at.lower_xx, 0.0)
    by_y = np.where(binds, at.lower_x * free.marginal_cost_next, -at.marginal_cost_x)
    value = at.marginal_value - mu * at.lower_x
    return Envelope(at, at.marginal_cost - mu, value, at.marginal_value_x - along_bound, by_y)


def _with_multipliers(policy: Policy, expectation: Expectation, x: Floats, V: Envelope) -> Floats:
    """Returns V_x. At a corner that moves with x, only the search itself knows the multiplier."""
    at, space = V.period, policy.domain.space
    slopes = expectation.spread(space.fit(policy.arrays[VALUE_SLOPES]).at(x)[0])
    on_moving_bound = (at.next_state <= at.lower) & (at.lower_x != 0)
    at_corner = at.is_at_zero_consumption(x[..., None]) | on_moving_bound
    return np.where(at_corner, slopes, at.marginal_value)


@np.errstate(all="ignore")
def future(
    policy: Policy, expectation: Expectation, x_next: Floats, repair: bool = False
) -> Future:
    """Returns W and its derivatives at choices (m, points).

    `expectation` is today's, and `policy` is tomorrow's. `repair` is as in `envelope`.
    """
    fitted, fitted_x = map(expectation.spread, policy.curves.at(x_next))
    y, dy = policy.domain.to_desired(fitted)
    V = envelope(policy.model, x_next[..., None], y, expectation.next_shocks, repair)
    if policy.is_searched:
        V = V._replace(value=_with_multipliers(policy, expectation, x_next, V))
    weights = expectation.discount * expectation.weights
    W = expectation.discount * expectation.of(V.value)
    slope = expectation.discount * expectation.of(V.by_x + V.by_y * dy * fitted_x)
    return Future(W, slope, np.where(weights == 0, 0.0, weights * V.by_y * dy), V)
