"""First guesses of the desired next state."""

from collections.abc import Mapping

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.models.model import Model
from incomefluct.models.steady_state import SteadyState, shock_response

Guess = tuple[str, Floats]  # its name in the report, and the desired next state

USERS_START = "solver.initial"

_STEP = 1e-4  # of a finite difference
_TRUST = 0.1  # of consumption


@np.errstate(all="ignore")
def first_guess(problem: Problem, x: Floats) -> Floats:
    """An affordable y (m, len(x)).

    With no steady state, it is half of the most that could be saved: from too little saving,
    iteration converges.
    """
    model, z = problem.model, problem.domain.shocks
    if problem.steady_state:
        y = _from_steady_state(problem, problem.steady_state, x)
    else:
        lower, room = _room(model, x, z)
        y = np.where(np.isnan(room), x, lower + room / 2)
    return model.affordable(x, y, z).next_state


def _from_steady_state(problem: Problem, steady: SteadyState, x: Floats) -> Floats:
    """The first-order policy, in whichever variable keeps it nearly straight.

    The log-odds of the share saved stay sensible however far away. The log of consumption is more
    exact near by, so it may correct them a little.
    """
    model, z = problem.model, problem.domain.shocks
    shift = shock_response(model, steady, z[:, 0], problem.transition)[:, None]
    distance = np.log(x / steady.state)
    step_x, step_z = _STEP * np.eye(3)[1:]  # at the steady state, and a step from it each way
    states = steady.state * (1 + step_x)
    shocks = steady.shocks + step_z[:, None] * (z - steady.shocks)
    saved = steady.state * (1 + steady.slope * step_x) + shift * step_z

    def extrapolated(near: Floats) -> Floats:
        centre, by_x, by_z = near.T[..., None]
        return centre + ((by_x - centre) * distance + by_z - centre) / _STEP

    (lower, room), (least, most) = _room(model, x, z), _room(model, states, shocks)
    odds = np.exp(extrapolated(np.log((saved - least) / (least + most - saved))))
    by_share = lower + room / (1 + 1 / odds)
    in_logs = steady.state * np.exp(steady.slope * distance + shift / steady.state)
    in_levels = steady.state + steady.slope * (x - steady.state) + shift
    guesses = [in_logs] if model.structure.bound_moves else [by_share, in_logs]
    y = next((guess for guess in guesses if np.isfinite(guess).all()), in_levels)

    at = model.period(x, y, z)
    wanted = np.exp(extrapolated(np.log(model.period(states, saved, shocks).consumption)))
    correction = (wanted - at.consumption) / at.consumption_next
    return np.where(np.abs(wanted / at.consumption - 1).max() < _TRUST, y + correction, y)


def nearby_guess(problem: Problem, start: Policy) -> Floats:
    """The y that keeps consumption as it is under the policy of a nearby problem."""
    x, z = problem.nodes, problem.domain.shocks
    y = start.desired_at(x)
    old, new = (model.period(x, y, z, bounded=False) for model in (start.model, problem.model))
    return y + np.nan_to_num((old.consumption - new.consumption) / new.consumption_next)


def _room(model: Model, x: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The lower bound, and about how much more could be saved before consumption is gone."""
    spent = model.period(x, -np.inf, z)
    room = np.where(spent.consumption_next < 0, -spent.consumption / spent.consumption_next, np.nan)
    return spent.lower, np.where(spent.consumption == 0, 0.0, room)


@np.errstate(all="ignore")
def constant_guess(problem: Problem, initial: Mapping[str, float]) -> Floats:
    """The y at which the one named policy is the constant given, by the secant method."""
    ((name, target),) = initial.items()
    model, x, z = problem.model, problem.nodes, problem.domain.shocks

    def gap(y: Floats) -> Floats:
        return model.outcomes(x, z, model.period(x, y, z, bounded=False))[name] - target

    y = first_guess(problem, x)
    miss, step = gap(y), -1e-6 * model.period(x, y, z).consumption
    for _ in range(60):
        new = gap(y + step)
        moved = np.isfinite(new) & (new != miss)
        y = np.where(moved, y + step, y)
        step = np.where(moved, -new * step / (new - miss), step / 2)
        miss = np.where(moved, new, miss)
    return y
