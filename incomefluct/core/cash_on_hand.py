"""A model with c = cash(x, z) - x' and marginal utility A c^-γ, as tables that kernels can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core.problem import Problem
from incomefluct.models.ageing import ageing
from incomefluct.numerics.broadcasting import by_period, compact


class CashOnHand(NamedTuple):
    """The problem of each period at its nodes. An axis of length 1 stands for equal entries."""

    nodes: Floats  # (periods, nodes)
    B: Floats  # (periods, shocks, shocks): β P
    cash: Floats  # this and the rest are (periods, shocks, nodes)
    cash_x: Floats
    lower: Floats
    lower_x: Floats
    weight: Floats  # A
    gamma: Floats
    bound_moves: int


def cash_on_hand(problems: Sequence[Problem]) -> CashOnHand:
    """Returns the tables of these periods' problems, whose shock must be a chain."""
    model = ageing([each.model for each in problems]) if problems[1:] else problems[0].model
    nodes = by_period([each.nodes for each in problems])
    x, z = nodes[:, None], by_period([each.domain.shocks for each in problems])
    B = model.discount * by_period([each.chain.transition for each in problems])
    preferences = model.utility_weight, model.risk_aversion
    tables = map(compact, (*model.cash_and_slope(x, z), *model.lower_and_slope(x, z), *preferences))
    moves = int(model.structure.bound_moves)
    return CashOnHand._make([np.ascontiguousarray(nodes), np.ascontiguousarray(B), *tables, moves])
