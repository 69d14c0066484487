"""The Pareto tail of the state, which risky returns bring.

The rich grow their wealth by a factor g(z) that no longer depends on it. If g can exceed 1 for a
while, the share of agents above x falls as x^-ζ, where ζ solves

    spectral radius of P diag(g^ζ) = 1                                    (Beare and Toda, 2022).

No grid reaches far enough to hold such a tail. So, following Gouin-Bonenfant and Toda (2023), the
mass near the grid's end is replaced by the Pareto law that continues what lies below it.
"""

import math

import numpy as np

from incomefluct.analysis.distribution import TINY, Distribution
from incomefluct.arrays import Floats
from incomefluct.numerics.roots import chandrupatla

# Below the first exponent ζ counts as 0. Above the second the default range holds all that matters,
# and above the third the tail counts as none.
_THICKEST, _NEGLIGIBLE, _THIN = 1e-4, 6.0, 1000.0
_ROOT_VALUE, _ROOT_WIDTH = 1e-13, 1e-8  # the search for ζ ends at this residual, or this bracket
_NO_GROWTH = 1 + 1e-9  # a factor g up to this is 1 but for rounding
_WINDOW = 1 / 4, 1 / 2  # of the grid's span: where the law is fitted, clear of the end's pile-up
_STEP = 1.05  # between the points that stand for the tail
# Those points go on until e^-14, a millionth, of the tail's variance is left. If that is slow or
# infinite, ζ - 2 is given a floor and their number a limit.
_E_FOLDINGS, _LEAST_DECAY, _MOST_POINTS = 14, 0.02, 5000
_RICH, _NO_MASS = 20, 1e-13  # g is read at a top this many times the mean, with more mass than this
_MAX_STEPS, _TOLERANCE = 100_000, 1e-11  # of the iteration on wealth over consumption, a slow one


@np.errstate(all="ignore")
def tail_exponent(distribution: Distribution) -> float | None:
    """Returns ζ, or None if the tail is thin. It is 0 if the rich drift up on average."""
    growth, P = _growth_of_the_rich(distribution), distribution.chain.transition
    if growth is None or not growth.max() > _NO_GROWTH:
        return None
    if not distribution.chain.stationary @ np.log(growth) < 0:
        return 0.0

    def log_radius_per_unit(zeta: float) -> float:  # which has no root at 0
        logs = zeta * np.log(growth)
        radius = np.abs(np.linalg.eigvals(P * np.exp(logs - logs.max()))).max()
        return float((np.log(radius) + logs.max()) / zeta)

    low, high = ((zeta, log_radius_per_unit(zeta)) for zeta in (_THICKEST, _THIN))
    if not low[1] < 0 < high[1]:
        return None if high[1] <= 0 else 0.0
    return chandrupatla(log_radius_per_unit, low, high, small=_ROOT_VALUE, narrow=_ROOT_WIDTH)[0]


def with_tail(x: Floats, mass: Floats, zeta: float | None) -> tuple[Floats, Floats]:
    """Returns points and their masses, with the top of the grid replaced by the Pareto tail.

    The last point stands for all beyond it, at their mean. That is ∞ unless ζ is above 1.
    """
    if zeta is None or not 0 < zeta < _NEGLIGIBLE or x[-1] <= 0:
        return x, mass
    first, cut = np.searchsorted(x, x[-1] * np.array(_WINDOW))
    start, end = (x[first] + x[first - 1]) / 2, (x[cut] + x[cut - 1]) / 2
    if not 0 < start < end or not mass[first:cut].sum() > 0:
        return x, mass
    above = mass[first:cut].sum() / ((end / start) ** zeta - 1)
    decay = max(zeta - 2, _LEAST_DECAY) * math.log(_STEP)
    count = min(math.ceil(_E_FOLDINGS / decay), _MOST_POINTS)
    edges = end * _STEP ** np.arange(count + 1.0)
    survival = above * (edges / end) ** -zeta
    # The mean of each cell of the tail, over its lower edge.
    mean = zeta * (1 - _STEP ** (1 - zeta)) / ((zeta - 1) * (1 - _STEP**-zeta)) if zeta != 1 else 1
    last = edges[-1] * zeta / (zeta - 1) if zeta > 1 else np.inf
    points = np.concatenate([x[:cut], edges[:-1] * mean, [last]])
    masses = np.concatenate([mass[:cut], -np.diff(survival), survival[-1:]])
    return points, masses / masses.sum()


def _growth_of_the_rich(distribution: Distribution) -> Floats | None:
    """Returns g at each shock, or None if the state does not come to be proportional to itself.

    With a linear budget and CRRA utility, the rich save as in the homogeneous model (Ma and Toda,
    2021). Any other model is read at the top of its range, if any mass gets there.
    """
    policy, P = distribution.policy, distribution.chain.transition
    model, x = policy.model, distribution.nodes
    if not model.structure.proves_concavity:
        near = np.searchsorted(x, x[-1] / 2) - 1
        mass, y = distribution.marginal, policy.desired
        if near < 0 or x[-1] < _RICH * abs(mass @ x) or not mass[-1] > _NO_MASS:
            return None
        return np.maximum((y[:, -1] - y[:, near]) / (x[-1] - x[near]), TINY)
    R, gamma = model.cash_and_slope(x[-1:], policy.shocks)[1][:, 0], model.risk_aversion
    if not R.min() > 0 or R.max() == R.min():
        return None
    A = model.discount * P * R ** (1 - gamma)
    if np.abs(np.linalg.eigvals(A)).max() >= 1:  # the rich then consume a vanishing share
        return R
    ratio = np.ones(len(R))  # of wealth to consumption
    for _ in range(_MAX_STEPS):
        before, ratio = ratio, 1 + ratio.max() * (A @ (ratio / ratio.max()) ** gamma) ** (1 / gamma)
        if np.abs(ratio / before - 1).max() < _TOLERANCE:
            break
    return R * (1 - 1 / ratio)
