"""Collocation: Newton's method on the Euler equation at the nodes, with the exact Jacobian.

On cubic splines this is Chu, Kuo and Lin's method. Newton's method can stall, or find a root that
is no solution. It then starts again from what `shared/starts.py` offers.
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
    guesses = starts(problem, settings, progress)
    return first_solution(problem, guesses, lambda y: newton(problem, y, progress), progress)
