"""Carroll's (2006) endogenous grid method, for cash on hand, a chain and linear interpolation.

Desired consumption is the fixed point c = T(c) of the step in `cash_kernels.py`:

    ĉ(x', z) = (β E[cash_x c(x', z')^-γ | z])^(-1/γ),        T(c) = ĉ at cash ĉ + x'.

1. Guess c on a coarse grid.
2. Take Newton's steps on c = T(c) until c is near the fixed point.
3. Interpolate c on a finer grid, and go back to 2. The full grid then needs only a few steps.

`acceleration = "none"` iterates c <- T(c) on the full grid, as the textbooks do.
"""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import LinearSystem, empty_expectations, empty_system
from incomefluct.solvers.egm.cash_kernels import C_HAT, Budget, budget_at, egm_iteration
from incomefluct.solvers.egm.inexact_newton import COARSE_GOAL, COARSEST, LINEAR_STEPS, REFINEMENT
from incomefluct.solvers.egm.rising import require_rising
from incomefluct.solvers.shared.coarse_to_fine import nested_grids, prolonged
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest

_STALL = 2000  # steps with no gain, the last of them plain ones, before giving up
_RUN = 20  # steps with no gain, after which Newton's steps and plain ones take turns
_LEAST_GAIN = 0.8  # a warm start is dropped unless each step cuts the distance to this share
_THIN_CELL, _ADDED_CELL = 5e-4, 100  # a last cell under this share of the range gets 1/100 more
_FAR_PAST = 1.5  # ranges: if cash reaches further, extrapolation would feed on itself
_GROWTH = 1.05  # from each node added past the range to the next


class Task(NamedTuple):
    """A problem, with whether to take Newton's steps on it, and the count of its iterations."""

    problem: Problem
    newton: bool
    progress: Progress


def solve(problem: Problem, newton: bool, progress: Progress) -> Policy:
    """Returns the stationary policy."""
    budget, c = consumption(Task(problem, newton, progress))
    return Policy(problem.model, problem.domain, (budget.cash - c).T.copy())


def consumption(task: Task, goal: float | None = None) -> tuple[Budget, Floats]:
    """Returns the budget and desired consumption (nodes, shocks), to `goal` or the tolerance."""
    problem, nodes = task.problem, _nodes_against_extrapolation(task.problem)
    if task.newton and (found := _from_warm_start(task, nodes, goal)):
        return _restricted(problem.nodes, *found)
    x, *finer = nested_grids(nodes, REFINEMENT, *COARSEST) if task.newton else [nodes]
    budget = budget_at(problem.model, problem.domain, x)
    c = np.maximum(budget.cash - first_guess(problem, x).T, 0).copy()  # step 1
    for x in finer:
        _iterate(task, budget, c, COARSE_GOAL)  # step 2
        c = prolonged(c.T, budget.x, x).T.copy()  # step 3
        budget = budget_at(problem.model, problem.domain, x)
    _iterate(task, budget, c, goal)
    return _restricted(problem.nodes, budget, c)


def _iterate(task: Task, budget: Budget, c: Floats, goal: float | None, wary: bool = False) -> bool:
    """Moves c to the fixed point and returns True. If `wary`, a slow step returns False."""
    problem, newton, progress = task
    J, work, flat, past = _workspace(problem, c)
    gamma, stall = problem.model.risk_aversion, StallTest(_STALL)
    while True:
        # Should Newton's steps cycle, a run of plain ones breaks the cycle.
        steps = LINEAR_STEPS if newton and stall.waited % (2 * _RUN) < _RUN else 0
        distance = egm_iteration(budget, gamma, c, J, work, flat, past, progress.tolerance, steps)
        if (goal is None and distance <= progress.tolerance) or stall.waited == _STALL - 1:
            require_rising(flat[C_HAT].reshape(c.shape).T + budget.x)
        if progress.reached(distance, goal):
            return True
        if wary and not distance < _LEAST_GAIN * stall.least:
            return False
        if math.isnan(distance):
            raise progress.failure("Marginal utility is not finite: there may be no solution.")
        if not stall.goes_on(distance):
            raise progress.failure("It stalled. Try a wider range, or a looser tolerance.")


def _from_warm_start(task: Task, x: Floats, goal: float | None) -> tuple[Budget, Floats] | None:
    """Returns the solution from a nearby problem's consumption, with no coarse grids.

    Returns None if there is no such start on the nodes x, or if some step gains too little.
    """
    start = task.problem.start
    if start is None or not np.array_equal(start.domain.space.nodes, x):
        return None
    budget = budget_at(task.problem.model, task.problem.domain, x)
    c = start.model.cash(x[:, None], start.domain.shocks[:, 0]) - start.fitted.T
    c = np.maximum(c, 0).copy()
    return (budget, c) if _iterate(task, budget, c, goal, wary=True) else None


def _nodes_against_extrapolation(problem: Problem) -> Floats:
    """Returns the problem's nodes, with more wherever extrapolating from them would mislead."""
    nodes = problem.nodes
    if problem.domain.space.rays and nodes[0] > 0:  # a node at zero keeps the policy proportional
        nodes = np.concatenate([[0.0], nodes])
    width = nodes[-1] - nodes[0]
    richest = float(problem.model.cash(nodes[-1], problem.domain.shocks).max())
    is_open = not (problem.domain.space.rays or problem.steady_state)
    if (reach := (richest - nodes[0]) / width) > _FAR_PAST and is_open:
        count = math.ceil(math.log(2 * reach, _GROWTH))
        return np.append(nodes, nodes[0] + width * _GROWTH ** np.arange(1, count + 1))
    if nodes[-1] - nodes[-2] < _THIN_CELL * width:  # extrapolating from it spoils Newton's step
        nodes = np.append(nodes, nodes[-1] + width / _ADDED_CELL)
    return nodes


def _restricted(nodes: Floats, budget: Budget, c: Floats) -> tuple[Budget, Floats]:
    """Returns the budget and consumption at `nodes` alone, without those added at the ends."""
    first = np.searchsorted(budget.x, nodes[0])
    rows = slice(first, first + len(nodes))
    return Budget._make(field[rows] for field in budget), c[rows]


def _workspace(problem: Problem, c: Floats) -> tuple[LinearSystem, Floats, Floats, History]:
    """Returns the arrays in which `egm_iteration` works, since a kernel cannot allocate."""
    J = empty_system(problem.model.discount * problem.transition, len(c))
    return J, empty_expectations(J), np.empty((4, c.size)), history(c.size)
