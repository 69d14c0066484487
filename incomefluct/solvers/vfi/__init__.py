"""Value function iteration (Bellman, 1957), with the policy evaluation steps of Howard (1960).

    V(x, z) = max over x' of  R(x, x', z) + W(x', z),        W = β E[V(x', z') | z]

1. Maximize the right side at each node, which gives a policy and a new V.
2. Take Howard's steps, V <- R + W with the policy held, which need no search.
3. Test: stop once a maximization leaves V within the tolerance of the fixed point.

`discrete.py` chooses among the nodes, `continuous.py` climbs to the nearest peak between them, and
`global_.py` searches every feasible choice. A finite life takes step 1 once in each period.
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
    """Returns the stationary policy and its value, by the variant that the settings call for."""
    if settings.search == "global":
        return global_.solve(problem, settings.howard, progress)
    method = discrete if isinstance(problem.domain.space, Discrete) else continuous
    return method.solve(problem, settings.howard, progress)


@np.errstate(all="ignore")
def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    """Returns a policy and its value for each period, by backward induction."""
    if settings.search == "global":
        return global_.solve_life(problems)
    method = discrete if isinstance(problems[0].domain.space, Discrete) else continuous
    life, last = Life(), last_policy(problems[-1])
    life.prepend(problems[-1], chosen(problems[-1], last.desired))

    def step(problem: Problem, _: Policy) -> Policy:
        y, V = method.step_back(life.continuation(problem))
        life.prepend(problem, chosen(problem, y), V)
        fitted = problem.domain.fit_values(y)
        return Policy(problem.model, problem.domain, fitted, arrays={"value": life.values[-1]})

    return backward_induction(problems, step, replace(last, arrays={"value": life.values[-1]}))
