"""Value function iteration: V(x, z) = max over x' of R(x, x', z) + β E[V(x', z')].

`discrete.py` chooses among the nodes, `continuous.py` climbs to the nearest peak between them, and
`global_.py` searches every feasible choice. Between maximizations all take Howard's steps, which
move V towards the value of the latest policy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.optimality.value import Life, chosen
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.solvers.backward import induct, last_policy
from incomefluct.solvers.methods import Traits
from incomefluct.solvers.progress import Progress
from incomefluct.solvers.vfi import continuous, discrete, global_
from incomefluct.spec.settings import ApproximationSettings, ClassName, SolverSettings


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
        fitted = domain.projected(domain.to_fitted(y))
        return Policy(problem.model, domain, fitted, arrays={"value": life.values[-1]})

    return induct(problems, step, replace(last, arrays={"value": life.values[-1]}))


def grid_defaults(
    kind: ClassName, settings: SolverSettings, traits: Traits
) -> ApproximationSettings:
    """The policy rests on the slope of what is fitted, which is one order less accurate."""
    if settings.search == "global":  # which adds its own nodes where they are needed
        return ApproximationSettings(nodes=500 if traits.chain else 200)
    if kind == "linear" and not traits.homogeneous:
        return ApproximationSettings(nodes=2000 if traits.steady_state else 4000)
    if kind == "pchip" and traits.steady_state:
        return ApproximationSettings(nodes=400)
    if kind == "discrete" and not traits.steady_state:  # the rich consume little of their wealth
        return ApproximationSettings(nodes=50_000)
    return ApproximationSettings()
