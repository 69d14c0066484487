"""Time iteration, after Coleman (1990): given tomorrow's policy, solve today's Euler equation.

With MC the marginal cost of saving and W = β E[V_x(x', z') | z] its expected marginal value,

    MC(x, x', z) = W(x', z),     or MC ≥ W at the bound.

1. Guess tomorrow's policy, which gives W at any x'.
2. At each node, solve for x' by Newton's method inside a bracket (`shared/time_step.py`).
3. Fit today's policy to those choices.
4. Take it as tomorrow's, and go back to step 2 until it no longer changes.

By default each step does the work of many periods, as `shared/pseudo_transient.py` sets out.
`acceleration = "none"` takes one period at a time. `discrete.py` is for choices among the nodes.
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
from incomefluct.solvers.shared.guess import Guess, first_guess, users_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.starts import coarse_solution
from incomefluct.solvers.shared.time_step import TimeIterate, iterate_in_time, time_step
from incomefluct.solvers.time_iteration import discrete
from incomefluct.spec.settings import SolverSettings

_START_NODES = 200  # nodes of the continuous policy from which the discrete one starts
_START_GOAL = 1e-5  # well within a cell of the discrete grid


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy of an infinite horizon, which one more step leaves unchanged."""
    if not isinstance(problem.domain.space, Discrete):
        return _continuous(problem, settings, progress, None)
    # Rounding halts any move of under half a cell, so from afar it would stop many cells short.
    linear = coarsened(problem, _START_NODES)
    y = _continuous(linear, settings, progress, _START_GOAL).fitted
    return discrete.iterate(problem, prolonged(y, linear.nodes, problem.nodes, Pchip), progress)


@np.errstate(all="ignore")
def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    """Returns the policy of each period of a finite horizon, by one step back for each."""
    is_discrete = isinstance(problems[0].domain.space, Discrete)
    return backward_induction(problems, discrete.step_back if is_discrete else _step_back)


def _step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """Returns today's policy from tomorrow's, by steps 2 and 3."""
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
    """Returns the fixed point on a continuous class, to within `goal` or else the tolerance."""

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
    """Yields guesses of the desired next state, in the order in which they are tried."""
    yield from users_guess(problem, settings)
    if settings.acceleration != "none":
        yield "a coarse grid", coarse_solution(problem, progress)
    yield "a first guess", first_guess(problem, problem.nodes)
