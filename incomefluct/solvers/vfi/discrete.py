"""Value function iteration in which only nodes can be chosen.

    V[i, j] = max over l of  R(x[i], x[l], z[j]) + β Σ_k P[j, k] V[l, k]

1. Maximize over the nodes l (`search.py`).
2. Take the steps of Howard (1960) with those choices held, or by default solve for their value.
3. Test after each maximization: stop once V is within the tolerance and the choices have settled.

The test uses the bounds of MacQueen (1966) and Porteus (1971). If a maximization changes V by
between `least` and `most`, all later ones change it by between Σ (β P)^t least and Σ (β P)^t most.
So the middle is wrong by no more than a loss of (most - least) / 2 in every period, which is
stated as a share of consumption.
"""

import math
from itertools import pairwise

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.continuation_value import Continuation
from incomefluct.core.expectation import expect
from incomefluct.core.value import lifetime_constant
from incomefluct.errors import SolveError
from incomefluct.solvers.shared.coarse_to_fine import nested_grids, prolonged
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.vfi.howard import GridValue
from incomefluct.solvers.vfi.search import Best, Nodes, Search

_COARSEST = 12, 36  # the fewest and the most nodes of the first grid
_REFINEMENT = 6  # from one grid to the next
_MARGIN, _MARGIN_SHARE = 4, 0.004  # of nodes past each end of a window: coarse choices are inexact
_NARROWER = 0.7  # a window must be under this share of the one around it to save work
_GRID_LOSS = 5000.0  # over its nodes squared, the distance at which a coarse grid is left


def solve(problem: Problem, steps: int | None, progress: Progress) -> Policy:
    """Returns the stationary policy, with `steps` of Howard's, or its value solved for if None."""
    x, search = problem.nodes, Search(problem, problem.nodes, problem.nodes)
    V = _start(search, progress) if steps is None else np.zeros(search.first.shape)
    _iterate(GridValue(search, V), steps, progress, None, settle=True)
    _require_feasible(problem, search.best, V)
    y = x[search.best.choice.T.copy()]
    top = problem.model.period(x[-1], y[:, -1:], problem.domain.shocks)
    value = V.T + lifetime_constant(problem, x[-1:], top)
    return Policy(problem.model, problem.domain, y, arrays={"value": value.copy()})


def _iterate(
    value: GridValue, steps: int | None, progress: Progress, goal: float | None, settle: bool
) -> None:
    """Moves the value to `goal` or the tolerance, and the choices too if they must `settle`."""
    value.maximize()  # step 1
    while not _has_converged(value, progress, goal, settle):  # step 3
        value.evaluate_policy(steps)  # step 2
        value.maximize()  # step 1 again


def _has_converged(value: GridValue, progress: Progress, goal: float | None, settle: bool) -> bool:
    """Returns whether to stop, by the last maximization's change, and raises if V is not a number.

    At the very end it moves V to the middle of the bounds, if they are what gave the distance.
    """
    least, most, share, unit, move = value.summary
    bound = (most - least) / (2 * unit) if most >= least else 0.0
    distance = max(min(bound, share), move if settle else 0.0)
    converged = progress.reached(math.inf * value.switched if value.switched else distance, goal)
    if math.isnan(value.switched):
        raise progress.failure("The value is not finite: there may be no solution.")
    if converged and goal is None and bound < share:
        value.V += value.present_value(value.B.sum(axis=1)) * (least + most) / 2
    return converged


def step_back(ahead: Continuation) -> tuple[Floats, Floats]:
    """Returns the choices and their values (m, n), one period before `ahead`."""
    problem, y = ahead.problem, ahead.space.nodes
    W = (problem.model.discount * expect(problem.transition, ahead.V)).T.copy()
    search = Search(problem, problem.nodes, y)
    best = search(W)
    V = best.reward + np.take_along_axis(W, best.choice, axis=0)
    # Next to a limit of debt that moves with age, no node may be both affordable and safe.
    x_next = np.where(np.isnan(best.consumption), search.rewards.lower, y[best.choice])
    return x_next.T.copy(), V.T.copy()


def _start(search: Search, progress: Progress) -> Floats:
    """Returns a value near the answer (nodes, shocks).

    It solves on ever finer grids, and then on ever wider windows of the full grid, from the states
    where the economy settles outwards.
    """
    problem, grids = search.problem, nested_grids(search.choices, _REFINEMENT, *_COARSEST)
    V, windows = np.zeros((len(grids[0]), problem.domain.shape[0])), []
    for x, finer in pairwise(grids):
        coarse = Search(problem, x, x)
        _iterate(GridValue(coarse, V), None, progress, _GRID_LOSS / len(x) ** 2, settle=False)
        V = prolonged(_without_infeasible(V).T, x, finer).T.copy()
        windows = [np.searchsorted(finer, x[ends]) for ends in _windows(coarse.best.choice)]
    # Each window's choices lie in the one before, so only the first needs more than one search.
    for count, (low, high) in enumerate(windows):
        rows = slice(low, high + 1)
        inside, goal = V[rows].copy(), math.inf if count else progress.tolerance
        with search.within(rows) as part:
            _iterate(GridValue(part, inside), None, progress, goal, settle=not count)
        change = np.where(np.isfinite(inside), inside - V[rows], 0.0)
        V[:low] += change[0]
        V[rows] += change
        V[high + 1 :] += change[-1]
    return V


def _windows(choice: Nodes) -> list[list[int]]:
    """Returns the ends of nested spans that hold the state as time passes, the narrowest first."""
    spans, margin = [[0, len(choice) - 1]], _MARGIN + int(_MARGIN_SHARE * len(choice))
    while True:
        low, high = spans[0]
        reached = choice[low : high + 1]
        ends = [max(int(reached.min()) - margin, low), min(int(reached.max()) + margin, high)]
        if not 0 < ends[1] - ends[0] < _NARROWER * (high - low):
            return spans[:-1]
        spans.insert(0, ends)


def _without_infeasible(V: Floats) -> Floats:
    """Returns V without its -∞: a fine grid may have a feasible plan where a coarse has none."""
    finite = np.isfinite(V)
    return np.where(finite, V, V.min(axis=0, initial=V[finite].max(initial=0.0), where=finite))


def _require_feasible(problem: Problem, best: Best, V: Floats) -> None:
    """Raises if the value is -∞ at any node but one at which there is nothing to consume."""
    if (stuck := np.isneginf(V) & (best.consumption != 0)).any():
        node, shock = np.argwhere(stuck)[0]
        raise SolveError(
            f"At {problem.model.declaration.state} = {problem.nodes[node]:.6g} and shock {shock}, "
            "every node is out of reach, or leads in time to where nothing can be consumed. Widen "
            "the range, add nodes, or use a continuous class."
        )
