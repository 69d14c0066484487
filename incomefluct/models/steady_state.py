"""The deterministic steady state: where β ∂R/∂x = -∂R/∂x' with x' = x, clear of the bound."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.models.model import Model
from incomefluct.models.period import Period
from incomefluct.numerics.roots import NewtonBracket

_SIZES = np.geomspace(1e-15, 1e24, 261)  # neighbours differ by a factor of √2


@dataclass(frozen=True)
class SteadyState:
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
    gap = _gap(model, model.period(x, x, z))
    # The margin keeps rounding from making steady states of a model where β (1 + r) = 1.
    crossing = ((gap[:-1] > 0) != (gap[1:] > 0)) & (np.abs(np.diff(gap)) > 1e-12)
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


def _gap(model: Model, at: Period) -> Floats:
    return model.discount * at.marginal_value / np.abs(at.marginal_cost) - np.sign(at.marginal_cost)


def _root(model: Model, z: Floats, low: float, high: float) -> float:
    """Newton's method, kept inside a shrinking bracket."""
    x, bracket = np.array((low + high) / 2), NewtonBracket(np.array(low), np.array(high))
    for _ in range(100):
        at = model.period(x, x, z)
        gap, cost_slope = _gap(model, at), at.marginal_cost_x + at.marginal_cost_next
        rise = model.discount * (at.marginal_value_x - at.marginal_cost_x) - (1 + gap) * cost_slope
        step = -gap * at.marginal_cost / rise
        if abs(step) <= 1e-9 * abs(x):
            return float(x + step)
        x = bracket.step(x, ~(gap > 0), x + step, 0.0)
    return float(x)


@np.errstate(all="ignore")
def shock_response(model: Model, steady: SteadyState, z: Floats, transition: Floats) -> Floats:
    """To first order, x' - x at the steady state x and each value (m, s) of the shock."""
    at, beta = steady.period, model.discount
    # Finite differences of the full conditions, in a step small enough to stay feasible.
    gaps = np.clip(z - steady.shocks, -1e3, 1e3) if np.isfinite(z).all() else np.zeros(z.shape)
    near = model.period(steady.state, steady.state, steady.shocks + 1e-6 * gaps, bounded=False)
    pull = 1e6 * (
        beta * transition @ (near.marginal_value - at.marginal_value)
        - (near.marginal_cost - at.marginal_cost)
    )
    own = at.marginal_cost_next - beta * (at.marginal_value_x - at.marginal_cost_x * steady.slope)
    return np.nan_to_num(
        np.linalg.solve(own * np.eye(len(z)) + beta * at.marginal_cost_x * transition, pull)
    )
