"""Least squares: the policy that minimizes the sum of squared Euler errors e,

    min Σ e(x, z)²,     over about twice as many states as the policy has coefficients in x.

1. Guess the policy.
2. Find e and its Jacobian J.
3. Solve J'J d = -J'e for the Gauss–Newton step d.
4. Take as much of d as does not raise the sum, and go back to step 2 until d is small enough.
5. The sum can have local minima, so repeat from the user's guess and from `restarts` seeded points
   around the first minimum. Keep the least that meets transversality.

The sources are Judd (1992) and Den Haan's lecture notes, which call it Galerkin.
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
from incomefluct.solvers.shared.guess import USERS_START, users_guess
from incomefluct.solvers.shared.progress import Progress, Start
from incomefluct.solvers.shared.projection import Projection, Trial
from incomefluct.solvers.shared.safeguards import allowing_for_slow_convergence, overshoot_factor
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_MOST_STEPS = 150  # from one start
_SCATTER, _TERMS = 0.1, (3, 2)  # a restart's spread in log c, and its few terms in x and z
_ROUNDING = 1e-14  # in each error
_STALL, _LEAST_GAIN = 6, 0.999  # it has stalled if the last so many losses gain less than 0.1%
_CUT, _LEAST_SHARE = 3, 1e-4  # a step that raises the loss is divided by this, down to this share


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy with the least sum of squares found, and reports every minimum."""
    # A poor minimum looks like any other, so the user's guess must beat the usual one.
    guesses = starts(problem, replace(settings, initial=None), progress)
    first = first_solution(problem, guesses, lambda y: _minimize(problem, y, progress), progress)
    others = [_minimize(problem, y, progress) for y in _other_starts(problem, settings, first)]
    minima = [first, *(p for p in others if p and transversality_radius(problem, p) < 1)]
    if settings.initial:
        failure = None if any(each is others[0] for each in minima) else "It led to no solution."
        progress.starts.insert(-1, Start(USERS_START, failure))
    losses = [policy.findings["least_squares"]["mean_squared_error"] for policy in minima]
    best = minima[int(np.argmin(losses))]
    findings = {"least_squares": best.findings["least_squares"] | {"minima": losses}}
    return Policy(problem.model, problem.domain, best.fitted, findings, {}, best.notices)


def _minimize(problem: Problem, guess: Floats, progress: Progress) -> Policy | None:
    """Returns the local minimum that steps 2 to 4 reach from `guess`, or None if they stall."""
    projection = Projection(problem, guess)
    trial = projection.trial(projection.start)
    losses, last = [trial.loss], math.inf
    while math.isfinite(trial.loss) and len(losses) <= _MOST_STEPS:
        J = projection.jacobian(trial)
        step = projection.step(J.T @ J, -(J.T @ trial.errors))
        if not math.isfinite(length := projection.distance(trial, step)):
            break
        trial, moved = _without_overshooting(projection, trial, step, length, progress.tolerance)
        losses.append(trial.loss)
        # With errors left over at the minimum, the steps shrink only geometrically.
        if progress.reached(allowing_for_slow_convergence(length, moved / last)):
            return _minimum(trial)
        if not moved or (moved < length / 2 and _has_stalled(losses)):
            return _minimum(trial, _inexact_minimum(length)) if length < _SCATTER else None
        last = moved
    return None


def _other_starts(problem: Problem, settings: SolverSettings, first: Policy) -> Iterator[Floats]:
    """Yields the user's guess, and then `first` with consumption scaled by random polynomials."""
    yield from (guess for _, guess in users_guess(problem, settings))
    z, x = (np.linspace(-1, 1, count) for count in problem.domain.shape)
    for restart in range(settings.restarts or 0):
        random = np.random.default_rng([problem.simulation.seed or 0, restart])
        at = problem.model.period(problem.nodes, first.desired, problem.domain.shocks, False)
        terms = random.normal(size=_TERMS) * _SCATTER / 2
        tilt = np.polynomial.chebyshev.chebgrid2d(x, z, terms)
        yield first.desired + np.nan_to_num(np.expm1(tilt.T) * at.consumption / at.consumption_next)


def _minimum(trial: Trial, *notices: Notice) -> Policy:
    """Returns the trial's policy, with its mean squared error for the report."""
    found = {"least_squares": {"mean_squared_error": trial.loss / trial.errors.size}}
    return Policy(trial.policy.model, trial.policy.domain, trial.policy.fitted, found, {}, notices)


def _inexact_minimum(length: float) -> Notice:
    """Returns the warning that the minimum is known only to within the last step's length."""
    return Notice(
        "inexact_minimum",
        "The sum of squares stopped falling where it is not smooth, as at a kink in the policy, "
        f"so its minimum is placed only to about {length:.1g} of consumption and not to "
        "solver.tolerance. `collocation` has no such limit.",
    )


def _without_overshooting(
    projection: Projection, trial: Trial, step: Floats, length: float, tolerance: float
) -> tuple[Trial, float]:
    """Returns the first point no worse than `trial` as the step is cut back, and its distance.

    If there is none, it returns `trial` and 0. `length` is the distance of the whole step.
    """
    ceiling = trial.loss + _ROUNDING * np.abs(trial.errors).sum()
    share = 1 / overshoot_factor(length)
    while True:
        new = projection.trial(trial.policy.fitted + share * step)
        if new.loss <= ceiling:
            return new, share * length
        if share * length < tolerance or share < _LEAST_SHARE:
            return trial, 0.0
        share /= _CUT


def _has_stalled(losses: list[float]) -> bool:
    """Returns whether the sum of squares has all but stopped falling."""
    return len(losses) > _STALL and losses[-1] > _LEAST_GAIN * losses[-_STALL]
