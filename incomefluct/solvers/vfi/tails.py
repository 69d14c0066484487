"""Tests whether a value found on finitely many nodes is the value of the model itself.

The nodes end somewhere, however far away. If the discounted value of the state at those ends,
β^t V_x x, does not die away, transversality fails: the model's own value is infinite, and it has
no solution.
"""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.hermite import Hermite
from incomefluct.arrays import Bools, Floats
from incomefluct.core import Problem
from incomefluct.core.backward import no_best_choice
from incomefluct.core.bellman import howard_steps
from incomefluct.core.units import value_unit
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.model import Model
from incomefluct.solvers.vfi.adaptive_grid import Solved

_MATERIAL = 1e-3  # of the value: with more resting on the ends, the policy may be off by as much
_FALLING = 0.8  # a share that moving the ends does not cut to this much of itself is no tail
_FAR = 100  # ranges: an end nearer than this is the model's own
_PERIODS = 30  # over 1 - β: after so many periods the discount factor is below 1e-13


class Tails(NamedTuple):
    """The shares of the value that rest on the ends of the nodes."""

    growth: float  # the state, or a debt, grows until the nodes end
    decline: float  # it runs down to where utility is -∞


def tail_shares(problem: Problem, solved: Solved) -> Tails:
    """Returns the shares for a solution on the nodes of its own value."""
    choices, V = solved
    runs_out = np.isneginf(V.values[:, 0]).any() & (choices.next_state < V.nodes[1])
    ends = at_an_end(problem, solved, V.nodes), runs_out & (V.values > -np.inf)
    return Tails(*(_share(problem, solved, at_end) for at_end in ends))


def check_tails(model: Model, nearer: Tails, further: Tails) -> None:
    """Raises if a share is still material with the ends further away."""
    state, discount = model.declaration.state, model.declaration.file.discount
    if not further.growth < max(_MATERIAL, _FALLING * nearer.growth):
        raise no_best_choice(model, "")
    if not further.decline < max(_MATERIAL, _FALLING * nearer.decline):
        raise SpecError(
            f"parameters: there is no solution: under every plan {state} runs down so fast that "
            f"lifetime utility is -∞. Lower the discount factor, `{discount}`, or risk aversion; "
            f"or let {state} shrink more slowly."
        )
    if max(further) > _MATERIAL:
        raise SolveError(
            f"The model is too near to having no solution: a share {max(further):.2g} of the value "
            f"comes from a future in which {state} is beyond any grid. Lower the discount factor, "
            f"`{discount}`."
        )


def _share(problem: Problem, solved: Solved, at_end: Bools) -> float:
    """Returns the discounted V_x x of the states that are `at_end`, over a typical value."""
    if not at_end.any():
        return 0.0
    model, z, space = problem.model, problem.domain.shocks, problem.domain.space
    (choices, V), x, impatience = solved, solved.V.nodes, 1 - model.discount
    distance = np.where(x > space.high, x - space.low, np.minimum(x - x[0], space.high - x))
    distance = np.where(x < space.low - _FAR * (space.high - space.low), space.low - x, distance)
    state_value = np.nan_to_num(np.abs(V.slopes * distance), posinf=0.0)
    total = Hermite(x, np.zeros(state_value.shape), np.full(state_value.shape, np.nan))
    flows = choices._replace(reward=np.where(at_end, impatience * state_value, 0.0))
    total = howard_steps(problem, flows, total, math.ceil(_PERIODS / impatience), move_slopes=False)
    value = value_unit(model, x, z, model.period(x, choices.next_state, z)) / impatience
    middle = (np.median(problem.nodes) <= x) & (x <= space.high)
    return float(np.median((total.values / value)[:, middle].max(axis=0)))


def at_an_end(problem: Problem, solved: Solved, nodes: Floats) -> Bools:
    """Returns where the choice is the first or last node, though the model allows one beyond."""
    space, y = problem.domain.space, solved.choices.next_state
    far = _FAR * (space.high - space.low)
    lower = problem.model.lower(solved.V.nodes, problem.domain.shocks)
    below = (y == nodes[0]) & (lower < y) & (y < space.low - far)
    return (below | ((y == nodes[-1]) & (y > space.high + far))) & (solved.V.values > -np.inf)
