"""Time iteration: given tomorrow's policy, solve cost(x, x', z) = W(x', z) at each node.

By default each step is stretched over the many periods that would follow it, as
`continuation.py` sets out. `acceleration = "none"` takes one period at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.arrays import Floats
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.solvers import node_iteration
from incomefluct.solvers.backward import induct
from incomefluct.solvers.continuation import coarse_solution, look_ahead, on_lines, refined
from incomefluct.solvers.false_roots import first_solution
from incomefluct.solvers.grids import full_grid
from incomefluct.solvers.guess import USERS_START, Guess, constant_guess, first_guess
from incomefluct.solvers.iteration import damped
from incomefluct.solvers.progress import Progress
from incomefluct.solvers.residual import EulerSystem, Residual
from incomefluct.solvers.time_step import time_step
from incomefluct.spec.settings import SolverSettings

_LINES = 200  # nodes of the continuous policy from which the discrete one starts
_LONG_HORIZON = 1e4  # periods that the first step looks ahead, from a guess that is close

grid_defaults = full_grid


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    if not isinstance(problem.domain.space, Discrete):
        return _continuous(problem, settings, progress, None)
    # Rounding halts any move of under half a cell, so from afar it would stop many cells short.
    lines = on_lines(problem, _LINES)
    guess = refined(lines, _continuous(lines, settings, progress, 1e-5).fitted, problem.nodes)
    return node_iteration.iterate(problem, guess, progress)


@np.errstate(all="ignore")
def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    discrete = isinstance(problems[0].domain.space, Discrete)
    return induct(problems, node_iteration.step_back if discrete else _step_back)


def _step_back(problem: Problem, tomorrow: Policy) -> Policy:
    domain, x = problem.domain, problem.nodes
    guess = first_guess(problem, x)
    system = EulerSystem(problem, guess)
    if len(tomorrow.fitted) == len(guess):  # tomorrow's choice is closer, where it is interior
        y = tomorrow.desired_at(x)
        guess = np.where(y > system.lower, y, guess)
    fitted, _ = time_step(system, tomorrow, domain.to_fitted(guess))
    return Policy(problem.model, domain, domain.projected(fitted))


def _continuous(
    problem: Problem, settings: SolverSettings, progress: Progress, goal: float | None
) -> Policy:
    domain = problem.domain

    def accelerated(guess: Floats) -> Policy | None:
        fitted, converged = look_ahead(problem, guess, progress, goal, _LONG_HORIZON)
        return Policy(problem.model, domain, fitted) if converged else None

    def plain(guess: Floats) -> Policy | None:
        system = EulerSystem(problem, guess)

        def update(u: Floats) -> tuple[Floats, Residual]:
            stepped, at = time_step(system, Policy(problem.model, domain, u), u, accuracy=0.01)
            return domain.projected(stepped) - u, at

        return damped(update, domain.projected(domain.to_fitted(guess)), 1.0, progress, goal)

    attempt = plain if settings.acceleration == "none" else accelerated
    return first_solution(problem, _starts(problem, settings, progress), attempt, progress)


def _starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    if settings.initial:
        yield USERS_START, constant_guess(problem, settings.initial)
    if settings.acceleration != "none":
        yield "a coarse grid", coarse_solution(problem, progress)
    yield "a first guess", first_guess(problem, problem.nodes)
