"""The viable states: those from which some feasible choice remains in every period to come.

A life must end with no debt, so each period may owe only what the rest of life can repay. With no
horizon, the least viable state is the least that can be kept up under every shock.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from incomefluct.arrays import Bools, Floats
from incomefluct.errors import SpecError
from incomefluct.models.ageing import ageing
from incomefluct.models.model import Model
from incomefluct.models.primitives import ROUNDING
from incomefluct.numerics.broadcasting import by_period

_FAR, _NEAR_ZERO = 1e30, 1e-30  # states that stand for infinity, and for a limit at zero
_SIZES = np.geomspace(1e-15, _FAR, 300)  # neighbours differ by a factor of √2
_ROUNDS, _PIECES = 12, 32  # cutting a bracket so often, into so many, narrows it to rounding


def solvent(models: Sequence[Model], shocks: Sequence[Floats]) -> tuple[list[Model], list[float]]:
    """Returns the models with their floors, and the least state that is viable in each period.

    `shocks` holds the values (m, s) that each period's shock can take. Where the bound never leads
    to a state that is not viable, the least is -inf.
    """
    ending = [*models[:-1], replace(models[-1], floor=0.0)]
    if _can_always_repay(ending, shocks):
        return ending, [-np.inf] * len(models)
    bounded, viable, floor = [], [], 0.0
    for period in reversed(range(len(models))):
        model, z = replace(models[period], floor=floor), shocks[period]
        before = max(period - 1, 0)
        lowest = max(models[before].lowest_state(shocks[before]), -_FAR)
        floor = -np.inf if has_choice_near(model, lowest, z) else _least_in_life(model, lowest, z)
        if np.isnan(floor):
            raise SpecError(
                f"parameters: there is no solution: in period {period}, no value of "
                f"{model.declaration.state} leaves anything to consume at every shock and still "
                "reaches what later periods and the lower bound need."
            )
        bounded.append(model)
        viable.append(floor)
    return bounded[::-1], viable[::-1]


def _can_always_repay(models: Sequence[Model], shocks: Sequence[Floats]) -> bool:
    """Returns whether a quick test of all periods shows that a fixed bound is always viable."""
    if not models[0].structure.cash_on_hand or models[0].structure.bound_moves:
        return False
    life, z = ageing(models), by_period(shocks)[:, :, None]
    bounds = replace(life, floor=-np.inf).lower(0.0, z).min(axis=1, keepdims=True)
    lowest = np.concatenate([bounds[:1], bounds[:-1]])  # each period starts where the last ended
    return life.leaves_consumption(lowest, z)


def least_sustainable(model: Model, z: Floats) -> float:
    """Returns the least state that is viable for ever, at shocks (m, s)."""
    lowest = max(model.lowest_state(z), -_FAR)
    if has_choice_near(model, lowest, z):
        return lowest
    least = _least_where(lambda x: has_choice(model, x, z, least=x[:, None]), lowest)
    if np.isnan(least):
        raise SpecError(
            f"parameters: there is no solution: no value of {model.declaration.state} can be kept "
            "up at every shock while consumption is positive and utility is defined, so every "
            "plan runs out in the end. Check the budget, the lower bound, and any subsistence "
            "level or fixed cost; and the units: z is a log."
        )
    return least


def greatest_viable(model: Model, low: float, high: float, z: Floats) -> float:
    """Returns `high`, or the greatest state above `low` with a feasible choice if that is less."""
    if has_choice(model, np.array([high]), z)[0]:
        return high
    greatest = -_least_where(lambda x: has_choice(model, -x, z), -high, -low)
    return high if np.isnan(greatest) else greatest


def has_choice(model: Model, x: Floats, z: Floats, least: Floats | float = -np.inf) -> Bools:
    """Returns whether each state (p,) has a feasible choice at every one of the shocks (m, s)."""
    return np.asarray(~np.isnan(model.feasible_choice(x[:, None], z, least)).any(axis=1))


def has_choice_near(model: Model, x: float, z: Floats) -> bool:
    """Returns whether x has a feasible choice, or fails only as a limit, as q^2 / x does at 0."""
    if model.leaves_consumption(x, z):
        return True
    return any(has_choice(model, np.array([at]), z)[0] for at in ([x] if x else [x, _NEAR_ZERO]))


def _least_in_life(model: Model, lowest: float, z: Floats) -> float:
    """Returns the least state above `lowest` with a feasible choice in one period, or NaN."""
    least = _least_where(lambda x: has_choice(model, x, z), lowest)
    # That is the far edge of what rounds to zero consumption, so step back to its middle.
    return float(least + 0.9 * ROUNDING * (abs(least) + abs(model.lower(least, z).max())))


def _least_where(holds: Callable[[Floats], Bools], low: float, high: float = _FAR) -> float:
    """Returns the least x above `low` at which `holds`, or NaN.

    It looks first at every order of magnitude, and then subdivides the bracket again and again.
    """
    x = np.unique(np.clip(np.concatenate([-_SIZES, [low, 0.0], _SIZES]), low, high))
    for _ in range(_ROUNDS):
        if not (found := holds(x[1:])).any():
            return np.nan
        first = found.argmax()
        x = np.linspace(x[first], x[first + 1], _PIECES + 1)
    return float(x[-1])
