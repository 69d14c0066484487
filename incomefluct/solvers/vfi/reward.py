"""The period's return R(x, x', z) at the nodes, for kernels, and what is known of its shape."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.grids import spread
from incomefluct.arrays import Floats
from incomefluct.core import Problem
from incomefluct.core.continuation_value import crra_equivalent
from incomefluct.jit import helper
from incomefluct.models.controls import Work, choose_controls
from incomefluct.models.layout import U_C, X_NEXT, C, F, X
from incomefluct.models.primitives import consumable, felicity_0, marginal

_SAMPLED_STATES, _SAMPLED_CHOICES = 24, 96  # the lattice on which R's shape is judged


class Rewards(NamedTuple):
    """What a kernel needs in order to find R at the states x."""

    x: Floats
    z: Floats  # (shocks, s)
    lower: Floats  # (nodes, shocks)
    cash: Floats  # (nodes, shocks); or empty, and the model's own functions are called
    gamma: float  # with cash on hand, R = weight · crra(c, γ)
    weight: float


class Shape(NamedTuple):
    """The properties of R that let a search skip choices."""

    concave: bool  # in the choice
    monotone: bool  # a higher state never makes a lower choice better


def rewards(problem: Problem, x: Floats) -> Rewards:
    """Returns what `reward` needs at the states x."""
    model, z = problem.model, problem.domain.shocks[:, 0].copy()
    lower = model.lower(x[:, None], z).copy()
    if not model.structure.cash_on_hand:
        return Rewards(x, z, lower, np.empty((0, 0)), 0.0, 1.0)
    cash = np.empty(lower.shape)
    cash[:] = model.cash(x[:, None], z)
    return Rewards(x, z, lower, cash, *crra_equivalent(model, model.period(x[-1], lower[-1], z)))


@helper
def reward(r: Rewards, w: Work, i: int, j: int, y: float) -> tuple[float, float, float, float]:
    """Returns R, c, ∂U/∂c and the marginal cost -∂R/∂x' of choosing y at node i and shock j.

    If y is infeasible, R is -∞ and the rest are NaN.
    """
    if len(r.cash):
        c = consumable(r.cash[i, j] - y, r.x[i], y)
        if not c >= 0:
            return -math.inf, math.nan, math.nan, math.nan
        u_c = marginal(c, r.gamma) if r.gamma != 1 else 1 / c
        return r.weight * felicity_0(u_c, c, r.gamma), c, r.weight * u_c, r.weight * u_c
    w.v[X], w.v[X_NEXT] = r.x[i], y
    for k in range(len(w.z)):
        w.z[k] = r.z[j, k]
    if not choose_controls(w):
        return -math.inf, math.nan, math.nan, math.nan
    R = w.level[F] if w.level[F] > -math.inf else -math.inf
    return R, w.level[C], w.level[U_C], -w.gradient[F, X_NEXT]


def shape_of(problem: Problem, choices: Floats) -> Shape:
    """Returns the shape of R, judged by its second derivatives on a lattice of x and x'."""
    model, z = problem.model, problem.domain.shocks[:, None]
    if model.structure.cash_on_hand:  # CRRA is concave, and then nothing more is needed
        return Shape(concave=True, monotone=False)
    x = spread(problem.nodes, _SAMPLED_STATES)[:, None]
    y = np.empty((len(x), 1 + min(len(choices), _SAMPLED_CHOICES)))
    y[:, :1], y[:, 1:] = x, spread(choices, _SAMPLED_CHOICES)
    at = model.period(x, y, z)
    noise = at.curvature_rounding
    falls = np.any((at.marginal_cost_x > noise) | (at.lower_x < 0) | (at.marginal_value < 0))
    return Shape(not np.any(at.marginal_cost_next < -noise), not falls)
