"""Time iteration: given tomorrow's policy, solve cost(x, x', z) = W(x', z) at each node.

By default each step is stretched over the many periods that would follow it, as
`shared/pseudo_transient.py` sets out. `acceleration = "none"` takes one period at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from incomefluct.approximation import Discrete, Pchip
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import backward_induction
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.fixed_point_iteration import damped
from incomefluct.solvers.shared.guess import USERS_START, Guess, constant_guess, first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.starts import coarse_solution
from incomefluct.solvers.shared.time_step import TimeIterate, iterate_in_time, time_step
from incomefluct.solvers.time_iteration import discrete
from incomefluct.spec.settings import SolverSettings

_LINES = 200  # nodes of the continuous policy from which the discrete one starts
_LINES_GOAL = 1e-5  # well within a cell of the discrete grid


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    if not isinstance(problem.domain.space, Discrete):
        return _continuous(problem, settings, progress, None)
    # Rounding halts any move of under half a cell, so from afar it would stop many cells short.
    lines = coarsened(problem, _LINES)
    y = _continuous(lines, settings, progress, _LINES_GOAL).fitted
    guess = prolonged(y, lines.nodes, problem.nodes, Pchip)
    return discrete.iterate(problem, guess, progress)


@np.errstate(all="ignore")
def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    is_discrete = isinstance(problems[0].domain.space, Discrete)
    return backward_induction(problems, discrete.step_back if is_discrete else _step_back)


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
    def accelerated(guess: Floats) -> Policy | None:
        policy, converged = iterate_in_time(problem, guess, progress, goal, UNDAMPED)
        return policy if converged else None

    def plain(guess: Floats) -> Policy | None:
        system = EulerSystem(problem, guess)

        def update(u: Floats) -> tuple[Floats, Residual]:
            today, at = TimeIterate(system, u).step
            return today - u, at

        return damped(update, problem.domain.fit_values(guess), 1.0, progress, goal)

    attempt = plain if settings.acceleration == "none" else accelerated
    return first_solution(problem, _starts(problem, settings, progress), attempt, progress)


def _starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    if settings.initial:
        yield USERS_START, constant_guess(problem, settings.initial)
    if settings.acceleration != "none":
        yield "a coarse grid", coarse_solution(problem, progress)
    yield "a first guess", first_guess(problem, problem.nodes)
