"""Euler errors where there is cash on hand, for which they need no derivative of the return:

error = |c* / c - 1|,        c = cash - x',        c* = (W_x(x') / A)^(-1/γ).
"""

from collections.abc import Callable

import numpy as np

from incomefluct.analysis.edges import RANGE_SLACK
from incomefluct.arrays import Bools, Floats
from incomefluct.models.model import CLEAR_OF_ZERO, Model
from incomefluct.numerics.powers import power

MATERIAL = 1e-6  # relative: a smaller breach of concavity or monotonicity is taken for noise


@np.errstate(all="ignore")
def cash_errors(
    model: Model, x: Floats, y: Floats, z: Floats, ends: Floats, W_x: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Bools, Bools, Bools, Bools] | None:
    """Returns the fields of `EulerErrors` from `error` on, at states x and desired choices y.

    `ends` are those of tomorrow's range. It returns None if the model has no cash on hand, or
    consumption is near zero today or tomorrow, which needs the general way's care.
    """
    if not model.structure.cash_on_hand:
        return None
    (cash, cash_x), lower = model.cash_and_slope(x, z), model.lower(x, z)
    x_next, gamma = np.maximum(y, lower), model.risk_aversion
    c = cash - x_next
    if not np.all(c > CLEAR_OF_ZERO * np.abs(cash)):
        return None
    ratio = power(W_x(x_next) / model.utility_weight, -1 / gamma) / c
    if not (ratio.min() > 0 and ratio.max() < np.inf):
        return None
    constrained = (y <= lower) & (ratio >= 1)
    error = np.abs(ratio - 1)
    error[constrained] = 0.0

    concave, falling = np.ones(c.shape, bool), np.zeros(c.shape, bool)
    noise, bend = MATERIAL * c[..., 1:], 0.0
    if not model.structure.linear_budget:  # the return is concave just where cash is
        bend = np.diff(cash_x) / (gamma * cash_x[..., 1:]) * c[..., 1:]  # in units of c
        concave[..., 1:] = bend <= MATERIAL * cash_x[..., 1:] * np.diff(x)
    saves_less = (np.diff(x_next) < -noise) & (cash_x[..., 1:] > 0)
    value_rises = (bend - np.diff(c) > noise / gamma) & concave[..., 1:]
    falling[..., 1:] = saves_less | value_rises
    return error, np.zeros(c.shape), constrained, is_outside(x_next, ends), concave, falling


def is_outside(x_next: Floats, ends: Floats) -> Bools:
    """Returns where the choices leave a range, whose ends lie along the last axis of `ends`."""
    low, high = ends[..., 0], ends[..., 1]
    slack = RANGE_SLACK * (high - low)
    return np.asarray((x_next < low - slack) | (x_next > high + slack))
