"""The choice between the nodes that maximizes R(x, x', z) + W(x', z).

At a peak the marginal cost of saving equals the expected marginal value: -∂R/∂x' = ∂W/∂x'.

1. From a start, go uphill in growing strides until the objective's slope changes sign.
2. Close in on the peak by the Illinois method (Dowell and Jarratt, 1971).

Below the bound W's slope is held, so the peak is the desired next state.
"""

import math

from incomefluct.approximation.curves import Curves, curve_at, locate
from incomefluct.arrays import Floats
from incomefluct.core.continuation_value import ConsumptionEquivalent
from incomefluct.jit import helper, kernel
from incomefluct.models.controls import Work
from incomefluct.models.primitives import marginal
from incomefluct.solvers.vfi.reward import Rewards, reward

_ROUNDING = 2e-15  # relative: a smaller slope or a narrower bracket cannot be told from zero
_MOST_TRIALS, _GROWTH = 200, 3  # at one node; and the ratio of strides until the peak is bracketed
_DEEPEST = 10  # ranges below the bound, past which a desired choice is not followed


@helper
def _ascent(
    levels: Curves, crra: ConsumptionEquivalent, j: int, y: float, marginal_cost: float, hint: int
) -> float:
    """Returns the objective's slope at the choice y, normalized to lie between -1 and 1."""
    level, slope, _ = curve_at(levels, j, y, hint)
    if crra.gamma and level <= 0:
        return 1.0
    W_x = crra.weight * slope * (marginal(level, crra.gamma) if crra.gamma else 1.0)
    return (W_x - marginal_cost) / (abs(W_x) + abs(marginal_cost)) if W_x < math.inf else 1.0


@helper
def _beside_a_kink(breaks: Floats, y: float, low: float, high: float, hint: int) -> float:
    """Returns a point on either side of a node inside the bracket, or y if there is none.

    A straight-line fit often peaks at a node, so such points are tried first.
    """
    piece = locate(breaks, y, hint)
    for node in range(piece, piece + 2):
        margin = _ROUNDING * abs(breaks[node]) / 4
        if low < breaks[node] < high or low < breaks[node] - margin < high:
            return breaks[node] if breaks[node] < high else breaks[node] - margin
    return y


@kernel
def maximize_between(
    r: Rewards, w: Work, levels: Curves, crra: ConsumptionEquivalent, desired: Floats
) -> float:
    """Moves `desired` (shocks, nodes) from an affordable start to the nearest peak.

    W is the utility `crra`, which includes β, of the consumption equivalents fitted in `levels`.
    """
    straight = levels.coefficients.shape[2] == 2 and not levels.chebyshev
    for j in range(len(r.z)):
        hint = 0
        for i in range(len(r.x)):
            y = start = desired[j, i]
            lower, stride, size, side = r.lower[i, j], 0.0, 0.0, 0
            floor = lower - _DEEPEST * (r.x[len(r.x) - 1] - r.x[0])
            low, high, rise, fall = -math.inf, math.inf, 1.0, -1.0
            hint = locate(levels.breaks, y, hint)
            for trial in range(_MOST_TRIALS):
                _, c, _, marginal_cost = reward(r, w, i, j, y)
                if trial == 0 and not c > 0:  # there is no choice to make
                    break
                slope = 1.0 if y < start else -1.0  # back towards what can be afforded
                if c > 0:
                    slope = _ascent(levels, crra, j, max(y, lower), marginal_cost, hint)
                    desired[j, i], size = y, c + abs(y)
                if slope > 0:
                    low, rise, fall, side = y, slope, fall / 2 if side > 0 else fall, 1
                else:
                    high, fall, rise, side = y, slope, rise / 2 if side < 0 else rise, -1
                if not abs(slope) > _ROUNDING or high - low <= _ROUNDING * size or high <= floor:
                    break
                if high - low == math.inf:
                    stride = _GROWTH * stride if trial else max(abs(slope) * c, _ROUNDING * size)
                    y = max(y + side * stride, floor)
                else:
                    y = low + (high - low) * rise / (rise - fall)
                    y = y if low < y < high else (low + high) / 2
                    if straight:
                        y = _beside_a_kink(levels.breaks, y, low, high, hint)
    return 0.0
