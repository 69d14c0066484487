"""Galerkin's method: the Euler residual r is made orthogonal to every basis function T,

    ∫ r(x, z) T(x, z) w(x, z) = 0,     with w the Chebyshev weight.

1. Guess the policy.
2. Find r and its Jacobian at twice as many states as the basis has terms in x.
3. Take the inner product of each with every T, by quadrature on those states.
4. Solve for Newton's step on the inner products, and stop if it is within the tolerance.
5. Take the step, or a part of it if the whole would overshoot, and go back to step 2.

The source is Judd (1992).
"""

import math
from dataclasses import replace

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.projection import Projection, Trial
from incomefluct.solvers.shared.safeguards import StallTest, backtracked, overshoot_factor
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_STALL = 7  # steps, none the shortest yet; Newton's method that is working shortens each
_RISE, _RECENT = 4, 3  # the loss may reach this multiple of the largest of so many recent ones


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy whose Euler residual is orthogonal to the basis."""
    guesses = starts(problem, settings, progress)
    return first_solution(problem, guesses, lambda y: _newton(problem, y, progress), progress)


def _newton(problem: Problem, guess: Floats, progress: Progress) -> Policy | None:
    """Returns the policy that steps 2 to 5 reach from `guess`, or None if they stall."""
    projection = Projection(problem, guess)
    trial = projection.trial(projection.start)
    stall, losses, distance = StallTest(_STALL), [], math.inf
    while math.isfinite(trial.loss) and stall.goes_on(distance):
        matrix = projection.moments(projection.jacobian(trial))
        step = projection.step(matrix, -projection.moments(trial.errors))
        if progress.reached(distance := projection.distance(trial, step)):
            return replace(trial.policy, fitted=trial.policy.fitted + step)
        losses.append(trial.loss)
        trial = _without_overshooting(projection, trial, step, _RISE * max(losses[-_RECENT:]))
    return None


def _without_overshooting(projection: Projection, at: Trial, step: Floats, ceiling: float) -> Trial:
    """Returns the trial after as much of the step as keeps the squared errors below the ceiling."""
    u, step = at.policy.fitted, step / overshoot_factor(projection.distance(at, step))
    return backtracked(lambda share: projection.trial(u + share * step), lambda t: t.loss < ceiling)
