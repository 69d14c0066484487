"""The choice between the nodes that maximizes R(x, x', z) + W(x', z).

From a start it goes uphill until the objective's slope changes sign, and closes in on the top by
the Illinois method. Below the bound W's slope is held, so the top is the desired next state.
"""

import math

from incomefluct.approximation.curves import Curves, curve_at, locate
from incomefluct.arrays import Floats
from incomefluct.core.continuation_value import ConsumptionEquivalent
from incomefluct.jit import helper, kernel
from incomefluct.models.controls import Work
from incomefluct.models.primitives import marginal
from incomefluct.solvers.vfi.reward import Rewards, reward

_RESOLUTION = 2e-15


@helper
def _ascent(
    levels: Curves, scale: ConsumptionEquivalent, j: int, x_next: float, cost: float, hint: int
) -> float:
    """The objective's slope, on a scale from -1 to 1."""
    level, slope, _ = curve_at(levels, j, x_next, hint)
    if scale.gamma and level <= 0:
        return 1.0
    worth = scale.weight * slope * (marginal(level, scale.gamma) if scale.gamma else 1.0)
    return (worth - cost) / (abs(worth) + abs(cost)) if worth < math.inf else 1.0


@helper
def _beside_a_kink(breaks: Floats, y: float, low: float, high: float, hint: int) -> float:
    """A straight-line fit often peaks at a node, so either side of one is tried first."""
    piece = locate(breaks, y, hint)
    for node in range(piece, piece + 2):
        margin = _RESOLUTION * abs(breaks[node]) / 4
        if low < breaks[node] < high or low < breaks[node] - margin < high:
            return breaks[node] if breaks[node] < high else breaks[node] - margin
    return y


@kernel
def maximize_between(
    r: Rewards, w: Work, levels: Curves, scale: ConsumptionEquivalent, desired: Floats
) -> float:
    """Moves `desired` (shocks, nodes) from an affordable start. `scale` includes β."""
    straight = levels.coefficients.shape[2] == 2 and not levels.chebyshev
    for j in range(len(r.z)):
        hint = 0
        for i in range(len(r.x)):
            y = start = desired[j, i]
            lower, stride, size, side = r.lower[i, j], 0.0, 0.0, 0
            deepest = lower - 10 * (r.x[len(r.x) - 1] - r.x[0])
            low, high, rise, fall = -math.inf, math.inf, 1.0, -1.0
            hint = locate(levels.breaks, y, hint)
            for trial in range(200):
                _, c, _, cost = reward(r, w, i, j, y)
                if trial == 0 and not c > 0:  # there is no choice to make
                    break
                slope = 1.0 if y < start else -1.0  # back towards what can be afforded
                if c > 0:
                    slope = _ascent(levels, scale, j, max(y, lower), cost, hint)
                    desired[j, i], size = y, c + abs(y)
                if slope > 0:
                    low, rise, fall, side = y, slope, fall / 2 if side > 0 else fall, 1
                else:
                    high, fall, rise, side = y, slope, rise / 2 if side < 0 else rise, -1
                if (
                    not abs(slope) > _RESOLUTION
                    or high - low <= _RESOLUTION * size
                    or high <= deepest
                ):
                    break
                if high - low == math.inf:
                    stride = 3 * stride if trial else max(abs(slope) * c, _RESOLUTION * size)
                    y = max(y + side * stride, deepest)
                else:
                    y = low + (high - low) * rise / (rise - fall)
                    y = y if low < y < high else (low + high) / 2
                    if straight:
                        y = _beside_a_kink(levels.breaks, y, low, high, hint)
    return 0.0
