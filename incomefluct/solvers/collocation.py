"""Collocation: the policy whose Euler residual is zero at every node, by Newton's method.

With MC the marginal cost of saving and W = β E[V_x(x', z') | z] its expected marginal value, the
unknowns u are the policy's values at the nodes, and there is one equation for each:

    R(u) = W^(-1/κ) - MC^(-1/κ) = 0,     with κ the model's risk aversion.

1. Guess u (`shared/starts.py`).
2. Fit the policy to u, and find R and its exact Jacobian J (`shared/residual.py`).
3. Solve J d = -R, and stop if d is within the tolerance (`shared/newton.py`).
4. Add d to u, or a part of d if the whole would overshoot, and go back to step 2.

If the steps stall, or the root breaks transversality, it starts again from the next guess. On cubic
splines this is the method of Chu, Kuo and Lin, "Spline approximation of policy functions in
economic dynamics with uncertainties".
"""

import numpy as np

from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.newton import newton
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy whose Euler residual is zero at every node."""
    guesses = starts(problem, settings, progress)
    return first_solution(problem, guesses, lambda y: newton(problem, y, progress), progress)
