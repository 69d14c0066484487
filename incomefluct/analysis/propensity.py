"""The mean marginal propensity to consume: dc/dx, over what a unit of x adds to the budget."""

import math
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.arrays import Floats
from incomefluct.jit import any_order, helper, kernel
from incomefluct.numerics.broadcasting import compact, layer, row


def mean_propensity(distribution: Distribution) -> Any:
    """Returns the mean of (∂c/∂x + ∂c/∂x' · dx'/dx), as a share of the windfall."""
    policy, mass = distribution.policy, distribution.mass
    lower_x = policy.model.lower_and_slope(policy.x, policy.shocks)[1]
    tables = policy.x, policy.desired, policy.lower, lower_x, *policy.consumption_slopes, mass
    x, y, lower, lower_x, c_x, c_next, held = map(compact, tables)
    means = np.zeros(len(y))
    _add_up(x, y, lower, lower_x, c_x, c_next, held, np.empty((7, y.shape[-1])), means)
    return means if mass.ndim == 3 else means[0]


@helper
def _policy_slopes(y: Floats, lower: Floats, over_width: Floats, lag: Floats, out: Floats) -> None:
    """Fills in the slope of y at each node.

    A chord is the slope half a cell away, so two are averaged unless the bound binds before them.
    """
    last = len(y) - 1
    for i in range(1, last):
        before, after = (y[i] - y[i - 1]) * over_width[i - 1], (y[i + 1] - y[i]) * over_width[i]
        out[i] = after - (after - before) * lag[i] if y[i - 1] > lower[i - 1] else after
    out[0], out[last] = (
        (y[1] - y[0]) * over_width[0],
        (y[last] - y[last - 1]) * over_width[last - 1],
    )


@helper
@any_order
def _sum_over_nodes(
    y: Floats,
    y_x: Floats,
    lower: Floats,
    lower_x: Floats,
    c_x: Floats,
    c_next: Floats,
    mass: Floats,
) -> float:
    """Returns the sum of the mass times the propensity, wherever that is finite."""
    total = 0.0
    for i in range(len(y)):
        free, bound = y_x[i], lower_x[i]
        is_free = (y[i] > lower[i]) | ((y[i] == lower[i]) & (free > bound))
        term = mass[i] * (c_x[i] + c_next[i] * (free if is_free else bound))
        total += term if abs(term) < math.inf else 0.0
    return total


@kernel
def _add_up(
    nodes: Floats,
    y: Floats,
    lower: Floats,
    lower_x: Floats,
    c_x: Floats,
    c_next: Floats,
    mass: Floats,
    spare: Floats,
    means: Floats,
) -> float:
    """Adds to `means` the mean propensity at each age."""
    over_width, lag, y_x = spare[0], spare[1], spare[2]
    for t in range(len(y)):
        x = layer(nodes, t)[0]
        for i in range(len(x) - 1 if t < len(nodes) else 0):
            over_width[i] = 1 / (x[i + 1] - x[i])
            lag[i] = (x[i + 1] - x[i]) / (x[i + 1] - x[max(i - 1, 0)])
        for j in range(y.shape[1]):
            bound, bound_x = row(lower, t, j, spare[3]), row(lower_x, t, j, spare[4])
            by_x, by_next = row(c_x, t, j, spare[5]), row(c_next, t, j, spare[6])
            _policy_slopes(y[t, j], bound, over_width, lag, y_x)
            means[t] += _sum_over_nodes(y[t, j], y_x, bound, bound_x, by_x, by_next, mass[t, j])
    return 0.0
