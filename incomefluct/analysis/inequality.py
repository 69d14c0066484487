"""The mean, the spread, the Lorenz curve's statistics and the quantiles of a law on points."""

import math
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import any_order, helper, kernel
from incomefluct.numerics.broadcasting import layer
from incomefluct.numerics.vectors import dot

_QUANTILES, _TOP_SHARES = (1, 10, 25, 50, 75, 90, 99), (20, 10, 5, 1)  # reported, in percent
_LEVELS = np.array(_QUANTILES) / 100, 1 - np.array(_TOP_SHARES) / 100  # both rise
_ZERO_TOTAL = 1e-6  # of the mean of |x|: shares of a total below this would mean nothing
_TIE = 1e-12  # mass this near to a level has reached it, whichever way it was rounded


def describe(x: Floats, mass: Floats, between_nodes: bool) -> dict[str, Any]:
    """Returns the statistics of `mass` at the points x, or of each row of them.

    The Gini coefficient and the top shares are NaN unless the total is positive. Quantiles are
    points, unless `between_nodes`: each point's mass but the first's is then spread around it.
    """
    x, rows = (np.ascontiguousarray(each).reshape(-1, mass.shape[-1]) for each in (x, mass))
    summary, quantiles, tops = (np.empty((len(rows), k)) for k in (3, *map(len, _LEVELS)))
    _describe(x, rows, *_LEVELS, int(between_nodes), summary, quantiles, tops)
    (mean, sd, gini), quantiles, tops = (
        each.T if mass.ndim > 1 else each[0] for each in (summary, quantiles, tops)
    )
    return {
        "mean_state": mean,
        "sd_state": sd,
        "gini": gini,
        "top_shares": {f"top{q}": tops[k] for k, q in reversed(list(enumerate(_TOP_SHARES)))},
        "quantiles": {f"p{q}": quantiles[k] for k, q in enumerate(_QUANTILES)},
    }


@kernel
def _describe(
    points: Floats,
    mass: Floats,
    quantile_levels: Floats,
    top_levels: Floats,
    between_nodes: int,
    summary: Floats,
    quantiles: Floats,
    tops: Floats,
) -> float:
    """Fills each row's `summary` (the mean, the s.d. and the Gini), quantiles and top shares."""
    for t in range(len(mass)):
        x = layer(points, t)
        mean = dot(mass[t], x)
        variance, size = _variance_and_size(x, mass[t], mean)
        total = mean if mean > _ZERO_TOTAL * size else math.nan
        summary[t, 0], summary[t, 1] = mean, math.sqrt(variance)
        summary[t, 2] = _lorenz(x, mass[t], total, top_levels, tops[t])
        _quantiles(x, mass[t], quantile_levels, between_nodes, quantiles[t])
    return 0.0


@helper
@any_order
def _variance_and_size(x: Floats, mass: Floats, mean: float) -> tuple[float, float]:
    """Returns the variance, and the mean of |x|."""
    variance = size = 0.0
    for i in range(len(x)):
        variance += mass[i] * (x[i] - mean) * (x[i] - mean)
        size += mass[i] * abs(x[i])
    return variance, size


@helper
def _lorenz(x: Floats, mass: Floats, total: float, levels: Floats, tops: Floats) -> float:
    """Returns the Gini coefficient, and fills in the share of `total` held above each level."""
    poorer = held = area = 0.0
    k = 0
    for i in range(len(x)):
        while k < len(levels) and (poorer + mass[i] >= levels[k] or i == len(x) - 1):
            tops[k], k = 1 - (held + (levels[k] - poorer) * x[i]) / total, k + 1
        area += mass[i] * (2 * held + mass[i] * x[i])  # twice that under the Lorenz curve
        poorer, held = poorer + mass[i], held + mass[i] * x[i]
    return 1 - area / total


@helper
def _quantiles(x: Floats, mass: Floats, levels: Floats, between_nodes: int, out: Floats) -> None:
    """Fills in the quantile at each level."""
    i, poorer, last = 0, 0.0, len(x) - 1
    for k in range(len(levels)):
        while poorer + mass[i] < levels[k] - _TIE and i < last:
            i, poorer = i + 1, poorer + mass[i]
        out[k] = x[i]
        if between_nodes and poorer > 0:
            low, high = (x[i - 1] + x[i]) / 2, (x[i] + x[min(i + 1, last)]) / 2
            out[k] = low + (high - low) * (levels[k] - poorer) / mass[i]
