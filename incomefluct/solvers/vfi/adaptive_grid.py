"""Adds nodes where straight lines between the old ones miss the best choice.

Each cell's midpoint is solved for, and the cell is halved if the line is wrong there. Kinks and
jumps so come to lie in very narrow cells, wherever they are.
"""

from typing import NamedTuple

import numpy as np

from incomefluct.approximation.hermite import Hermite
from incomefluct.arrays import Floats
from incomefluct.core import Problem
from incomefluct.core.bellman import value_of_choices
from incomefluct.core.global_search import Choices, best_choices
from incomefluct.core.units import choice_unit, value_unit

_CHOICE_ERROR = 3e-6  # that a line may have, as a share of consumption
_VALUE_ERROR = 1e-7  # the same of the value, which finds a kink that the policy does not show
_OUTSIDE = 300  # times as much error is let pass beyond the range, which only serves what is inside
_HALVINGS = 20  # a jump is placed to a millionth of a cell


class Solved(NamedTuple):
    """One maximization at every node."""

    choices: Choices
    V: Hermite


def solve_at(
    problem: Problem, x: Floats, W: Hermite, start: Floats | None = None, is_local: bool = False
) -> Solved:
    """Returns the best choices at states x, given W, and their value."""
    choices = best_choices(problem.model, x, problem.domain.shocks[:, 0], W, start, is_local)
    return Solved(choices, value_of_choices(x, choices, W))


@np.errstate(all="ignore")
def refine(problem: Problem, solved: Solved, W: Hermite, most: int) -> Solved:
    """Returns the solution with up to about `most` more nodes, the worst cells first."""
    cell = np.arange(len(solved.V.nodes) - 1)
    for _ in range(_HALVINGS):
        x, y = solved.V.nodes, solved.choices.next_state
        line = (y[:, cell] + y[:, cell + 1]) / 2
        middle = solve_at(problem, (x[cell] + x[cell + 1]) / 2, W, line)
        excess = _excess_error(problem, solved, cell, middle, line)
        worst = np.argsort(-excess)[: min(np.count_nonzero(excess > 1), max(most // 4, 20))]
        if not len(worst):
            break
        split, most = np.sort(worst), most - len(worst)
        solved = _inserted(solved, cell[split] + 1, middle, split)
        first_halves = cell[split] + np.arange(len(split))
        cell = np.ravel([first_halves, first_halves + 1], "F")
    return solved


def _excess_error(
    problem: Problem, solved: Solved, cell: Floats, middle: Solved, line: Floats
) -> Floats:
    """Returns each cell's error over what it may have. A narrow cell matters to few states."""
    model, z, space, x = problem.model, problem.domain.shocks, problem.domain.space, middle.V.nodes
    width = np.diff(solved.V.nodes)[cell]
    usual_width = np.interp(x, space.nodes[1:], np.diff(space.nodes))
    at = model.period(x, middle.choices.next_state, z)

    choice_error = np.abs(middle.choices.next_state - line) / choice_unit(model, x, at, usual_width)
    if model.allows_zero_consumption:  # a choice past the edge is cut back to it, however it bends
        corner = solved.choices.corner
        choice_error[
            np.abs(corner[:, cell] + middle.choices.corner + corner[:, cell + 1]) == 3
        ] /= 30
    fitted = solved.V.at(np.broadcast_to(x, line.shape))[0]
    value_gap = np.abs(middle.V.values - fitted) - 1e-13 * np.abs(fitted)
    value_error = np.nan_to_num(value_gap / value_unit(model, x, z, at), posinf=0.0)

    errors = np.fmax(choice_error / _CHOICE_ERROR, value_error / _VALUE_ERROR)
    errors = np.where(middle.V.values > -np.inf, errors, 0.0).max(axis=0)
    errors /= np.where((space.low <= x) & (x <= space.high), 1, _OUTSIDE)
    narrowness = np.minimum(width / np.maximum(usual_width, np.abs(x) / 100), 1)
    return np.where(narrowness > 0.5**_HALVINGS, errors * np.sqrt(narrowness), 0.0)


def _inserted(solved: Solved, places: Floats, middle: Solved, chosen: Floats) -> Solved:
    def joined(old: Floats, new: Floats) -> Floats:
        return np.ascontiguousarray(np.insert(old, places, new[..., chosen], axis=-1))

    return Solved(
        Choices(*map(joined, solved.choices, middle.choices)),
        Hermite(*map(joined, solved.V, middle.V)),
    )
