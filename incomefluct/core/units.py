"""The units in which errors are stated, so that they do not depend on the user's own."""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.models.model import Model
from incomefluct.models.period import Period

_ANNUITY = 0.02  # of the state: what stands in for consumption where that may rightly be zero
_RISE = 0.01  # of consumption: a change that is large enough to show utility's curvature


@np.errstate(all="ignore")
def value_unit(model: Model, x: Floats, z: Floats, at: Period) -> Floats:
    """Returns c ∂U/∂c, which turns a gap in value into a share of consumption, or ∞ if c is 0."""
    c = _typical_consumption(model, x, at)
    unit = c * np.abs(at.marginal_utility)
    if not model.structure.cash_on_hand:  # at a bliss point, only the curvature gives a scale
        choices, utility = model.choices(at), model.declaration.utility
        more, same = (model.value_of(utility, x, z, choices | {"c": k * c}) for k in (1 + _RISE, 1))
        unit = np.fmax(unit, np.abs(more - same) / _RISE)
    return np.where(unit > 0, unit, np.inf)


@np.errstate(all="ignore")
def choice_unit(model: Model, x: Floats, at: Period, least_size: Floats) -> Floats:
    """Returns the change in x' that would use up all consumption, or the state's size if less."""
    size = np.maximum(np.maximum(np.abs(x), np.abs(at.next_state)), least_size)
    unit = _typical_consumption(model, x, at) / np.abs(at.consumption_next)
    return np.where(unit > 0, np.minimum(unit, size), size)


def _typical_consumption(model: Model, x: Floats, at: Period) -> Floats:
    """Returns c, or an annuity on the state if that is more and c may be zero."""
    if not model.allows_zero_consumption:
        return at.consumption
    size = np.maximum(np.abs(x), np.abs(at.next_state))
    return np.fmax(at.consumption, _ANNUITY * size * np.abs(at.consumption_next))
