"""Value function iteration: V(x, z) = max over x' of R(x, x', z) + β E[V(x', z')].

`discrete.py` chooses among the nodes, `continuous.py` climbs to the nearest peak between them, and
`global_.py` searches every feasible choice. Between maximizations all take Howard's steps, which
move V towards the value of the latest policy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import backward_induction, last_policy
from incomefluct.core.value import Life, chosen
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.vfi import continuous, discrete, global_
from incomefluct.spec.settings import SolverSettings


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    if settings.search == "global":
        return global_.solve(problem, settings.howard, progress)
    method = discrete if isinstance(problem.domain.space, Discrete) else continuous
    return method.solve(problem, settings.howard, progress)


@np.errstate(all="ignore")
def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    if settings.search == "global":
        return global_.solve_life(problems)
    method = discrete if isinstance(problems[0].domain.space, Discrete) else continuous
    life, last = Life(), last_policy(problems[-1])
    life.prepend(problems[-1], chosen(problems[-1], last.desired))

    def step(problem: Problem, _: Policy) -> Policy:
        y, V = method.step_back(life.continuation(problem))
        life.prepend(problem, chosen(problem, y), V)
        domain = problem.domain
        fitted = domain.fit_values(y)
        return Policy(problem.model, domain, fitted, arrays={"value": life.values[-1]})

    return backward_induction(problems, step, replace(last, arrays={"value": life.values[-1]}))
