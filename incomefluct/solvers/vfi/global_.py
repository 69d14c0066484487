"""Value function iteration with a global search: the method that assumes least.

    V(x, z) = max over feasible x' of  R(x, x', z) + W(x', z),        W = β E[V(x', z') | z]

The return may be kinked, linear or convex, and the policy may jump or sit at c = 0.

1. Lay nodes over all the viable states, far past the range, so that nothing is extrapolated.
2. At each node search every feasible choice (`core/global_search.py`). That gives V and its
   slope, and between the nodes V is a cubic that keeps their shape.
3. Take Howard's steps under those choices, and go back to 2 until V has settled.
4. Add nodes where the policy bends, kinks or jumps (`adaptive_grid.py`), and go back to 2.

A life takes steps 2 and 4 once in each period. Judd (1998, chapter 12) describes value iteration
on values and slopes with a shape-preserving fit.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Linear
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import extended
from incomefluct.approximation.hermite import ROUNDING, Hermite
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import no_best_choice
from incomefluct.core.bellman import LIFE_REACH, continuation_value, howard_steps, no_continuation
from incomefluct.core.policy import VALUE_SLOPES
from incomefluct.core.units import value_unit
from incomefluct.core.value import user_constant
from incomefluct.models.solvency import has_choice, has_choice_near, least_sustainable
from incomefluct.notices import announce
from incomefluct.solvers.shared.coarse_to_fine import nested_grids
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest
from incomefluct.solvers.vfi.adaptive_grid import Solved, in_range, refine, solve_at, usual_width
from incomefluct.solvers.vfi.tails import Tails, at_an_end, check_tails, tail_shares

_COARSEST = 40, 100  # the fewest and the most nodes of the first grid
_REFINEMENT = 6  # from one grid to the next
_ROUGH, _CLOSER = 1e-4, 1e-6  # the distances at which a coarse grid and a refined one are left
_ROUNDS = 3  # of adding nodes and solving again, since kinks move as V settles
_REACHES = 1e3, 1e12, 1e40  # ranges for which the nodes go on, until their end does not matter
_NEGLIGIBLE = 1e-6  # of the value: what may rest on the nodes' end
_LEAST_UNIT = 1e-6  # of the typical c ∂U/∂c: below this, a state's own is no unit for its error
_STALL = 12  # searches, of which the first may well raise the distance
_LONGEST_STALL, _LEAST_GAIN = 200, 0.999  # it gives up if so many searches gain under 0.1%
_MOST_STEPS, _NOISE = 4, 4 * ROUNDING  # Howard's steps times 1 - β; a value's relative noise
_NEAR, _GLOBAL_EVERY = 0.1, 8  # within this distance, only one search in so many is global
_CORNER_MARGIN = 0.05  # of a cell, by which a desired choice lies past its corner


def solve(problem: Problem, steps: int | None, progress: Progress) -> Policy:
    """Returns the stationary policy. `steps` of Howard's follow each search; None chooses them."""
    least = least_sustainable(problem.model, problem.domain.shocks[:, 0])
    coarse, *finer = nested_grids(cell_edges(problem.domain.space), _REFINEMENT, *_COARSEST)
    solved, reach = _solve_far_enough(problem, coarse, least, steps, progress)
    for nodes in finer:
        x, W = _viable_nodes(problem, nodes, least, reach), continuation_value(problem, solved.V)
        solved = _iterate(problem, solve_at(problem, x, W).V, steps, progress, _ROUGH)
    for remaining in range(_ROUNDS - 1, -1, -1):
        V = refine(problem, solved, continuation_value(problem, solved.V)).V
        solved = _iterate(problem, V, steps, progress, _CLOSER if remaining else None)
    solved = refine(problem, solved, continuation_value(problem, solved.V))

    B = problem.model.discount * problem.transition
    constant = np.linalg.solve(np.eye(len(B)) - B, _constant(problem, solved))
    is_raised = least > problem.model.lowest_state(problem.domain.shocks)
    model = replace(problem.model, floor=least) if is_raised else problem.model
    return _policy(replace(problem, model=model), solved, constant)


def solve_life(problems: Sequence[Problem]) -> list[Policy]:
    """Returns a policy for each period, by backward induction."""
    periods: list[tuple[Problem, Solved, Floats]] = []
    for period in range(len(problems) - 1, -1, -1):
        announce(f"Solving period {period}")
        problem, before = problems[period], problems[max(period - 1, 0)]
        W = continuation_value(problem, periods[0][1].V) if periods else no_continuation(problem)
        space, least = problem.domain.space, before.model.lowest_state(before.domain.shocks)
        z = problem.domain.shocks[:, 0]
        if least > space.low or not has_choice_near(problem.model, least, z):
            least = space.low
        x = _viable_nodes(problem, cell_edges(space), least, LIFE_REACH)
        solved = refine(problem, solve_at(problem, x, W), W)
        if np.any(at_an_end(problem, solved, W.nodes) & in_range(problem, solved.V.nodes)):
            raise no_best_choice(problem.model, f"in period {period}, ")
        constant = _constant(problem, solved)
        if periods:
            constant += problem.model.discount * problem.transition @ periods[0][2]
        periods.insert(0, (problem, solved, constant))
    count = max(len(solved.V.nodes) for _, solved, _ in periods)
    return [_policy(*each, count) for each in periods]


def _iterate(
    problem: Problem, V: Hermite, steps: int | None, progress: Progress, goal: float | None
) -> Solved:
    """Returns the fixed point on V's nodes, within `goal` or else the tolerance."""
    guard, start = _CycleGuard(problem.model.discount), None
    while True:
        W = continuation_value(problem, V)
        # Climbing to the nearest peak is much quicker, but only a global search can end the loop.
        for is_local in (True, False) if guard.may_climb else (False,):
            solved = solve_at(problem, V.nodes, W, start, is_local)  # step 2
            new = solved.V._replace(slopes=V.slopes) if guard.holds_slopes else solved.V
            distance = _distance(problem, V, solved._replace(V=new))
            if distance > (goal or progress.tolerance):
                break
        if progress.reached(distance, goal):
            return solved
        guard.record(distance)
        if guard.stall.waited > _LONGEST_STALL:
            raise progress.failure("The value does not settle. Loosen solver.tolerance.")
        howard = guard.steps if steps is None else steps
        V = howard_steps(problem, solved.choices, new, howard, not guard.holds_slopes)  # step 3
        start = solved.choices.next_state


class _CycleGuard:
    """Chooses how many of Howard's steps to take, so that the iteration does not cycle.

    A poor policy's value for ever is a worse start than none, so the steps start few, and are cut
    back when they stop helping. If plain iteration stalls too, the slopes are held, which makes it
    a contraction.
    """

    def __init__(self, discount: float) -> None:
        self.most_steps = math.ceil(_MOST_STEPS / (1 - discount))
        self.steps, self.searches, self.holds_slopes = 0, 0, False
        self.stall = StallTest(1, _LEAST_GAIN)

    @property
    def may_climb(self) -> bool:
        """Returns whether the next search may stop at the nearest peak."""
        return self.searches % _GLOBAL_EVERY > 0 and self.stall.least < _NEAR

    def record(self, distance: float) -> None:
        """Takes note of the distance that a search left."""
        self.searches += 1
        if is_early := self.searches < _STALL:
            self.stall = StallTest(1, _LEAST_GAIN)
        if self.stall.goes_on(distance) or is_early:
            more = self.most_steps if is_early and distance < _NEAR else self.steps * 3 // 2 + 1
            self.steps = min(more, self.most_steps)
        else:
            self.steps = self.steps // 2 if self.stall.waited > 1 else self.steps
            if self.stall.waited > 2 * _STALL and not self.holds_slopes:
                self.holds_slopes, self.stall.least = True, math.inf


def _distance(problem: Problem, old: Hermite, solved: Solved) -> float:
    """Returns the most that a search changed V in the range, as a share of consumption."""
    model, z, new, x = problem.model, problem.domain.shocks, solved.V, old.nodes
    inside = in_range(problem, x)
    if (np.isfinite(old.values) != np.isfinite(new.values))[:, inside].any():
        return math.inf
    widths = np.diff(x, prepend=2 * x[0] - x[1], append=2 * x[-1] - x[-2])
    by_slope = np.abs(new.slopes - old.slopes) * np.minimum(widths[1:], widths[:-1])
    change = np.abs(new.values - old.values) + np.nan_to_num(by_slope, posinf=0.0)
    unit = value_unit(model, x, z, model.period(x, solved.choices.next_state, z))
    # A value near zero, as at a bliss point or an empty stock, takes its unit from a cell of V.
    unit += np.where(np.isfinite(new.slopes), np.abs(new.slopes), 0.0) * usual_width(problem, x)
    unit += _LEAST_UNIT * np.median(unit[:, inside])
    shares = (change - _NOISE * np.abs(new.values)) / unit
    return float(np.max(shares, initial=0.0, where=inside & np.isfinite(shares)))


def _viable_nodes(problem: Problem, nodes: Floats, least: float, reach: float) -> Floats:
    """Returns the nodes carried past the range, for as long as some choice is feasible."""
    x = extended(nodes, least, reach)
    feasible = has_choice(problem.model, x[x > nodes[-1]], problem.domain.shocks[:, 0])
    return x[: len(x) - np.count_nonzero(~np.logical_and.accumulate(feasible))]


def _solve_far_enough(
    problem: Problem, nodes: Floats, least: float, steps: int | None, progress: Progress
) -> tuple[Solved, float]:
    """Returns a rough solution, and the reach at which the nodes' ends no longer matter."""
    tails = [Tails(math.inf, math.inf)]
    for reach in _REACHES:
        x = _viable_nodes(problem, nodes, least, reach)
        V = Hermite(x, *np.zeros((2, problem.domain.shape[0], len(x))))
        solved = _iterate(problem, V, steps, progress, _ROUGH)
        tails.append(tail_shares(problem, solved))
        if not _NEGLIGIBLE < max(tails[-1]) < max(tails[-2]):
            break
    check_tails(problem.model, *tails[-2:])
    return solved, reach


def _constant(problem: Problem, solved: Solved) -> Floats:
    """Returns the constant (m, 1) of the user's utility, which the search leaves out of R."""
    x, z = solved.V.nodes, problem.domain.shocks
    at = problem.model.period(x, solved.choices.next_state, z)
    return user_constant(problem, x, at, solved.choices.reward)


def _policy(problem: Problem, solved: Solved, constant: Floats, count: int = 0) -> Policy:
    """Returns the choices joined by straight lines, on `count` nodes if that is more than enough.

    Inside a run of nodes at one corner, the desired choice lies past it, so that the choice is
    exactly at the corner between the nodes too.
    """
    (choices, V), space, x = solved, problem.domain.space, solved.V.nodes
    corner, widths = np.pad(choices.corner, ((0, 0), (1, 1)), "edge"), np.pad(np.diff(x), 1, "edge")
    inside = np.abs(corner[:, :-2] + corner[:, 1:-1] + corner[:, 2:]) == 3
    margin = _CORNER_MARGIN * np.minimum(widths[1:], widths[:-1])
    desired = choices.next_state + np.where(inside, choices.corner * margin, 0.0)
    if count > len(x):  # a life's periods are stored in one array
        nodes = np.union1d(x, np.linspace(x[-2], x[-1], count - len(x) + 2))
        desired = np.array([np.interp(nodes, x, row) for row in desired])
        V = Hermite(nodes, *V.at(np.tile(nodes, (len(desired), 1)))[:2])
    domain = problem.domain.on(Linear(V.nodes, space.low, space.high))
    arrays = {"value": V.values + constant, VALUE_SLOPES: V.slopes}
    return Policy(problem.model, domain, desired, arrays=arrays)
