"""The default range of the state, found from the model's own scale."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.core import Problem
from incomefluct.models.model import Model
from incomefluct.models.solvency import greatest_viable
from incomefluct.models.steady_state import SteadyState, shock_response
from incomefluct.planning.economy import Economy


class Widenings(NamedTuple):
    """How many times the default range has been found too short at each end."""

    below: int = 0
    above: int = 0


_INCOMES = 200  # a range with no steady state spans this many periods' income
_TOP_INCOMES = 20  # or this many of the highest, which a wide chain puts far above the mean
_SIZES = np.geomspace(1e-12, 1e15, 109)
# Pairs of shares of a stock to use up. One that spoils, or is costly to move, needs a later pair.
_SHARES_USED = np.array([[0.5, 0.1], [0.9, 0.5], [0.9999, 0.99], [0.05, 0.01]])


def default_range(economy: Economy, widenings: Widenings, wide: bool) -> tuple[float, float]:
    """Returns the range's ends. A `wide` one starts at the least viable state."""
    if economy.model.structure.homogeneous:  # the policy is linear, so any range shows all of it
        return 0.1, 10.0
    floor = low = economy.least_viable
    wide = wide or bool(economy.spec.equilibrium.closure)  # prices will move the steady state
    high = -math.inf
    if economy.steady_state:
        low, high = _around_steady_state(economy, economy.steady_state, widenings)
    if not economy.steady_state or (wide and _has_risky_income(economy)):
        span = max(_INCOMES * flow_scale(economy), _TOP_INCOMES * _top_income(economy))
        high = max(high, floor + span * 5**widenings.above)
    if wide and (brackets := economy.steady_state_brackets):
        high = max(high, brackets[-1].high + 2 * abs(brackets[-1].high) * 3**widenings.above)
        low = max(floor, min(low, brackets[0].low) - 3**widenings.below * (high - low))
    if not economy.traits.infinite:  # a floor on the last state may lie above all else
        needed = max(viable for viable in economy.life[1])
        high = max(high, needed + max(needed - low, 0))
    if not economy.steady_state or wide:
        high = _rounded(high, 3) if high - low > 0.1 * abs(high) else high
    if (start := economy.spec.simulation.initial_state) is not None and start >= floor:
        low, high = min(low, start), max(high, start + 0.1 * (start - low))
    z = economy.grid.shocks(economy.grid.nodes)
    viable = min(greatest_viable(model, low, high, z) for model in _some_models(economy))
    return low, high if viable == high else low + 0.99 * (viable - low)


def _some_models(economy: Economy) -> list[Model]:
    """Returns the models whose feasible choices may end at a high state."""
    models = [economy.model] if economy.traits.infinite else economy.life[0]
    return models[:1] if economy.model.structure.proves_concavity else models


def _may_start_far_away(economy: Economy) -> bool:
    """Returns whether to look well past the steady state, where some method is then sure to serve.

    Where the next state gives utility or costs something to adjust, or c = 0 may be best, the
    policy is far from a straight line, and extrapolating it would be wrong.
    """
    spec, file = economy.spec, economy.model.declaration.file
    named = any(each.solver.method or each.approximation.class_ for each in (spec, file))
    is_plain = (
        economy.model.structure.saving_only_costs and not economy.model.allows_zero_consumption
    )
    return not (named or is_plain)


def _has_risky_income(economy: Economy) -> bool:
    """Returns whether one can live at the bound, and so saves against risk far past any rest."""
    x, z = economy.least_viable, economy.likely_shocks[0]
    return len(z) > 1 and bool(
        np.all(economy.model.period(x, x, z, bounded=False).marginal_value < np.inf)
    )


def _around_steady_state(
    economy: Economy, steady: SteadyState, widenings: Widenings
) -> tuple[float, float]:
    # To first order, the state stays between the rest points of the extreme shocks.
    model, floor = economy.model, economy.least_viable
    P = Problem(model, economy.shock, economy.pilot_domain, steady).transition
    shift = shock_response(model, steady, economy.grid.shocks(economy.grid.nodes), P)
    in_logs = floor >= 0 and steady.state > 0
    unit = steady.state if in_logs else max(abs(steady.state), float(steady.period.consumption))
    reach = 1.25 * shift / (unit * (1 - abs(steady.slope)))
    below = float(np.clip(-reach.min(), math.log(2), math.log(5))) * 1.7**widenings.below
    above = float(np.clip(reach.max(), math.log(1.5), math.log(5))) * 1.7**widenings.above
    if _may_start_far_away(economy):
        below, above = below + math.log(5), above + math.log(3 if economy.traits.infinite else 6)
    if not economy.traits.infinite:  # towards the end of life, the state is run down
        below = max(below, 5.0)
    if in_logs:
        low, high = steady.state * math.exp(-below), steady.state * math.exp(above)
    else:
        low, high = steady.state - unit * below, steady.state + unit * above
    return max(_rounded(low, 4), floor), _rounded(high, 4)


def _top_income(economy: Economy) -> float:
    """Returns the most that any state of a chain leaves to consume with no wealth or saving."""
    x, z = economy.least_viable, economy.likely_shocks[0]
    return float(np.nan_to_num(economy.model.period(x, x, z, bounded=False).consumption).max())


def flow_scale(economy: Economy) -> float:
    """Mean consumption with no wealth and no saving: for a household, its mean income."""
    z, weights = economy.likely_shocks
    for x in (0.0, economy.least_viable):
        scale = float(weights @ economy.model.period(x, x, z, bounded=False).consumption)
        if scale > 1e-25:
            return scale
    return _own_scale(economy)


@np.errstate(all="ignore")
def _own_scale(economy: Economy) -> float:
    """Returns the size of a stock with no income at which its size starts to matter, or 1.

    That is where the budget or the cost of saving stops being a power of the stock.
    """
    x, z = economy.least_viable + _SIZES[:, None], economy.mean_shock
    for used in _SHARES_USED:
        at = economy.model.period(x, x - _SIZES[:, None] * used, z, bounded=False)
        shape = np.hstack([np.diff(np.log(np.abs(f))) for f in (at.marginal_cost, at.consumption)])
        if (usable := np.isfinite(shape).all(axis=1)).any():
            first = usable.argmax()
            changed = ~(np.abs(shape[first:] - shape[first]).max(axis=1) < 0.1)
            return _rounded(10 * _SIZES[first + changed.argmax()], 1) if changed.any() else 1.0
    return 1.0


def starves_at_the_bound(economy: Economy) -> bool:
    """Whether some shock leaves next to nothing to consume there, as at a natural debt limit."""
    x, z = economy.least_viable, economy.grid.shocks(economy.grid.nodes)
    consumption = economy.model.period(x, x, z, bounded=False).consumption
    return not consumption.min() > flow_scale(economy) / 100


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
