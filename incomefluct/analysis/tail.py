"""The Pareto tail of the state, which risky returns bring.

The rich grow their wealth by a factor g(z) that no longer depends on it. If g can exceed 1 for a
while, the share of people above x falls as x^-ζ, where ζ solves

    spectral radius of P diag(g^ζ) = 1                                    (Beare and Toda, 2022).

No grid reaches far enough to hold such a tail. So, following Gouin-Bonenfant and Toda (2023), the
mass near the grid's end is replaced by the Pareto law that continues what lies below it.
"""

import math

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.arrays import Floats
from incomefluct.numerics.roots import chandrupatla

_THIN = 1000.0  # an exponent above which the tail counts as none
_NEGLIGIBLE = 6.0  # an exponent above which the default range holds all that matters
_WINDOW = 1 / 4, 1 / 2  # of the grid's span: where the law is fitted, clear of the end's pile-up
_STEP = 1.05  # between the points that stand for the tail


@np.errstate(all="ignore")
def tail_exponent(distribution: Distribution) -> float | None:
    """Returns ζ, or None if the tail is thin. It is 0 if the rich drift up on average."""
    growth, P = _growth_of_the_rich(distribution), distribution.chain.transition
    if growth is None or not growth.max() > 1 + 1e-9:
        return None
    if not distribution.chain.stationary @ np.log(growth) < 0:
        return 0.0

    def log_radius_per_unit(zeta: float) -> float:  # which has no root at 0
        logs = zeta * np.log(growth)
        radius = np.abs(np.linalg.eigvals(P * np.exp(logs - logs.max()))).max()
        return float((np.log(radius) + logs.max()) / zeta)

    low, high = ((zeta, log_radius_per_unit(zeta)) for zeta in (1e-4, _THIN))
    if not low[1] < 0 < high[1]:
        return None if high[1] <= 0 else 0.0
    return chandrupatla(log_radius_per_unit, low, high, small=1e-13, narrow=1e-8)[0]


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
    # Far enough that the variance left out is a millionth of the tail's, if that is finite.
    count = min(math.ceil(14 / (max(zeta - 2, 0.02) * math.log(_STEP))), 5000)
    edges = end * _STEP ** np.arange(count + 1.0)
    survival = above * (edges / end) ** -zeta
    within = (
        zeta * (1 - _STEP ** (1 - zeta)) / ((zeta - 1) * (1 - _STEP**-zeta)) if zeta != 1 else 1
    )
    last = edges[-1] * zeta / (zeta - 1) if zeta > 1 else np.inf
    points = np.concatenate([x[:cut], edges[:-1] * within, [last]])
    masses = np.concatenate([mass[:cut], -np.diff(survival), survival[-1:]])
    return points, masses / masses.sum()


def _growth_of_the_rich(distribution: Distribution) -> Floats | None:
    """Returns g at each shock, or None if the state does not come to be proportional to itself.

    With a linear budget and CRRA utility, the rich save as in the homogeneous model (Ma and Toda,
    2021). Any other model is read at the top of its range, if people get there.
    """
    policy, P = distribution.policy, distribution.chain.transition
    model, x = policy.model, distribution.nodes
    if not model.structure.proves_concavity:
        near = np.searchsorted(x, x[-1] / 2) - 1
        if (
            near < 0
            or x[-1] < 20 * abs(distribution.marginal @ x)
            or not distribution.marginal[-1] > 1e-13
        ):
            return None
        return np.maximum(
            (policy.desired[:, -1] - policy.desired[:, near]) / (x[-1] - x[near]), 1e-300
        )
    R, gamma = model.cash_and_slope(x[-1:], policy.domain.shocks)[1][:, 0], model.risk_aversion
    if not R.min() > 0 or R.max() == R.min():
        return None
    A = model.discount * P * R ** (1 - gamma)
    if np.abs(np.linalg.eigvals(A)).max() >= 1:  # the rich then consume a vanishing share
        return R
    wealth_over_consumption = np.ones(len(R))
    for _ in range(100_000):
        before = wealth_over_consumption
        wealth_over_consumption = 1 + before.max() * (A @ (before / before.max()) ** gamma) ** (
            1 / gamma
        )
        if np.abs(wealth_over_consumption / before - 1).max() < 1e-11:
            break
    return R * (1 - 1 / wealth_over_consumption)
