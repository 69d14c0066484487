"""The default range of the state, found from the model's own scale."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Problem
from incomefluct.models.period import Period
from incomefluct.models.solvency import greatest_viable
from incomefluct.models.steady_state import SteadyState, shock_response
from incomefluct.planning.economy import Economy


class Widenings(NamedTuple):
    """How many times the default range has been found too short at each end."""

    below: int = 0
    above: int = 0


# A range with no steady state spans this many periods' mean income; or this many of the highest,
# which a wide chain puts far above the mean.
_INCOMES, _TOP_INCOMES = 200, 20
# Each widening multiplies that span, the margin past the steady states, and the reach in logs.
_SPAN_GROWTH, _MARGIN_GROWTH, _REACH_GROWTH = 5, 3, 1.7
# In logs, a range reaches at least from half to 1.5 times a steady state, and at most 5 times.
_LEAST_BELOW, _LEAST_ABOVE, _MOST_REACH = math.log(2), math.log(1.5), math.log(5)
_FAR_BELOW, _FAR_ABOVE, _FAR_ABOVE_IN_LIFE = 5, 3, 6  # times further, if extrapolation is unsafe
_SAFETY = 1.25  # times the first-order reach, which leaves out the policy's curvature
_LIFE_BELOW = 5.0  # the least reach down with a horizon, in logs: nearly to zero
_ROUNDED_WIDTH = 0.1  # of `max`: a narrower range would be distorted by rounding its end
_ROOM, _VIABLE_SHARE = 0.1, 0.99  # shares of a range: added past a start, kept of what is viable
_NO_INCOME, _SCANT_INCOME = 1e-25, 100  # income is none below the first, scant below mean / second
_PIVOTS, _SHARP_PIVOTS = 4, 400  # the pivot is mean income over this; the second if income is scant
_NEAR_ZERO, _PIVOTS_IN_RANGE = 1e-6, 100  # a `min` below this share of `max` cannot be the pivot
_SIZES, _SHAPE_CHANGE = np.geomspace(1e-12, 1e15, 109), 0.1  # stocks tried; a change that counts
# Pairs of shares of a stock to use up. One that spoils, or is costly to move, needs a later pair.
_SHARES_USED = np.array([[0.5, 0.1], [0.9, 0.5], [0.9999, 0.99], [0.05, 0.01]])


def default_range(economy: Economy, widenings: Widenings, wide: bool) -> tuple[float, float]:
    """Returns the range's ends. A `wide` range holds every steady state, with room to spare."""
    if economy.model.structure.homogeneous:  # the policy is linear, so any range shows all of it
        return 0.1, 10.0
    floor = low = economy.least_viable
    wide = wide or bool(economy.spec.equilibrium.closure)  # prices will move the steady state
    high = -math.inf
    if economy.steady_state:
        low, high = _around(economy.steady_state, economy, widenings)
    if not economy.steady_state or (wide and _has_risky_income(economy)):
        span = max(_INCOMES * flow_scale(economy), _TOP_INCOMES * _top_income(economy))
        high = max(high, floor + span * _SPAN_GROWTH**widenings.above)
    if wide and (brackets := economy.steady_state_brackets):
        bottom, top = brackets[0].low, brackets[-1].high
        high = max(high, top + 2 * abs(top) * _MARGIN_GROWTH**widenings.above)
        low = max(floor, min(low, bottom) - _MARGIN_GROWTH**widenings.below * (high - low))
    if not economy.traits.infinite:  # a floor on the last state may lie above all else
        needed = max(economy.life[1])
        high = max(high, needed + max(needed - low, 0))
    if not economy.steady_state or wide:
        high = _rounded(high, 3) if high - low > _ROUNDED_WIDTH * abs(high) else high
    if (start := economy.spec.simulation.initial_state) is not None and start >= floor:
        low, high = min(low, start), max(high, start + _ROOM * (start - low))
    models = [economy.model] if economy.traits.infinite else economy.life[0]
    models = models[:1] if economy.model.structure.proves_concavity else models
    viable = min(greatest_viable(model, low, high, economy.shock_values) for model in models)
    return low, high if viable == high else low + _VIABLE_SHARE * (viable - low)


def default_pivot(economy: Economy, low: float, high: float, kind: str) -> float:
    """Returns the pivot p for a range and a class: the policy bends on the scale of x - low + p."""
    traits = economy.traits
    if traits.steady_state or traits.homogeneous:
        parts = _PIVOTS_IN_RANGE if low >= 0 else 1
        return low if low > _NEAR_ZERO * high else (high - low) / parts
    income, is_sharp = flow_scale(economy), False
    if kind == "linear" and traits.infinite:  # a natural debt limit leaves nothing to consume
        least = _staying(economy, economy.least_viable, economy.shock_values).consumption.min()
        is_sharp = not least > income / _SCANT_INCOME
    return _rounded(income / (_SHARP_PIVOTS if is_sharp else _PIVOTS), 12)


def _staying(economy: Economy, x: float, z: Floats) -> Period:
    """Returns the period in which the state stays at x, whatever the bound."""
    return economy.model.period(x, x, z, bounded=False)


def _may_start_far_away(economy: Economy) -> bool:
    """Returns whether to look well past the steady state, where some method is then sure to serve.

    Where the next state gives utility or costs something to adjust, or c = 0 may be best, the
    policy is far from a straight line, and extrapolating it would be wrong.
    """
    model = economy.model
    sources = economy.spec, model.declaration.file
    named = any(each.solver.method or each.approximation.class_ for each in sources)
    return not named and (not model.structure.saving_only_costs or model.allows_zero_consumption)


def _has_risky_income(economy: Economy) -> bool:
    """Returns whether one can live at the bound, and so saves far past any steady state."""
    x, z = economy.least_viable, economy.likely_shocks[0]
    return len(z) > 1 and bool(np.all(_staying(economy, x, z).marginal_value < np.inf))


def _around(steady: SteadyState, economy: Economy, widenings: Widenings) -> tuple[float, float]:
    """Returns the ends of a range around the steady state that holds the shocks' effects."""
    # To first order, the state stays between the steady states of the extreme shocks.
    model, floor = economy.model, economy.least_viable
    P = Problem(model, economy.shock, economy.pilot_domain, steady).transition
    shift = shock_response(model, steady, economy.shock_values, P)
    in_logs = floor >= 0 and steady.state > 0
    unit = steady.state if in_logs else max(abs(steady.state), float(steady.period.consumption))
    reach = _SAFETY * shift / (unit * (1 - abs(steady.slope)))
    below = float(np.clip(-reach.min(), _LEAST_BELOW, _MOST_REACH)) * _REACH_GROWTH**widenings.below
    above = float(np.clip(reach.max(), _LEAST_ABOVE, _MOST_REACH)) * _REACH_GROWTH**widenings.above
    if _may_start_far_away(economy):
        below += math.log(_FAR_BELOW)
        above += math.log(_FAR_ABOVE if economy.traits.infinite else _FAR_ABOVE_IN_LIFE)
    if not economy.traits.infinite:  # towards the end of life, the state is run down
        below = max(below, _LIFE_BELOW)
    if in_logs:
        low, high = steady.state * math.exp(-below), steady.state * math.exp(above)
    else:
        low, high = steady.state - unit * below, steady.state + unit * above
    return max(_rounded(low, 4), floor), _rounded(high, 4)


def _top_income(economy: Economy) -> float:
    """Returns the most that any state of a chain leaves to consume with no wealth or saving."""
    x, z = economy.least_viable, economy.likely_shocks[0]
    return float(np.nan_to_num(_staying(economy, x, z).consumption).max())


def flow_scale(economy: Economy) -> float:
    """Returns mean consumption with no wealth and no saving: for a household, its mean income."""
    z, weights = economy.likely_shocks
    for x in (0.0, economy.least_viable):
        scale = float(weights @ _staying(economy, x, z).consumption)
        if scale > _NO_INCOME:
            return scale
    return _own_scale(economy)


@np.errstate(all="ignore")
def _own_scale(economy: Economy) -> float:
    """Returns the size of a stock with no income at which its size starts to matter, or 1.

    That is where the budget or the marginal cost of saving stops being a power of the stock.
    """
    x, z = economy.least_viable + _SIZES[:, None], economy.mean_shock
    for used in _SHARES_USED:
        at = economy.model.period(x, x - _SIZES[:, None] * used, z, bounded=False)
        shape = np.hstack([np.diff(np.log(np.abs(f))) for f in (at.marginal_cost, at.consumption)])
        if (usable := np.isfinite(shape).all(axis=1)).any():
            first = usable.argmax()
            changed = ~(np.abs(shape[first:] - shape[first]).max(axis=1) < _SHAPE_CHANGE)
            return _rounded(10 * _SIZES[first + changed.argmax()], 1) if changed.any() else 1.0
    return 1.0


def _rounded(value: float, digits: int) -> float:
    """Returns the value to so many significant digits."""
    return float(f"{value:.{digits}g}")
