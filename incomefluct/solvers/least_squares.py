"""Least squares: Gauss–Newton steps on the sum of squared Euler errors, at and between the nodes.

The sum can have local minima, so `restarts` sets out again from seeded points around the first
minimum, and the least that meets transversality is kept.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.transversality import transversality_radius
from incomefluct.notices import Notice
from incomefluct.solvers.shared.false_roots import first_solution
from incomefluct.solvers.shared.guess import USERS_START, constant_guess
from incomefluct.solvers.shared.progress import Progress, Start
from incomefluct.solvers.shared.projection import Projection, Trial
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_MOST_STEPS = 150  # from one start
_SCATTER = 0.1  # of a restart, in the log of consumption
_ROUNDING = 1e-14  # in each error


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    # A poor minimum looks like any other, so the user's guess must beat the usual one.
    guesses = starts(problem, replace(settings, initial=None), progress)
    first = first_solution(problem, guesses, lambda y: _descend(problem, y, progress), progress)
    rivals = [_descend(problem, y, progress) for y in _other_starts(problem, settings, first)]
    minima = [first, *(p for p in rivals if p and transversality_radius(problem, p) < 1)]
    if settings.initial:
        failure = None if any(each is rivals[0] for each in minima) else "It led to no solution."
        progress.starts.insert(-1, Start(USERS_START, failure))
    losses = [policy.findings["least_squares"]["mean_squared_error"] for policy in minima]
    best = minima[int(np.argmin(losses))]
    findings = {"least_squares": best.findings["least_squares"] | {"minima": losses}}
    return Policy(problem.model, problem.domain, best.fitted, findings, {}, best.notices)


def _other_starts(problem: Problem, settings: SolverSettings, first: Policy) -> Iterator[Floats]:
    """The user's guess; then `first`, with consumption scaled by a random smooth function."""
    if settings.initial:
        yield constant_guess(problem, settings.initial)
    m, n = problem.domain.shape
    for restart in range(settings.restarts or 0):
        random = np.random.default_rng([problem.simulation.seed or 0, restart])
        at = problem.model.period(problem.nodes, first.desired, problem.domain.shocks, False)
        terms = random.normal(size=(3, 2)) * _SCATTER / 2
        tilt = np.polynomial.chebyshev.chebgrid2d(
            np.linspace(-1, 1, n), np.linspace(-1, 1, m), terms
        )
        yield first.desired + np.nan_to_num(np.expm1(tilt.T) * at.consumption / at.consumption_next)


def _descend(problem: Problem, guess: Floats, progress: Progress) -> Policy | None:
    """A local minimum, or None if it stalls."""
    projection = Projection(problem, guess)
    trial = projection.trial(projection.start)
    losses, last = [trial.loss], math.inf
    while math.isfinite(trial.loss) and len(losses) <= _MOST_STEPS:
        J = projection.jacobian(trial)
        step = projection.step(J.T @ J, -(J.T @ trial.errors))
        if not math.isfinite(length := projection.distance(trial, step)):
            break
        trial, moved = _line_search(projection, trial, step, length, progress.tolerance)
        rate = min(moved / last, 0.9)  # with errors left over, steps shrink geometrically
        losses.append(trial.loss)
        last = moved
        if progress.reached(length / (1 - rate)):
            return _minimum(trial)
        crawling = len(losses) > 6 and moved < length / 2 and losses[-1] > 0.999 * losses[-6]
        if crawling or not moved:
            return _minimum(trial, _on_a_crease(length)) if length < _SCATTER else None
    return None


def _minimum(trial: Trial, *notices: Notice) -> Policy:
    found = {"least_squares": {"mean_squared_error": trial.loss / trial.errors.size}}
    return Policy(trial.policy.model, trial.policy.domain, trial.policy.fitted, found, {}, notices)


def _on_a_crease(length: float) -> Notice:
    return Notice(
        "inexact_minimum",
        "The sum of squares stopped falling at a crease, as a kink in the policy can make it do, "
        f"so its minimum is placed only to about {length:.1g} of consumption and not to "
        "solver.tolerance. `collocation` has no such limit.",
    )


def _line_search(
    projection: Projection, trial: Trial, step: Floats, length: float, tolerance: float
) -> tuple[Trial, float]:
    """The first point no worse than `trial` as the step is cut back, and how far away it is."""
    ceiling = trial.loss + _ROUNDING * np.abs(trial.errors).sum()
    share = 1 / max(1, 2 * length)
    while True:
        new = projection.trial(trial.policy.fitted + share * step)
        if new.loss <= ceiling:
            return new, share * length
        if share * length < tolerance or share < 1e-4:
            return trial, 0.0
        share /= 3
