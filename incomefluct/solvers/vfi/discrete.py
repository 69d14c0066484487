"""Value function iteration in which only nodes can be chosen.

MacQueen and Porteus's bounds give the distance. If a search changes V by between `least` and
`most`, all later searches change it by between Σ (β P)^t least and Σ (β P)^t most. So the middle
is wrong by no more than a loss of (most - least) / 2 in every period, which is stated as a share
of consumption. Iteration also goes on until the choices have settled.
"""

import math
from itertools import pairwise

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.continuation_value import Continuation
from incomefluct.core.expectation import expect
from incomefluct.core.value import lasting_constant
from incomefluct.errors import SolveError
from incomefluct.solvers.shared.coarse_to_fine import nested_grids, prolonged
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.vfi import howard
from incomefluct.solvers.vfi.search import Best, Nodes, Search

_COARSEST = 12, 36  # the fewest and the most nodes of the first grid
_REFINEMENT = 6  # from one grid to the next
_MARGIN = 0.004  # of the nodes, at each end of a window: a coarse grid's choices are a little off
_GRID_LOSS = 5000.0  # over its nodes squared, the distance at which a coarse grid is left


def solve(problem: Problem, steps: int | None, progress: Progress) -> Policy:
    """With `steps` of Howard's after each search. None solves for the value, coarse to fine."""
    x = problem.nodes
    search = Search(problem, x, x)
    V = _start(problem, search, progress) if steps is None else np.zeros(search.first.shape)
    best = _iterate(problem, search, V, steps, progress)
    y = _choices(problem, x, best, V)
    top = problem.model.period(x[-1], y[:, -1:], problem.domain.shocks)
    value = V.T + lasting_constant(problem, x[-1:], top)
    return Policy(problem.model, problem.domain, y, arrays={"value": value.copy()})


def step_back(ahead: Continuation) -> tuple[Floats, Floats]:
    """The choices and their values (m, n), one period earlier."""
    problem, y = ahead.problem, ahead.space.nodes
    W = (problem.model.discount * expect(problem.transition, ahead.V)).T.copy()
    search = Search(problem, problem.nodes, y)
    best = search(W)
    V = best.flow + np.take_along_axis(W, best.choice, axis=0)
    # Next to a limit of debt that moves with age, no node may be both affordable and safe.
    x_next = np.where(np.isnan(best.consumption), search.rewards.lower, y[best.choice])
    return x_next.T.copy(), V.T.copy()


def _start(problem: Problem, search: Search, progress: Progress) -> Floats:
    """A value near the answer: from coarse grids to fine, and then from the inside out."""
    grids = nested_grids(problem.nodes, _REFINEMENT, *_COARSEST)
    V, windows = np.zeros((len(grids[0]), problem.domain.shape[0])), []
    for x, finer in pairwise(grids):
        best = _iterate(problem, Search(problem, x, x), V, None, progress, _GRID_LOSS / len(x) ** 2)
        V = prolonged(_finite(V).T, x, finer).T
        windows = [np.searchsorted(finer, x[ends]) for ends in _windows(best.choice)]
    # Each window's choices lie in the one before, so only the first needs more than one search.
    for count, (low, high) in enumerate(windows):
        rows = slice(low, high + 1)
        inside, goal = V[rows].copy(), math.inf if count else progress.tolerance
        with search.within(rows) as part:
            _iterate(problem, part, inside, None, progress, goal, settle=not count)
        change = np.where(np.isfinite(inside), inside - V[rows], 0.0)
        V[:low] += change[0]
        V[rows] += change
        V[high + 1 :] += change[-1]
    return V


def _windows(choice: Nodes) -> list[list[int]]:
    """The ends of ever narrower spans that hold the state as time passes, the narrowest first."""
    spans, margin = [[0, len(choice) - 1]], 4 + int(_MARGIN * len(choice))
    while True:
        low, high = spans[0]
        reached = choice[low : high + 1]
        ends = [max(int(reached.min()) - margin, low), min(int(reached.max()) + margin, high)]
        if not 0 < ends[1] - ends[0] < 0.7 * (high - low):
            return spans[:-1]
        spans.insert(0, ends)


def _iterate(
    problem: Problem,
    search: Search,
    V: Floats,
    steps: int | None,
    progress: Progress,
    goal: float | None = None,
    settle: bool = False,
) -> Best:
    """Moves V. A stage has its own `goal`, and may ask that its choices `settle`."""
    B, x = problem.model.discount * problem.transition, search.choices
    held = howard.Held(np.zeros(V.shape, np.int32), np.full(V.shape, -np.inf))
    evaluate = howard.Evaluation(B, V)
    W, r, summary = np.empty(V.shape), np.empty(V.shape), np.empty(5)
    while True:
        expect(B, V.T, out=W.T)
        best = search(W)
        ruined = howard.update(x, W, held, best, V, r, summary)
        least, most, share, consumption_unit, move = summary
        bounded = (most - least) / (2 * consumption_unit) if most >= least else 0.0
        distance = max(min(bounded, share), move if settle or goal is None else 0.0)
        if progress.reached(math.inf * ruined if ruined else distance, goal):
            if goal is None and bounded < share:
                V += np.linalg.solve(np.eye(len(B)) - B, B.sum(axis=1)) * (least + most) / 2
            return best
        if math.isnan(ruined):
            raise progress.failure("The value is not finite: there may be no solution.")
        if steps is None and not ruined:
            evaluate(best, r, W)
        for _ in range(steps or 0):
            howard.howard_step(B, best, V, W)


def _finite(V: Floats) -> Floats:
    """Returns V without its -∞, since a fine grid may have a feasible plan where a coarse has none."""
    finite = np.isfinite(V)
    return np.where(finite, V, V.min(axis=0, initial=V[finite].max(initial=0.0), where=finite))


def _choices(problem: Problem, x: Floats, best: Best, V: Floats) -> Floats:
    """(m, n). A value of -∞ is right only where there is nothing to consume."""
    if (stuck := (np.isneginf(V)) & (best.consumption != 0)).any():
        node, shock = np.argwhere(stuck)[0]
        raise SolveError(
            f"At {problem.model.declaration.state} = {x[node]:.6g} and shock {shock}, every node "
            "is out of reach, or leads in time to where nothing can be consumed. Widen the range, "
            "add nodes, or use a continuous class."
        )
    return x[best.choice.T.copy()]
