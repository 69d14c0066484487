"""The expected marginal value when cash = income(z) + R(z) x, and the bound is fixed:

    W_x(x', z_j) = β Σ_k P[j, k] R_k A c_k^-γ,

    c_k = income_k + R_k x' - max(y(x', z_k), bound_k).

Each term takes one power, and the kernel takes a row of them at once.
"""

import math

import numpy as np

from incomefluct.approximation import Linear
from incomefluct.approximation.lines import find_cells, read_cells
from incomefluct.arrays import Floats
from incomefluct.core.policy import Policy
from incomefluct.core.table import PolicyTable
from incomefluct.jit import kernel
from incomefluct.models.model import CLEAR_OF_ZERO
from incomefluct.numerics.broadcasting import compact, entry, layer
from incomefluct.numerics.powers import powers
from incomefluct.numerics.vectors import add, clear


def has_linear_budget(policy: Policy) -> bool:
    """Returns whether the policy is straight lines on a chain, with such a budget and bound."""
    structure, domain = policy.model.structure, policy.domain
    is_lines = isinstance(domain.space, Linear) and not domain.space.rays
    is_linear = structure.proves_concavity and not structure.bound_moves
    return is_linear and is_lines and domain.shock_axes is None


def summed_marginal_value(policy: PolicyTable, B: Floats, x_next: Floats, lead: int = 0) -> Floats:
    """Returns W_x at the choices `x_next`, or NaN where some c is near zero. B is β P.

    In a life, the choices of period t meet the policy of period t + `lead`.
    """
    model, z = policy.model, policy.shocks
    budget = *model.cash_and_slope(np.zeros(1), z), model.lower(np.zeros(1), z)
    tables = policy.x, policy.desired, *budget, model.utility_weight, model.risk_aversion, B
    x, y, income, R, lower, A, gamma, B = map(compact, tables)
    choices = compact(np.ascontiguousarray(x_next))
    W_x, points = np.empty(choices.shape), choices.shape[-1]
    cell, work = np.empty(points, np.int64), np.empty((3, points))
    _sum(x, y, income, R, lower, A, gamma, B, choices, lead, cell, work, W_x)
    return W_x.reshape(x_next.shape)


@kernel
def _sum(
    nodes: Floats,
    y: Floats,
    income: Floats,
    returns: Floats,
    lower: Floats,
    weight: Floats,
    gamma: Floats,
    B: Floats,
    x_next: Floats,
    lead: int,
    cell: Floats,
    work: Floats,
    W_x: Floats,
) -> float:
    """Fills W_x. Every array is (periods, shocks, points), and B is (periods, shocks, shocks)."""
    share, c, marginal_utility = work[0], work[1], work[2]
    for today in range(len(W_x)):
        t = today + lead
        for j in range(W_x.shape[1]):
            find_cells(x_next[today, j], layer(nodes, t)[0], cell, share)
            clear(W_x[today, j])
            for k in range(y.shape[1]):
                probability = entry(B, today, j, k)
                if probability != 0:
                    base, R = entry(income, t, k, 0), entry(returns, t, k, 0)
                    bound = entry(lower, t, k, 0)
                    read_cells(layer(y, t)[k], cell, share, c)
                    for i in range(len(c)):
                        cash = base + R * x_next[today, j, i]
                        left = cash - max(c[i], bound)
                        c[i] = left if left > CLEAR_OF_ZERO * abs(cash) else math.nan
                    powers(c, -entry(gamma, t, 0, 0), marginal_utility)
                    add(W_x[today, j], probability * R * entry(weight, t, 0, 0), marginal_utility)
    return 0.0
