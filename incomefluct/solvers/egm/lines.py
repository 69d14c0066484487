"""The endogenous grid method for any model with a chain, straight lines and a fixed bound.

The desired next state is the fixed point y = T(y) of the compiled step in `lines_kernels.py`.

1. Guess y on a coarse grid.
2. With r = T(y) - y and J the Jacobian of T, solve d = r + J d, and move y by d. That is Newton's
   step. Both r and d are relative changes in consumption.
3. Once y is near the fixed point, interpolate it on a finer grid, and go back to 2.

The step has few safeguards. Where it fails, as when a node leaves nothing to consume, these
functions return None, and the caller takes the general step instead.
"""

import math

import numpy as np

from incomefluct.approximation import Linear
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.models.model import Model
from incomefluct.models.prediction import nothing_known
from incomefluct.numerics.krylov import history
from incomefluct.numerics.sweeps import empty_expectations, empty_system, solve_system
from incomefluct.shocks import Chain
from incomefluct.solvers.egm.inexact_newton import (
    COARSE_GOAL,
    COARSEST,
    LEAST_GAP,
    LEAST_SHARE,
    LINEAR_STEPS,
    MARGIN,
    REFINEMENT,
    is_usable,
    reduction,
)
from incomefluct.solvers.egm.lines_kernels import MARGINS, UNIT, Points, Side, egm_step
from incomefluct.solvers.shared.coarse_to_fine import nested_grids
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest

_STALL = 12  # steps with no gain, after which the general step and its safeguards take over
_FINE_ROOTS, _ROUGH_ROOTS = 1e-7, 1e-3  # a root's last step, on the full grid and on coarse ones


def suits(problem: Problem) -> bool:
    """Returns whether the compiled step serves the problem."""
    model, space = problem.model, problem.domain.space
    is_lines = isinstance(space, Linear) and not space.rays and isinstance(problem.shock, Chain)
    return is_lines and not (model.structure.bound_moves or model.allows_zero_consumption)


class _Step:
    """The compiled step between two periods, with the arrays that it keeps from call to call."""

    def __init__(self, today: Problem, x: Floats, tomorrow: Policy | Problem, x_next: Floats):
        self.kernel = today.model.kernel(egm_step)
        self.today = _side(today.model, x, today.domain.shocks)
        self.tomorrow = _side(tomorrow.model, x_next, tomorrow.domain.shocks)
        self.J = empty_system(today.model.discount * today.transition, len(x))
        self.W_x, self.x_hat = empty_expectations(self.J), np.empty(len(x))
        self.spare = _side(today.model, x[:1], today.domain.shocks[:1]).points

    def __call__(self, y_tomorrow: Floats, goal: float) -> tuple[Floats, float]:
        """Returns today's y (nodes, shocks) and its steepest slope, which is NaN if it failed."""
        y, work = np.empty(y_tomorrow.shape), (self.J, self.W_x, self.x_hat, self.spare)
        steepest = self.kernel(self.today, self.tomorrow, y_tomorrow, y, *work, goal)
        return y, steepest if math.isfinite(steepest + y.sum()) else math.nan


def _side(model: Model, x: Floats, shocks: Floats) -> Side:
    """Returns one period's arguments to the kernel, with nothing known of any point."""
    w, shape = model.workspace(), (len(x), len(shocks))
    points = Points(nothing_known(shape, w), np.full((*shape, MARGINS), np.nan))
    return Side(w, np.ascontiguousarray(x), np.ascontiguousarray(shocks[:, 0]), points)


@np.errstate(all="ignore")
def step_back(problem: Problem, tomorrow: Policy) -> Policy | None:
    """Returns today's policy from tomorrow's, or None if the step fails."""
    step = _Step(problem, problem.nodes, tomorrow, tomorrow.domain.space.nodes)
    y, steepest = step(tomorrow.desired.T.copy(), _FINE_ROOTS)
    return None if math.isnan(steepest) else Policy(problem.model, problem.domain, y.T.copy())


@np.errstate(all="ignore")
def solve(problem: Problem, progress: Progress) -> Policy | None:
    """Returns the stationary policy, or None if some step fails or they stall."""
    y: Floats | None
    if start := problem.start:
        guess = interpolated(problem.nodes, start.domain.space.nodes, start.desired)
        if (y := _fixed_point(problem, problem.nodes, guess, progress, None)) is not None:
            return Policy(problem.model, problem.domain, y)
    x, *finer = nested_grids(problem.nodes, REFINEMENT, *COARSEST)
    y = first_guess(problem, x)  # step 1
    for nodes in finer:
        if (y := _fixed_point(problem, x, y, progress, COARSE_GOAL)) is None:  # step 2
            return None
        x, y = nodes, interpolated(nodes, x, y)  # step 3
    y = _fixed_point(problem, x, y, progress, None)
    return None if y is None else Policy(problem.model, problem.domain, y)


def _fixed_point(
    problem: Problem, x: Floats, guess: Floats, progress: Progress, goal: float | None
) -> Floats | None:
    """Returns y (shocks, nodes) to within `goal` or the tolerance, or None."""
    step, stall, y = _Step(problem, x, problem, x), StallTest(_STALL), guess.T.copy()
    d, past = np.empty(y.size), history(y.size)
    roots = _ROUGH_ROOTS if goal else max(_FINE_ROOTS, math.sqrt(progress.tolerance) / 100)
    while True:
        stepped, steepest = step(y, roots)
        if math.isnan(steepest):
            return None
        unit = step.tomorrow.points.margins[..., UNIT]
        r = (stepped - y) * unit
        distance = float(np.abs(r).max()) / max(1 - steepest, LEAST_GAP)
        if distance > progress.tolerance:
            size = float(np.linalg.norm(r))
            wanted = size * reduction(distance, progress.tolerance)
            left = solve_system(step.J, r.flatten(), d, step.W_x, past, wanted, LINEAR_STEPS)
            if is_usable(left, wanted, size, d.min()):
                distance = min(distance, MARGIN * float(np.abs(d).max()))
                stepped = y + np.maximum(d.reshape(y.shape), LEAST_SHARE - 1) / unit
        if progress.reached(distance, goal):
            return stepped.T.copy()
        if not stall.goes_on(distance):
            return None
        y = stepped
