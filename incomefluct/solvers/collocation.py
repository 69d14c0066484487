"""Collocation: Newton's method on the Euler equation at the nodes, with the exact Jacobian.

On cubic splines this is Chu, Kuo and Lin's method. Newton's method can stall, or find a root that
is no solution. It then starts again from what `continuation.py` finds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Polynomial, spaced
from incomefluct.arrays import Floats
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.solvers.continuation import coarse_solution, lengthen_horizon
from incomefluct.solvers.false_roots import first_solution
from incomefluct.solvers.grids import full_grid
from incomefluct.solvers.guess import USERS_START, Guess, constant_guess, first_guess, nearby_guess
from incomefluct.solvers.progress import Progress
from incomefluct.solvers.residual import EulerSystem
from incomefluct.spec.settings import SolverSettings

_SKETCH_NODES = 7
_SKETCH_GOAL = 1e-4  # Newton's step from this near leaves about its square

grid_defaults = full_grid


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    guesses = starts(problem, settings, progress)
    return first_solution(problem, guesses, lambda y: newton(problem, y, progress), progress)


def starts(problem: Problem, settings: SolverSettings, progress: Progress) -> Iterator[Guess]:
    """Guesses of the desired next state, the quickest first and the surest last."""
    if problem.start:
        yield "a nearby solution", nearby_guess(problem, problem.start)
    if settings.initial:
        yield USERS_START, constant_guess(problem, settings.initial)
    if problem.steady_state and len(problem.nodes) <= 2 * _SKETCH_NODES:
        yield "the steady state", first_guess(problem, problem.nodes)
    elif problem.steady_state and (policy := _sketch(problem, progress)):
        yield "a polynomial of low degree", policy.desired_at(problem.nodes)
    guess = coarse_solution(problem, progress)
    yield "a coarse grid", guess
    yield "time iteration", lengthen_horizon(problem, guess, progress, progress.tolerance)


def _sketch(problem: Problem, progress: Progress) -> Policy | None:
    """A polynomial of low degree, which costs little and is close wherever the policy is smooth."""
    low, high = problem.domain.space.low, problem.domain.space.high
    shift = 0.0 if low > 0 else None  # in logs, a policy is nearly straight however wide the range
    x = spaced("chebyshev", low, high, _SKETCH_NODES, low if low > 0 else None)
    space = Polynomial(x, low, high, _SKETCH_NODES - 1, shift)
    small = problem.on(replace(problem.domain, space=space, log_shift=shift, complete=False))
    return newton(small, first_guess(small, x), progress, _SKETCH_GOAL)


def newton(
    problem: Problem, guess: Floats, progress: Progress, goal: float | None = None
) -> Policy | None:
    """None if it stalls."""
    system, domain = EulerSystem(problem, guess), problem.domain
    at = system.residual(domain.projected(domain.to_fitted(system.affordable(guess))))
    norms = [at.norm]
    while math.isfinite(at.norm) and len(norms) - np.argmin(norms) < 6 and len(norms) < 50:
        step = at.solve(at.plain_step)
        if progress.reached(at.distance(step), goal):
            return replace(at.policy, fitted=at.policy.fitted + step)
        if np.isnan(step).any():
            break
        u, step = at.policy.fitted, domain.projected(at.restrained(step))
        for halvings in range(8):
            at = system.residual(u + step / 2**halvings)
            # Smooth errors leave small residuals, so a good step may raise the norm for a while.
            if at.norm < 2 * max(norms[-3:]):
                break
        norms.append(at.norm)
    return None
