"""The Euler equation has roots that are no solution, so every method that seeks one checks it."""

from collections.abc import Callable, Iterable

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.transversality import transversality_radius
from incomefluct.solvers.shared.guess import Guess
from incomefluct.solvers.shared.progress import Progress, Start

STALLED = "It stalled. Try more nodes, another class, or another range."


def first_solution(
    problem: Problem,
    starts: Iterable[Guess],
    attempt: Callable[[Floats], Policy | None],
    progress: Progress,
    cause: str = STALLED,
) -> Policy:
    """Tries each guess of the desired next state, until one leads to a true solution."""
    for name, guess in starts:
        failure = "It did not converge from there."
        if policy := attempt(guess):
            if _contracts(problem, policy) or transversality_radius(problem, policy) < 1:
                progress.starts.append(Start(name, None))
                return policy
            failure = "It led to a root of the Euler equation that breaks transversality."
            cause = "It found only a root that breaks transversality. Widen the range."
        progress.starts.append(Start(name, failure))
    raise progress.failure(cause)


def _contracts(problem: Problem, policy: Policy) -> bool:
    """Whether it draws states together, inside the range. Then the radius is at most β."""
    x, y = problem.nodes, policy.desired
    slopes = np.diff(y) / np.diff(x)
    inside = x[0] < y.min() and y.max() < x[-1]
    return bool(problem.steady_state and inside and slopes.min() >= 0 and slopes.max() <= 1)
