"""First guesses of the desired next state y, which is the choice before the bound is applied."""

from collections.abc import Iterator, Mapping

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.models.model import Model
from incomefluct.models.steady_state import SteadyState, shock_response
from incomefluct.spec.settings import SolverSettings

Guess = tuple[str, Floats]  # its name in the report, and the desired next state

USERS_START = "solver.initial"

_STEP = 1e-4  # of a finite difference
_LARGEST_CORRECTION = 0.1  # of consumption; a linear correction is trusted only up to this
_SECANT_STEPS, _FIRST_SECANT_STEP = 60, 1e-6  # enough to halve to rounding; a share of consumption


@np.errstate(all="ignore")
def first_guess(problem: Problem, x: Floats) -> Floats:
    """Returns an affordable y (m, len(x)), from the steady state if there is one.

    With no steady state, it is half of the most that could be saved, because iteration converges
    from too little saving.
    """
    model, z = problem.model, problem.domain.shocks
    if problem.steady_state:
        y = _from_steady_state(problem, problem.steady_state, x)
    else:
        lower, width = _saving_range(model, x, z)
        y = np.where(np.isnan(width), x, lower + width / 2)
    return model.affordable(x, y, z).next_state


def _from_steady_state(problem: Problem, steady: SteadyState, x: Floats) -> Floats:
    """Returns the first-order policy, taken in whichever variable keeps it nearly linear.

    The log-odds of the share saved stay sensible however far from the steady state. The log of
    consumption is more exact near it, so it may correct them a little.
    """
    model, z = problem.model, problem.domain.shocks
    shift = shock_response(model, steady, z[:, 0], problem.transition)[:, None]
    distance = np.log(x / steady.state)
    step_x, step_z = _STEP * np.eye(3)[1:]  # at the steady state, and a step from it each way
    states = steady.state * (1 + step_x)
    shocks = steady.shocks + step_z[:, None] * (z - steady.shocks)
    saved = steady.state * (1 + steady.slope * step_x) + shift * step_z

    def extrapolated(near: Floats) -> Floats:
        """Returns, at x and z, the linear function that takes the values `near` at `states`."""
        centre, by_x, by_z = near.T[..., None]
        return centre + ((by_x - centre) * distance + by_z - centre) / _STEP

    lower, width = _saving_range(model, x, z)
    least, most = _saving_range(model, states, shocks)
    odds = np.exp(extrapolated(np.log((saved - least) / (least + most - saved))))
    by_share = lower + width / (1 + 1 / odds)
    in_logs = steady.state * np.exp(steady.slope * distance + shift / steady.state)
    in_levels = steady.state + steady.slope * (x - steady.state) + shift
    guesses = [in_logs] if model.structure.bound_moves else [by_share, in_logs]
    y = next((guess for guess in guesses if np.isfinite(guess).all()), in_levels)

    at = model.period(x, y, z)
    wanted = np.exp(extrapolated(np.log(model.period(states, saved, shocks).consumption)))
    correction = (wanted - at.consumption) / at.consumption_next
    return y + correction if np.abs(wanted / at.consumption - 1).max() < _LARGEST_CORRECTION else y


def nearby_guess(problem: Problem, start: Policy) -> Floats:
    """Returns the y that keeps consumption as it is under the policy of a nearby problem."""
    x, z = problem.nodes, problem.domain.shocks
    y = start.desired_at(x)
    old, new = (model.period(x, y, z, bounded=False) for model in (start.model, problem.model))
    return y + np.nan_to_num((old.consumption - new.consumption) / new.consumption_next)


def _saving_range(model: Model, x: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Returns the lower bound, and about how much more could be saved before consumption is 0."""
    at = model.period(x, -np.inf, z)
    width = np.where(at.consumption_next < 0, -at.consumption / at.consumption_next, np.nan)
    return at.lower, np.where(at.consumption == 0, 0.0, width)


def users_guess(problem: Problem, settings: SolverSettings) -> Iterator[Guess]:
    """Yields the guess that `solver.initial` asks for, if there is one."""
    if settings.initial:
        yield USERS_START, _constant_guess(problem, settings.initial)


@np.errstate(all="ignore")
def _constant_guess(problem: Problem, initial: Mapping[str, float]) -> Floats:
    """Returns the y at which the one named policy is the constant given, by the secant method."""
    ((name, target),) = initial.items()
    model, x, z = problem.model, problem.nodes, problem.domain.shocks

    def gap(y: Floats) -> Floats:
        return model.outcomes(x, z, model.period(x, y, z, bounded=False))[name] - target

    y = first_guess(problem, x)
    miss, step = gap(y), -_FIRST_SECANT_STEP * model.period(x, y, z).consumption
    for _ in range(_SECANT_STEPS):
        new = gap(y + step)
        moved = np.isfinite(new) & (new != miss)
        y = np.where(moved, y + step, y)
        step = np.where(moved, -new * step / (new - miss), step / 2)
        miss = np.where(moved, new, miss)
    return y
