"""Newton's method on the Euler equation at the nodes, with the exact Jacobian.

`collocation.py` lists the steps, and `residual.py` gives the residual and its Jacobian.
"""

from dataclasses import replace

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.safeguards import StallTest, backtracked

_STALL, _MOST_STEPS = 5, 50  # Newton's method that is working needs far fewer
# Smooth errors leave small residuals, so a good step may raise the norm for a while.
_RISE, _RECENT = 2, 3  # it may reach this multiple of the largest of so many recent norms


def newton(
    problem: Problem, guess: Floats, progress: Progress, goal: float | None = None
) -> Policy | None:
    """Returns the policy whose residual is zero at every node, or None if the steps stall."""
    system, stall, norms = EulerSystem(problem, guess), StallTest(_STALL), list[float]()
    at = system.residual(problem.domain.fit_values(system.affordable(guess)))
    while stall.goes_on(at.norm) and at.norm < np.inf and len(norms) < _MOST_STEPS:
        step = at.solve(at.plain_step)
        if progress.reached(at.distance(step), goal):
            return replace(at.policy, fitted=at.policy.fitted + step)
        if np.isnan(step).any():
            break
        norms.append(at.norm)
        at = _without_overshooting(system, at, step, _RISE * max(norms[-_RECENT:]))
    return None


def _without_overshooting(system: EulerSystem, at: Residual, d: Floats, ceiling: float) -> Residual:
    """Returns the residual after as much of the step d as keeps its norm below the ceiling."""
    u, step = at.policy.fitted, system.problem.domain.projected(at.restrained(d))
    return backtracked(lambda share: system.residual(u + share * step), lambda r: r.norm < ceiling)
