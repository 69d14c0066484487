"""Carroll's endogenous grid method, for cash-on-hand models on a chain and straight lines.

By default its fixed point is found by Newton's method, on coarse grids first, which leaves only
a few evaluations to the full grid. `acceleration = "none"` iterates as the textbooks do.
"""

import math

import numpy as np

from incomefluct.approximation.grids import ladder
from incomefluct.arrays import Floats
from incomefluct.domain import Domain
from incomefluct.models.model import Model
from incomefluct.models.primitives import ROUNDING
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import Lookahead, empty_lookahead
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.solvers.egm.endogenous import require_rising, through
from incomefluct.solvers.egm.kernels import Budget, egm_iteration
from incomefluct.solvers.guess import first_guess
from incomefluct.solvers.progress import Progress

_COARSEST = 24, 48  # the fewest and the most nodes of the first grid
_REFINEMENT = 5  # from one grid to the next
_HOPELESS = 1999  # steps with no gain, the last of them plain ones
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
    x, *finer = ladder(nodes, _REFINEMENT, *_COARSEST) if newton else [nodes]
    budget = budget_at(problem.model, problem.domain, x)
    c = np.maximum(budget.cash - first_guess(problem, x).T, 0).copy()
    for x in finer:
        _iterate(problem, budget, c, newton, progress, COARSE_GOAL)
        c = np.stack([np.interp(x, budget.x, column) for column in c.T], axis=1)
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


@np.errstate(all="ignore")
def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """The step of `kernels.py`, between two periods that may differ in their model and nodes."""
    x = tomorrow.domain.space.nodes
    ahead = budget_at(tomorrow.model, tomorrow.domain, x)
    gamma, desired = tomorrow.model.risk_aversion, ahead.cash - tomorrow.fitted.T
    c = np.minimum(desired, ahead.cash - ahead.lower)
    marginal = c**-gamma
    V = ahead.cash_x * marginal
    if ahead.lower_x.any():  # a bound that moves with x passes its multiplier on
        V -= ahead.lower_x * (marginal - desired**-gamma)
    P, starving = problem.model.discount * problem.transition, ~(c > 0)
    weights = tomorrow.model.utility_weight / problem.model.utility_weight
    W = weights * P @ np.where(starving, 0.0, V).T
    c_hat = np.where(P @ starving.T > 0, 0.0, W ** (-1 / problem.model.risk_aversion))
    require_rising(c_hat + x)

    today = budget_at(problem.model, problem.domain, problem.nodes)
    y = np.empty(problem.domain.shape)
    for j, (cash, lower) in enumerate(zip(today.cash.T, today.lower.T, strict=True)):
        y[j] = through(cash, c_hat[j] + x, x)
        binds = y[j] < lower
        y[j, binds] = cash[binds] - through(lower[binds], x, c_hat[j])
    return Policy(problem.model, problem.domain, y)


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
    gamma, best, stalled = problem.model.risk_aversion, math.inf, 0
    while True:
        # Should Newton's steps go round in a circle, a run of plain ones breaks it.
        steps = 200 if newton and stalled % 40 < 20 else 0
        distance = egm_iteration(budget, gamma, c, *arrays, progress.tolerance, steps)
        if (goal is None and distance <= progress.tolerance) or stalled == _HOPELESS:
            require_rising(arrays[1][1, :-1, : c.shape[1]].T + budget.x)
        if progress.reached(distance, goal):
            return True
        if wary and not distance < 0.8 * best:
            return False
        if math.isnan(distance):
            raise progress.failure("Marginal utility is not finite: there may be no solution.")
        if stalled == _HOPELESS:
            raise progress.failure("It stalled. Try a wider range, or a looser tolerance.")
        best, stalled = min(best, distance), 0 if distance < best else stalled + 1


def _room(problem: Problem, c: Floats) -> tuple[Lookahead, Floats, Floats, History]:
    J = empty_lookahead(problem.model.discount * problem.transition, len(c))
    return J, np.empty((2, len(c) + 1, J.weights.shape[1])), np.empty((2, c.size)), history(c.size)


def budget_at(model: Model, domain: Domain, x: Floats) -> Budget:
    z = domain.shocks[:, 0]
    fields = np.empty((4, len(x), len(z)))
    fields[0], fields[1] = model.cash_and_slope(x[:, None], z)
    fields[2], fields[3] = model.lower_and_slope(x[:, None], z)
    budget = Budget(x, *fields)
    barren = budget.cash[0] - budget.lower[0] <= ROUNDING * (abs(x[0]) + abs(budget.lower[0]))
    budget.cash[0, barren] = budget.lower[0, barren]
    return budget
