"""Den Haan's fixed-point iteration: the old policy gives all of W, and today's side is inverted.

    cost(x, y_new, z) = W(y_old, z),        y <- y + λ (y_new - y)

On the endogenous grid it is the state that gives way: the old choices are the grid for x', and
cost(x_new, y_old, z) = W(y_old, z) says which states would make them. Either way the inversion is
one step along cost^(-1/κ), which is linear in consumption, so no equation is solved.
"""

from collections.abc import Iterator

import numpy as np

from incomefluct.approximation import Pchip
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.fixed_point_iteration import anderson_accelerated, damped
from incomefluct.solvers.shared.guess import USERS_START, Guess, constant_guess, first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.starts import COARSE_GOAL
from incomefluct.spec.settings import SolverSettings


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    cure = "Lower solver.damping, or leave it out." if settings.damping else "Try `time_iteration`."
    return first_solution(
        problem,
        _starts(problem, settings, progress),
        lambda guess: _iterate(problem, guess, settings, progress),
        progress,
        f"The steps do not shrink. {cure}",
    )


def _starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    if settings.initial:
        yield USERS_START, constant_guess(problem, settings.initial)
    if problem.steady_state:
        yield "the steady state", first_guess(problem, problem.nodes)
    coarse = coarsened(problem)
    if policy := _iterate(
        coarse, first_guess(coarse, coarse.nodes), settings, progress, COARSE_GOAL
    ):
        yield "a coarse grid", prolonged(policy.fitted, coarse.nodes, problem.nodes, Pchip)


def _iterate(
    problem: Problem,
    guess: Floats,
    settings: SolverSettings,
    progress: Progress,
    goal: float | None = None,
) -> Policy | None:
    system, domain = EulerSystem(problem, guess), problem.domain

    def update(u: Floats) -> tuple[Floats, Residual]:
        at = system.residual(u)
        step = -at.error / at.by_cost
        if settings.grid == "endogenous":
            step = _through_states(at, step, system.kappa)
        return domain.projected(at.restrained(step)), at

    start = domain.fit_values(system.affordable(guess))
    if settings.damping:
        return damped(update, start, settings.damping, progress, goal)
    return anderson_accelerated(update, start, progress, goal)


def _through_states(at: Residual, direct: Floats, kappa: float) -> Floats:
    """The step to the policy that makes the old choices at the states which call for them.

    Many states choose the bound, so there the `direct` step stands; and so it does wherever the
    old policy is too flat or too steep to be trusted, or the state would pass its neighbour.
    """
    x, today, u = at.problem.nodes, at.today, at.policy.fitted
    states = x - kappa * at.error * today.marginal_cost / today.marginal_cost_x
    rows = np.arange(len(u))[:, None]
    there, slope = (part[..., 0] for part in at.policy.curves.at(states, rows, 1))
    # Over a tiny move the slope gives the rise, which a difference would lose to rounding.
    tiny = np.abs(states - x) < 1e-7 * np.gradient(x)
    rise = np.where(
        tiny, slope * kappa * at.error * today.marginal_cost / today.marginal_cost_x, u - there
    )
    inverted = (today.next_state > today.lower) & (rise / direct > 0.05) & (rise / direct < 1.5)
    inverted &= np.abs(states - x) < np.gradient(x)
    states = np.maximum.accumulate(np.where(inverted, states, x), axis=1)
    rise = np.where(inverted, rise, direct)
    return np.array([np.interp(x, *row) for row in zip(states, rise, strict=True)])
