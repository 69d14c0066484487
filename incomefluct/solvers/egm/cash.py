"""Carroll's endogenous grid method, for cash-on-hand models on a chain and straight lines.

By default its fixed point is found by Newton's method, on coarse grids first, which leaves only
a few evaluations to the full grid. `acceleration = "none"` iterates as the textbooks do.
"""

import math

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import LinearSystem, empty_system
from incomefluct.solvers.egm.cash_kernels import egm_iteration
from incomefluct.solvers.egm.step import Budget, budget_at, require_rising
from incomefluct.solvers.shared.coarse_to_fine import nested_grids, prolonged
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest

_COARSEST = 24, 48  # the fewest and the most nodes of the first grid
_REFINEMENT = 5  # from one grid to the next
_HOPELESS = 2000  # steps with no gain, the last of them plain ones
_SLIVER = 5e-4  # of the range. Extrapolating from so thin a last cell, Newton's step is lost
_FAR_PAST = 1.5  # ranges: if cash reaches further, extrapolation would feed on itself
_GROWTH = 1.05  # from each node added past the range to the next
COARSE_GOAL = 0.02  # a Newton step from this near leaves less error than the coarse grid has


def solve(problem: Problem, newton: bool, progress: Progress) -> Policy:
    budget, c = consumption(problem, newton, progress)
    return Policy(problem.model, problem.domain, (budget.cash - c).T.copy())


def consumption(
    problem: Problem, newton: bool, progress: Progress, goal: float | None = None
) -> tuple[Budget, Floats]:
    """What is desired (nodes, shocks), within `goal` of the fixed point if that is given."""
    nodes = _extended(problem)
    if newton and (found := _from_nearby(problem, nodes, progress, goal)):
        return _at(problem.nodes, *found)
    x, *finer = nested_grids(nodes, _REFINEMENT, *_COARSEST) if newton else [nodes]
    budget = budget_at(problem.model, problem.domain, x)
    c = np.maximum(budget.cash - first_guess(problem, x).T, 0).copy()
    for x in finer:
        _iterate(problem, budget, c, newton, progress, COARSE_GOAL)
        c = prolonged(c.T, budget.x, x).T
        budget = budget_at(problem.model, problem.domain, x)
    _iterate(problem, budget, c, newton, progress, goal)
    return _at(problem.nodes, budget, c)


def _at(nodes: Floats, budget: Budget, c: Floats) -> tuple[Budget, Floats]:
    first = np.searchsorted(budget.x, nodes[0])
    rows = slice(first, first + len(nodes))
    return Budget._make(field[rows] for field in budget), c[rows]


def _extended(problem: Problem) -> Floats:
    nodes = problem.nodes
    if problem.domain.space.rays and nodes[0] > 0:  # a node at zero keeps the policy proportional
        nodes = np.concatenate([[0.0], nodes])
    width = nodes[-1] - nodes[0]
    richest = float(problem.model.cash(nodes[-1], problem.domain.shocks).max())
    is_open = not (problem.domain.space.rays or problem.steady_state)
    if (reach := (richest - nodes[0]) / width) > _FAR_PAST and is_open:
        count = math.ceil(math.log(2 * reach, _GROWTH))
        return np.append(nodes, nodes[0] + width * _GROWTH ** np.arange(1, count + 1))
    if nodes[-1] - nodes[-2] < _SLIVER * width:
        nodes = np.append(nodes, nodes[-1] + width / 100)
    return nodes


def _from_nearby(
    problem: Problem, x: Floats, progress: Progress, goal: float | None
) -> tuple[Budget, Floats] | None:
    """With no coarse grids, from a nearby problem's consumption, as long as every step helps."""
    start = problem.start
    if start is None or not np.array_equal(start.domain.space.nodes, x):
        return None
    budget = budget_at(problem.model, problem.domain, x)
    c = start.model.cash(x[:, None], start.domain.shocks[:, 0]) - start.fitted.T
    c = np.maximum(c, 0).copy()
    return (budget, c) if _iterate(problem, budget, c, True, progress, goal, wary=True) else None


def _iterate(
    problem: Problem,
    budget: Budget,
    c: Floats,
    newton: bool,
    progress: Progress,
    goal: float | None,
    wary: bool = False,
) -> bool:
    """Moves c to the fixed point. If `wary`, it gives up, with False, at the first setback."""
    arrays = _room(problem, c)
    gamma, stall = problem.model.risk_aversion, StallTest(_HOPELESS)
    while True:
        # Should Newton's steps go round in a circle, a run of plain ones breaks it.
        steps = 200 if newton and stall.waited % 40 < 20 else 0
        distance = egm_iteration(budget, gamma, c, *arrays, progress.tolerance, steps)
        if (goal is None and distance <= progress.tolerance) or stall.waited == _HOPELESS - 1:
            require_rising(arrays[1][1, :-1, : c.shape[1]].T + budget.x)
        if progress.reached(distance, goal):
            return True
        if wary and not distance < 0.8 * stall.least:
            return False
        if math.isnan(distance):
            raise progress.failure("Marginal utility is not finite: there may be no solution.")
        if not stall.goes_on(distance):
            raise progress.failure("It stalled. Try a wider range, or a looser tolerance.")


def _room(problem: Problem, c: Floats) -> tuple[LinearSystem, Floats, Floats, History]:
    J = empty_system(problem.model.discount * problem.transition, len(c))
    return J, np.empty((2, len(c) + 1, J.weights.shape[1])), np.empty((2, c.size)), history(c.size)
