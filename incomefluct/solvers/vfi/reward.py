"""The period's return R(x, x', z) at the nodes, for kernels, and what is known of its shape."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.grids import spread
from incomefluct.arrays import Floats
from incomefluct.core import Problem
from incomefluct.core.continuation_value import crra_scale
from incomefluct.jit import helper
from incomefluct.models.controls import Work, choose_controls
from incomefluct.models.primitives import consumable, felicity_0, marginal

_SAMPLED_STATES, _SAMPLED_CHOICES = 24, 96


class Rewards(NamedTuple):
    x: Floats
    z: Floats  # (shocks, s)
    lower: Floats  # (nodes, shocks)
    cash: Floats  # (nodes, shocks); or empty, and the model's own functions are called
    gamma: float  # with cash on hand, R = weight · crra(c, γ)
    weight: float


class Shape(NamedTuple):
    concave: bool  # in the choice
    monotone: bool  # a higher state never makes a lower choice better


def rewards(problem: Problem, x: Floats) -> Rewards:
    model, z = problem.model, problem.domain.shocks[:, 0].copy()
    lower = model.lower(x[:, None], z).copy()
    if not model.structure.cash_on_hand:
        return Rewards(x, z, lower, np.empty((0, 0)), 0.0, 1.0)
    cash = np.empty(lower.shape)
    cash[:] = model.cash(x[:, None], z)
    return Rewards(x, z, lower, cash, *crra_scale(model, model.period(x[-1], lower[-1], z)))


@helper
def reward(r: Rewards, w: Work, i: int, j: int, y: float) -> tuple[float, float, float, float]:
    """R, c, ∂U/∂c and the cost -∂R/∂x' of choosing y. R is -∞ and c is NaN if it cannot be."""
    if len(r.cash):
        c = consumable(r.cash[i, j] - y, r.x[i], y)
        if not c >= 0:
            return -math.inf, math.nan, math.nan, math.nan
        u_c = marginal(c, r.gamma) if r.gamma != 1 else 1 / c
        return r.weight * felicity_0(u_c, c, r.gamma), c, r.weight * u_c, r.weight * u_c
    w.v[0], w.v[1] = r.x[i], y
    for k in range(len(w.z)):
        w.z[k] = r.z[j, k]
    if not choose_controls(w):
        return -math.inf, math.nan, math.nan, math.nan
    R = w.level[1] if w.level[1] > -math.inf else -math.inf
    return R, w.level[0], w.level[2], -w.gradient[1, 1]


def shape_of(problem: Problem, choices: Floats) -> Shape:
    """From the second derivatives of R, on a lattice of states and choices."""
    model, z = problem.model, problem.domain.shocks[:, None]
    if model.structure.cash_on_hand:  # CRRA is concave, and then nothing more is needed
        return Shape(concave=True, monotone=False)
    x = spread(problem.nodes, _SAMPLED_STATES)[:, None]
    y = np.empty((len(x), 1 + min(len(choices), _SAMPLED_CHOICES)))
    y[:, :1], y[:, 1:] = x, spread(choices, _SAMPLED_CHOICES)
    at = model.period(x, y, z)
    noise = at.curvature_rounding
    falls = (
        np.any(at.marginal_cost_x > noise)
        or np.any(at.lower_x < 0)
        or np.any(at.marginal_value < 0)
    )
    return Shape(not np.any(at.marginal_cost_next < -noise), not falls)
