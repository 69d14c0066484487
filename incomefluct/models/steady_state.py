"""The deterministic steady state: where β ∂R/∂x = -∂R/∂x' with x' = x, clear of the bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.models.model import Model
from incomefluct.models.period import Period
from incomefluct.numerics.roots import NewtonBracket

_SIZES = np.geomspace(1e-15, 1e24, 261)  # neighbours differ by a factor of √2
_MIN_CROSSING = 1e-12  # keeps rounding from making steady states of a model where β (1 + r) = 1
_TOLERANCE, _MAX_STEPS = 1e-9, 100  # of Newton's method; the error is about the last step squared
# The finite difference in the shock takes this share of its deviation, and caps the deviation, so
# that the choice stays feasible.
_SHOCK_STEP, _MAX_DEVIATION = 1e-6, 1e3


class SteadyState(NamedTuple):
    """A stable steady state at constant shocks, and the period's outcome there."""

    state: float
    shocks: Floats
    period: Period
    slope: float  # dx'/dx on the stable path


class Bracket(NamedTuple):
    """Two states with a steady state between them."""

    low: float
    high: float
    attracts: bool  # saving pays below it, and not above


@np.errstate(all="ignore")
def bracket_steady_states(model: Model, z: Floats) -> list[Bracket]:
    """Returns a bracket around each steady state at constant shocks z, from the lowest up."""
    x = np.concatenate([-_SIZES[::-1], _SIZES])
    if lowest := model.lowest_state(z):  # the steady state may lie just above it
        x = np.union1d(x, lowest + abs(lowest) * np.geomspace(1e-6, 0.5, 20))
    x = x[x > model.lower(x, z)]
    gap = _euler_gap(model, model.period(x, x, z))
    crossing = ((gap[:-1] > 0) != (gap[1:] > 0)) & (np.abs(np.diff(gap)) > _MIN_CROSSING)
    return [Bracket(x[i], x[i + 1], gap[i] > 0) for i in np.flatnonzero(crossing)]


@np.errstate(all="ignore")
def steady_state(
    model: Model, z: Floats, brackets: Sequence[Bracket] | None = None
) -> SteadyState | None:
    """Returns the stable steady state at constant shocks z, or the largest of several."""
    brackets = bracket_steady_states(model, z) if brackets is None else brackets
    if not (attracting := [bracket for bracket in brackets if bracket.attracts]):
        return None
    state = _root(model, z, attracting[-1].low, attracting[-1].high)
    at = model.period(state, state, z)
    # The slope λ solves β R12 λ² + (R22 + β R11) λ + R12 = 0.
    cross, own = -at.marginal_cost_x, at.marginal_cost_next - model.discount * at.marginal_value_x
    slope = 2 * cross / (own + np.sqrt(own**2 - 4 * model.discount * cross**2))
    return SteadyState(state, z, at, float(slope)) if abs(slope) < 1 else None


def _euler_gap(model: Model, at: Period) -> Floats:
    """Returns the discounted marginal value less the marginal cost, relative to that cost.

    It is positive where saving more pays, and zero at a steady state.
    """
    return model.discount * at.marginal_value / np.abs(at.marginal_cost) - np.sign(at.marginal_cost)


def _root(model: Model, z: Floats, low: float, high: float) -> float:
    """Returns the steady state between `low` and `high`, by a bracketed Newton's method."""
    x, bracket = np.array((low + high) / 2), NewtonBracket(np.array(low), np.array(high))
    for _ in range(_MAX_STEPS):
        at = model.period(x, x, z)
        gap, cost_slope = _euler_gap(model, at), at.marginal_cost_x + at.marginal_cost_next
        rise = model.discount * (at.marginal_value_x - at.marginal_cost_x) - (1 + gap) * cost_slope
        step = -gap * at.marginal_cost / rise
        if abs(step) <= _TOLERANCE * abs(x):
            return float(x + step)
        x = bracket.step(x, ~(gap > 0), x + step, 0.0)
    return float(x)


@np.errstate(all="ignore")
def shock_response(model: Model, steady: SteadyState, z: Floats, transition: Floats) -> Floats:
    """Returns x' - x to first order, at the steady state x and each value (m, s) of the shock."""
    at, beta = steady.period, model.discount
    gaps = z - steady.shocks if np.isfinite(z).all() else np.zeros(z.shape)
    nearby = steady.shocks + _SHOCK_STEP * np.clip(gaps, -_MAX_DEVIATION, _MAX_DEVIATION)
    near = model.period(steady.state, steady.state, nearby, bounded=False)
    expected = beta * transition @ (near.marginal_value - at.marginal_value)
    forcing = (expected - (near.marginal_cost - at.marginal_cost)) * (1 / _SHOCK_STEP)
    own = at.marginal_cost_next - beta * (at.marginal_value_x - at.marginal_cost_x * steady.slope)
    jacobian = own * np.eye(len(z)) + beta * at.marginal_cost_x * transition
    return np.nan_to_num(np.linalg.solve(jacobian, forcing))
