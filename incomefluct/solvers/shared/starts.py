"""The starting points that a method on the Euler equation tries, one after another."""

from collections.abc import Iterator
from dataclasses import replace

from incomefluct.approximation import Pchip, Polynomial, spaced
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.guess import Guess, first_guess, nearby_guess, users_guess
from incomefluct.solvers.shared.newton import newton
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.time_step import iterate_in_time
from incomefluct.spec.settings import SolverSettings

COARSE_GOAL = 1e-3  # a coarse grid's own error is larger
_LOW_DEGREE_NODES = 7  # few enough that a solve on them takes almost no time
_LOW_DEGREE_GOAL = 1e-4  # Newton's step from this near leaves about its square


def starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    """Yields guesses of the desired next state, the quickest first and the surest last."""
    if problem.start:
        yield "a nearby solution", nearby_guess(problem, problem.start)
    yield from users_guess(problem, settings)
    if problem.steady_state and len(problem.nodes) <= 2 * _LOW_DEGREE_NODES:
        yield "the steady state", first_guess(problem, problem.nodes)
    elif problem.steady_state and (policy := _low_degree_solution(problem, progress)):
        yield "a polynomial of low degree", policy.desired_at(problem.nodes)
    yield "a coarse grid", (guess := coarse_solution(problem, progress))
    yield "time iteration", iterate_in_time(problem, guess, progress, progress.tolerance)[0].desired


def coarse_solution(problem: Problem, progress: Progress) -> Floats:
    """Returns the desired next state at the nodes, by time iteration on a coarse linear grid."""
    coarse = coarsened(problem)
    policy, _ = iterate_in_time(coarse, first_guess(coarse, coarse.nodes), progress, COARSE_GOAL)
    return prolonged(policy.desired, coarse.nodes, problem.nodes, Pchip)


def _low_degree_solution(problem: Problem, progress: Progress) -> Policy | None:
    """Returns a polynomial of low degree by collocation, or None if Newton's method stalls.

    It is quick to find, and close wherever the policy is smooth.
    """
    low, high = problem.domain.space.low, problem.domain.space.high
    shift = 0.0 if low > 0 else None  # in logs, a policy is nearly straight however wide the range
    x = spaced("chebyshev", low, high, _LOW_DEGREE_NODES, low if low > 0 else None)
    domain = problem.domain.on(Polynomial(x, low, high, _LOW_DEGREE_NODES - 1, shift))
    small = problem.on(replace(domain, log_shift=shift, complete=False))
    return newton(small, first_guess(small, x), progress, _LOW_DEGREE_GOAL)
