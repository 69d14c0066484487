"""The endogenous grid method on cubic Hermite pieces, with nodes at the policy's worst kinks.

For cash = R x + income, the Euler equation and its derivative give consumption and its slope:

    ĉ^-γ = β E[R c'^-γ],        dĉ/dx' = ĉ^(1 + γ) β E[R² c'^(-1 - γ) MPC'].

Consumption has a kink where the bound stops binding, another at each state that leads to that
one, and so on without end. A cubic across a kink is no better than a line. So:

1. Solve roughly on straight lines (`cash.py`).
2. Iterate on consumption and its slope on each side of each node (`hermite_kernels.py`).
3. Make nodes of the kinks that matter most. They move with the solution, so go back to 2.

The step is that of Carroll (2006), with slopes as well as levels.
"""

import math
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Cubic
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.policy import SLOPES
from incomefluct.numerics.krylov import history
from incomefluct.numerics.sweeps import empty_system
from incomefluct.shocks import Chain
from incomefluct.solvers.egm import cash, hermite_kernels
from incomefluct.solvers.egm.cash_kernels import budget_at
from incomefluct.solvers.egm.hermite_kernels import Consumption, Grid, Tree, find_kinks
from incomefluct.solvers.egm.inexact_newton import COARSE_GOAL
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest

_GOALS = 1.0, 1e-2, 1e-4  # before each placing of the kinks
_MOST_KINKS = 4000  # or else one for each node. The search for them is quadratic
_LINEAR_STEPS = 100  # at most, of the linear solver within one of Newton's steps
_BATCH, _BATCH_STEPS = 1_000_000, 20  # the most values and steps in one call of the kernel
_SAMPLED = 16  # nodes at which the budget's form is checked
_FIRST_MPC = 0.99  # the most off the bound at the start, since an MPC of 1 marks where it binds
_APART = 1e-6  # of a cell: nearer than this, two nodes are one


def suits(problem: Problem) -> bool:
    """Returns whether this variant applies to the problem.

    It needs a chain, the `cubic` class, cash that is linear and rising in the state, and a fixed
    bound at the first node, at which there is still something to consume.
    """
    model, space = problem.model, problem.domain.space
    if not (model.structure.cash_on_hand and isinstance(problem.shock, Chain)):
        return False
    if not isinstance(space, Cubic) or space.rays:
        return False
    x = space.nodes[:: 1 + len(space.nodes) // _SAMPLED]
    budget = budget_at(model, problem.domain, x)
    straight = (budget.cash_x == budget.cash_x[0]).all() and (budget.cash_x > 0).all()
    return bool(straight and (budget.lower == x[0]).all() and (budget.cash[0] > x[0]).all())


def solve(problem: Problem, newton: bool, progress: Progress) -> Policy:
    """Returns the stationary policy, on the problem's nodes and the kinks."""
    x, task = problem.nodes, cash.Task(problem, newton, progress)
    budget, desired = cash.consumption(task, COARSE_GOAL)  # step 1
    R, none = budget.cash_x[0], np.full(len(x), -1)
    grid = Grid(x, none, none, R, budget.cash[0] - R * x[0])
    c = np.minimum(desired, budget.cash - x[0])
    mpc = np.where(c < desired, 1.0, np.clip(np.gradient(c, x, axis=0) / R, 0, _FIRST_MPC))
    now = Consumption(c, mpc, mpc.copy())
    for goal in _GOALS:
        hat = _iterate(task, grid, now, goal)  # step 2
        finer = _with_kinks(problem, grid, hat)  # step 3
        grid, now = finer, _moved(now, grid, finer)
    return _policy(problem, grid, now, _iterate(task, grid, now, None))


def _iterate(task: cash.Task, grid: Grid, now: Consumption, goal: float | None) -> Consumption:
    """Moves `now` to the fixed point, and returns consumption on the endogenous grid."""
    problem, newton, progress = task
    J = empty_system(problem.model.discount * problem.transition, len(grid.x))
    W, *rest = np.empty((4, len(grid.x) + 1, J.weights.shape[1]))
    hat, size = Consumption(*rest), now.c.size
    arrays = now, hat, J, W, np.empty((3, size)), history(size)
    gamma, stall, steps = problem.model.risk_aversion, StallTest(1), _LINEAR_STEPS * newton
    while True:
        allowed = min(1 + _BATCH // size, _BATCH_STEPS, progress.limit - len(progress.distances))
        distances, target = np.empty(allowed), goal or progress.tolerance
        count = hermite_kernels.iterate(grid, gamma, *arrays, steps, target, distances)
        for distance in distances[: int(count)].tolist():
            if progress.reached(distance, goal):
                return hat
        if math.isnan(distance):
            raise progress.failure("Marginal utility is not finite. Try the `linear` class.")
        # Should Newton's steps cycle, a run of plain ones breaks the cycle.
        steps = _LINEAR_STEPS * (newton and (stall.goes_on(distance) or not steps))


def _with_kinks(problem: Problem, grid: Grid, hat: Consumption) -> Grid:
    """Returns the grid of the problem's own nodes and the kinks that `hat` implies."""
    plain, model = problem.nodes, problem.model
    most = min(len(plain), _MOST_KINKS)
    tree = Tree._make([*np.zeros((3, most, len(grid.R))), np.zeros(most)])
    spacing = np.interp(grid.x, plain[:-1], np.diff(plain))
    P = model.discount * problem.transition
    count = int(find_kinks(grid, model.risk_aversion, P, hat, spacing, tree))
    row, owner = np.nonzero(tree.loss < 0)
    number = -tree.loss[row, owner].astype(int)

    x = np.concatenate([plain, tree.state[row, owner]])
    order = np.argsort(x)
    distinct = np.diff(x[order], prepend=-np.inf) > _APART * np.interp(x[order], grid.x, spacing)
    place = np.empty(len(x), np.int64)
    place[order] = np.cumsum(distinct) - 1
    kinks, by_number = place[len(plain) :], np.zeros(count + 1, np.int64)
    by_number[number] = kinks
    owners, parents = np.full((2, distinct.sum()), -1)
    owners[kinks], parents[kinks] = owner, by_number[row]
    return Grid(x[order][distinct], owners, parents, grid.R, grid.income)


def _moved(now: Consumption, old: Grid, new: Grid) -> Consumption:
    """Returns a start on the new nodes, each extrapolated from the old node that is nearest."""
    nearest = np.searchsorted((old.x[1:] + old.x[:-1]) / 2, new.x)
    c, left, right = (part[nearest] for part in now)
    shift = (new.x - old.x[nearest])[:, None]
    c += shift * old.R * np.where(shift < 0, left, right)
    return Consumption(np.minimum(c, _cash(new) - new.x[0]), left, right)


def _policy(problem: Problem, grid: Grid, now: Consumption, hat: Consumption) -> Policy:
    """Returns the policy with its slopes. Where the bound binds, desired c is ĉ at the bound."""
    mpc = np.stack([now.left, now.right])
    y = _cash(grid) - np.where(now.right < 1, now.c, hat.c[0, : len(grid.R)])
    slopes = grid.R * np.where(mpc < 1, 1 - mpc, 1.0)
    domain = problem.domain.on(replace(problem.domain.space, nodes=grid.x))
    arrays = {SLOPES: slopes.transpose(0, 2, 1).copy()}
    return Policy(problem.model, domain, y.T.copy(), arrays=arrays)


def _cash(grid: Grid) -> Floats:
    """Returns cash on hand (nodes, shocks)."""
    return grid.x[:, None] * grid.R + grid.income
