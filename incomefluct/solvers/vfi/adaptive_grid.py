"""Adds nodes where straight lines between the old ones miss the best choice.

1. Maximize at the midpoint of each cell.
2. Halve the cells in which the interpolated choice or value is most wrong there.
3. Go back to 1 with the new halves.

Kinks and jumps so come to lie in very narrow cells, wherever they are.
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
_ADDED_POINTS, _ADDED_NODES = 12_000, 2000  # about the most nodes times shocks, and nodes, to add
_PORTIONS, _LEAST_SPLIT = 4, 20  # a pass splits a quarter of the cells still allowed, or this many
_AT_CORNER = 30  # times as much error is let pass where the choice is at a corner throughout
_ROUNDING, _WIDE = 1e-13, 100  # a value's relative noise; a usual cell is at least |x| / 100 wide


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
def refine(problem: Problem, solved: Solved, W: Hermite) -> Solved:
    """Returns the solution with a limited number of added nodes, in the worst cells first."""
    most = min(_ADDED_POINTS // len(W.values), _ADDED_NODES)
    cell = np.arange(len(solved.V.nodes) - 1)
    for _ in range(_HALVINGS):
        x, y = solved.V.nodes, solved.choices.next_state
        line = (y[:, cell] + y[:, cell + 1]) / 2
        middle = solve_at(problem, (x[cell] + x[cell + 1]) / 2, W, line)
        excess = _excess_error(problem, solved, cell, middle, line)
        count = min(int(np.count_nonzero(excess > 1)), max(most // _PORTIONS, _LEAST_SPLIT))
        if not count:
            break
        split, most = np.sort(np.argsort(-excess)[:count]), most - count
        solved = _inserted(solved, cell[split] + 1, middle, split)
        first_halves = cell[split] + np.arange(len(split))
        cell = np.ravel([first_halves, first_halves + 1], "F")
    return solved


def _excess_error(
    problem: Problem, solved: Solved, cell: Floats, middle: Solved, line: Floats
) -> Floats:
    """Returns each cell's error over what it may have. A narrow cell matters to few states."""
    model, z, x = problem.model, problem.domain.shocks, middle.V.nodes
    width, usual = np.diff(solved.V.nodes)[cell], usual_width(problem, x)
    at = model.period(x, middle.choices.next_state, z)

    choice_error = np.abs(middle.choices.next_state - line) / choice_unit(model, x, at, usual)
    if model.allows_zero_consumption:  # a choice past the edge is cut back to it, however it bends
        corner = solved.choices.corner
        at_corner = np.abs(corner[:, cell] + middle.choices.corner + corner[:, cell + 1]) == 3
        choice_error[at_corner] /= _AT_CORNER
    fitted = solved.V.at(np.broadcast_to(x, line.shape))[0]
    value_gap = np.abs(middle.V.values - fitted) - _ROUNDING * np.abs(fitted)
    value_error = np.nan_to_num(value_gap / value_unit(model, x, z, at), posinf=0.0)

    errors = np.fmax(choice_error / _CHOICE_ERROR, value_error / _VALUE_ERROR)
    errors = np.where(middle.V.values > -np.inf, errors, 0.0).max(axis=0)
    errors /= np.where(in_range(problem, x), 1, _OUTSIDE)
    narrowness = np.minimum(width / np.maximum(usual, np.abs(x) / _WIDE), 1)
    return np.where(narrowness > 0.5**_HALVINGS, errors * np.sqrt(narrowness), 0.0)


def _inserted(solved: Solved, places: Floats, middle: Solved, chosen: Floats) -> Solved:
    """Returns the solution with the `chosen` midpoints inserted before the nodes at `places`."""

    def joined(old: Floats, new: Floats) -> Floats:
        return np.ascontiguousarray(np.insert(old, places, new[..., chosen], axis=-1))

    choices = Choices(*map(joined, solved.choices, middle.choices))
    return Solved(choices, Hermite(*map(joined, solved.V, middle.V)))


def usual_width(problem: Problem, x: Floats) -> Floats:
    """Returns the width of the problem's own cells around each x."""
    return np.interp(x, problem.nodes[1:], np.diff(problem.nodes))


def in_range(problem: Problem, x: Floats) -> Floats:
    """Returns whether each x is in the problem's range."""
    return (problem.domain.space.low <= x) & (x <= problem.domain.space.high)
