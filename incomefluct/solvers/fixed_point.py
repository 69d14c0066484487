"""Fixed-point iteration: the old policy gives the whole expectation, and today's side is inverted.

With MC the marginal cost of saving, W its expected marginal value and y the desired next state,

    MC(x, y_new, z) = W(y_old, z),        y <- y + λ (y_new - y).

1. Guess y at the nodes.
2. Find W, with the old policy making both today's choice and tomorrow's.
3. Invert MC for y_new. That is one step along MC^(-1/κ), which is linear in consumption when κ is
   risk aversion, so no equation is solved.
4. Move y a share λ of the way, and go back to step 2. Unless `damping` gives λ, it adapts, and
   Anderson acceleration combines the last steps (`shared/fixed_point_iteration.py`).

On the endogenous grid, step 3 inverts MC for the state: the old choices are the grid for x', and
MC(x_new, y_old, z) = W(y_old, z) says which states would make them.

The source is Den Haan's lecture notes on projection methods.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from incomefluct.approximation import Pchip
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.fixed_point_iteration import anderson_accelerated, damped
from incomefluct.solvers.shared.guess import Guess, first_guess, users_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.starts import COARSE_GOAL
from incomefluct.spec.settings import SolverSettings

_TINY_MOVE = 1e-7  # of a cell; over less, a difference would lose the policy's rise to rounding
_FLATTEST, _STEEPEST = 0.05, 1.5  # the endogenous step is trusted between these times the direct


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy that the iteration leaves unchanged."""
    cure = "Lower solver.damping, or leave it out." if settings.damping else "Try `time_iteration`."
    attempt = partial(_iterate, problem, settings, progress, None)
    guesses = _starts(problem, settings, progress)
    return first_solution(problem, guesses, attempt, progress, f"The steps do not shrink. {cure}")


def _iterate(
    problem: Problem, settings: SolverSettings, progress: Progress, goal: float | None, y: Floats
) -> Policy | None:
    """Returns the policy that steps 2 to 4 reach from the guess y, or None if they stall."""
    system, domain = EulerSystem(problem, y), problem.domain

    def update(u: Floats) -> tuple[Floats, Residual]:
        at = system.residual(u)  # step 2
        step = -at.error / at.own_today  # step 3
        if settings.grid == "endogenous":
            step = _endogenous_grid_step(at, step, system.kappa)
        return domain.projected(at.restrained(step)), at

    start = domain.fit_values(system.affordable(y))
    if settings.damping:
        return damped(update, start, settings.damping, progress, goal)
    return anderson_accelerated(update, start, progress, goal)


def _endogenous_grid_step(at: Residual, direct: Floats, kappa: float) -> Floats:
    """Returns the step to the policy that makes the old choices at the states that call for them.

    Many states choose the bound, so there the `direct` step of the fixed grid is kept. It is also
    kept wherever the old policy is too flat or too steep to be trusted, or the state would pass its
    neighbour.
    """
    x, today, u = at.problem.nodes, at.today, at.policy.fitted
    states = x - kappa * at.error * today.marginal_cost / today.marginal_cost_x
    rows = np.arange(len(u))[:, None]
    there, slope = (part[..., 0] for part in at.policy.curves.at(states, rows, 1))
    move, cell = np.abs(states - x), np.gradient(x)
    by_slope = slope * kappa * at.error * today.marginal_cost / today.marginal_cost_x
    rise = np.where(move < _TINY_MOVE * cell, by_slope, u - there)
    is_trusted = (rise / direct > _FLATTEST) & (rise / direct < _STEEPEST) & (move < cell)
    inverted = (today.next_state > today.lower) & is_trusted
    states = np.maximum.accumulate(np.where(inverted, states, x), axis=1)
    rise = np.where(inverted, rise, direct)
    return np.array([np.interp(x, *row) for row in zip(states, rise, strict=True)])


def _starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    """Yields guesses of the desired next state, in the order in which they are tried."""
    yield from users_guess(problem, settings)
    if problem.steady_state:
        yield "the steady state", first_guess(problem, problem.nodes)
    coarse = coarsened(problem)
    guess = first_guess(coarse, coarse.nodes)
    if policy := _iterate(coarse, settings, progress, COARSE_GOAL, guess):
        yield "a coarse grid", prolonged(policy.fitted, coarse.nodes, problem.nodes, Pchip)
