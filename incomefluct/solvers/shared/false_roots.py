"""The safeguard against false roots: those of the Euler equation that break transversality."""

from collections.abc import Callable, Iterable

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.transversality import transversality_radius
from incomefluct.solvers.shared.guess import Guess
from incomefluct.solvers.shared.progress import Progress, Start

Starts = Iterable[Guess]  # lazy, since a later guess may take a solve of its own
Attempt = Callable[[Floats], Policy | None]  # from a guess to a root, or None if it finds none

_STALLED = "It stalled. Try more nodes, another class, or another range."


def first_solution(
    problem: Problem, starts: Starts, attempt: Attempt, progress: Progress, cause: str = _STALLED
) -> Policy:
    """Returns the first true solution that `attempt` finds from the guesses in `starts`.

    Each start is recorded in `progress`. If none converges, the error that is raised gives `cause`.
    """
    for name, guess in starts:
        failure = "It did not converge from there."
        if policy := attempt(guess):
            if not _is_false_root(problem, policy):
                progress.starts.append(Start(name, None))
                return policy
            failure = "It led to a root of the Euler equation that breaks transversality."
            cause = "It found only a root that breaks transversality. Widen the range."
        progress.starts.append(Start(name, failure))
    raise progress.failure(cause)


def _is_false_root(problem: Problem, policy: Policy) -> bool:
    """Returns whether the policy breaks transversality.

    A policy that is a contraction inside the range has a radius of at most β, and needs no test.
    """
    x, y = problem.nodes, policy.desired
    slopes = np.diff(y) / np.diff(x)
    inside = x[0] < y.min() and y.max() < x[-1]
    contracts = problem.steady_state and inside and slopes.min() >= 0 and slopes.max() <= 1
    return not (contracts or transversality_radius(problem, policy) < 1)
