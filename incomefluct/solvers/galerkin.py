"""Galerkin's method: the Euler residual r is made orthogonal to every basis function T,

    ∫ r(x, z) T(x, z) w(x, z) = 0,

under the Chebyshev weight w, by quadrature on twice as many states as the basis has terms in x.
The conditions are solved by Newton's method.
"""

import math
from dataclasses import replace

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.projection import Projection, Trial
from incomefluct.solvers.shared.safeguards import StallTest, backtracked
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_STALL = 7


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    guesses = starts(problem, settings, progress)
    return first_solution(problem, guesses, lambda y: _newton(problem, y, progress), progress)


def _newton(problem: Problem, guess: Floats, progress: Progress) -> Policy | None:
    """None if it stalls."""
    projection = Projection(problem, guess)
    trial = projection.trial(projection.start)
    stall, losses, distance = StallTest(_STALL), [], math.inf
    while math.isfinite(trial.loss) and stall.goes_on(distance):
        matrix = projection.moments(projection.jacobian(trial))
        step = projection.step(matrix, -projection.moments(trial.errors))
        if progress.reached(distance := projection.distance(trial, step)):
            return replace(trial.policy, fitted=trial.policy.fitted + step)
        losses.append(trial.loss)
        trial = _line_search(projection, trial, step / max(1, 2 * distance), 4 * max(losses[-3:]))
    return None


def _line_search(projection: Projection, trial: Trial, step: Floats, ceiling: float) -> Trial:
    """Returns the trial after as much of the step as keeps the squared errors below the ceiling."""
    u = trial.policy.fitted
    return backtracked(lambda share: projection.trial(u + share * step), lambda t: t.loss < ceiling)
