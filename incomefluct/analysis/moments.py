"""The statistics that describe a distribution: means, inequality, quantiles and the MPC."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import TINY, Distribution
from incomefluct.analysis.euler_errors import EulerErrors, log10
from incomefluct.analysis.tail import tail_exponent, with_tail
from incomefluct.arrays import Floats

Moments = dict[str, Any]

_QUANTILES, _TOP_SHARES = (1, 10, 25, 50, 75, 90, 99), (1, 5, 10, 20)  # reported, in percent
_STILL_RISING = 0.1  # of an outcome: a smaller rise over the range's top half is levelling off
_ZERO_TOTAL = 1e-6  # of the mean of |x|: shares of a total below this would mean nothing
_NO_MASS = 1e-14  # a node with less adds nothing to the mean MPC, so its controls are not solved
_STEP, _LEAST_BASE = 1e-7, 1e-3  # the MPC's difference is this share of c plus this share of |x|


def life_moments(ages: Sequence[Distribution], between_nodes: bool) -> Moments:
    """Returns the means over a life, and under `by_age` each statistic of each age."""
    statistics = [_moments(each, None, between_nodes) for each in ages]
    by_age = {name: [each[name] for each in statistics] for name in statistics[0]}
    means = {name: np.mean(by_age[name]) for name in by_age if name.startswith("mean_")}
    return means | {"by_age": by_age}


def stationary_moments(distribution: Distribution, between_nodes: bool) -> Moments:
    """Returns the report's `moments`. Quantiles may lie `between_nodes`, or else are nodes."""
    zeta = tail_exponent(distribution)
    tail = {} if zeta is None else {"tail_exponent": zeta}
    return _moments(distribution, zeta, between_nodes) | tail


def mean_state(distribution: Distribution) -> float:
    """Returns the stationary mean of the state, with its Pareto tail."""
    x, mass = with_tail(distribution.nodes, distribution.marginal, tail_exponent(distribution))
    return float(mass @ x)


@np.errstate(all="ignore")
def _moments(distribution: Distribution, zeta: float | None, between_nodes: bool) -> Moments:
    """Returns the statistics of a distribution whose Pareto tail, if it has one, has exponent ζ."""
    policy, nodes = distribution.policy, distribution.nodes
    x, mass = with_tail(nodes, distribution.marginal, zeta)
    mean = np.inf if zeta is not None and zeta <= 1 else float(mass @ x)
    means = {name: distribution.mean(each) for name, each in policy.outcomes_at_nodes().items()}
    if zeta is not None:
        beyond = mean - distribution.marginal @ nodes
        for name, values in policy.outcomes_at_nodes().items():
            if slope := _slope_at_the_top(distribution, values):  # `beyond` may be ∞
                means[name] += beyond * slope
    lower = policy.model.lower(nodes, policy.domain.shocks)
    return {
        "mean_state": mean,
        **{f"mean_{name}": value for name, value in means.items()},
        "sd_state": np.inf if zeta is not None and zeta <= 2 else np.sqrt(mass @ (x - mean) ** 2),
        **inequality(x, mass * (np.nan if mean == np.inf else 1)),
        "quantiles": quantiles(x, mass, between_nodes),
        "constrained_share": distribution.mean(policy.desired <= lower),
        "mean_mpc": _mean_propensity(distribution),
    }


def _slope_at_the_top(distribution: Distribution, values: Floats) -> float:
    """Returns how an outcome rises with the state among the rich, or 0 if it levels off."""
    x, weights = distribution.nodes, distribution.mass[:, len(distribution.nodes) // 2 :] + TINY
    near = np.searchsorted(x, x[-1] / 2) - 1
    rise = np.average(values[:, -1] - values[:, near], weights=weights @ np.abs(x[len(x) // 2 :]))
    is_rising = abs(rise) > _STILL_RISING * np.abs(values[:, -1]).mean()
    return float(rise / (x[-1] - x[near])) if is_rising else 0.0


def inequality(x: Floats, mass: Floats) -> Moments:
    """Returns the Gini coefficient and top shares, which are NaN unless the total is positive."""
    below, wealth = (np.concatenate([[0], np.cumsum(each)]) for each in (mass, mass * x))
    lorenz = wealth / (wealth[-1] if wealth[-1] > _ZERO_TOTAL * (mass @ np.abs(x)) else np.nan)
    shares = 1 - np.interp(1 - np.array(_TOP_SHARES) / 100, below, lorenz)
    top_shares = {f"top{q}": share for q, share in zip(_TOP_SHARES, shares, strict=True)}
    return {"gini": 1 - mass @ (lorenz[1:] + lorenz[:-1]), "top_shares": top_shares}


def quantiles(x: Floats, mass: Floats, between_nodes: bool) -> dict[str, float]:
    """Returns the quantiles. Between nodes, each node's mass but the first is spread around it."""
    levels, below = np.array(_QUANTILES) / 100, np.cumsum(mass)
    places = np.searchsorted(below[:-1], levels)
    values = x[places]
    if between_nodes and np.count_nonzero(mass) > 1:
        low = (x[places] + x[np.maximum(places - 1, 0)]) / 2
        high = (x[places] + x[np.minimum(places + 1, len(x) - 1)]) / 2
        spread = high - (high - low) * (below[places] - levels) / mass[places]
        values = np.where(places > np.argmax(mass > 0), spread, values)
    return {f"p{q}": value for q, value in zip(_QUANTILES, values, strict=True)}


def weighted_error(errors: EulerErrors, mass: Floats, nodes: Floats) -> float:
    """Returns log10 of the mean Euler error over the distribution, where no bound binds."""
    if len(mass) != len(errors.error):  # the errors lie between a continuous shock's nodes
        mass = np.tile(mass.sum(axis=0) / len(errors.error), (len(errors.error), 1))
    # Errors vanish at the nodes, so each node's mass is spread over the test points around it.
    cuts, borders = ((x[1:] + x[:-1]) / 2 for x in (errors.states, nodes))
    ends = np.concatenate([nodes[:1], borders, nodes[-1:]])
    below = [np.interp(cuts, ends, np.append(0, row.cumsum())) for row in mass]
    weights = np.diff(below, prepend=0, append=mass.sum(axis=1, keepdims=True))
    weights = weights[~(errors.constrained | errors.infeasible)]
    held = weights > 0  # an error may be infinite
    return log10(np.average(errors.counted[held], weights=weights[held])) if held.any() else np.nan


def _mean_propensity(distribution: Distribution) -> float:
    """Returns the mean of dc/dx, over what a unit of x adds to the budget."""
    policy, model, x = distribution.policy, distribution.policy.model, distribution.nodes
    z, y = policy.domain.shocks, policy.desired
    chords = np.diff(y) / np.diff(x)
    slopes = np.hstack([chords, chords[:, -1:]])
    # Each chord is the slope half a cell away, so two are averaged unless the bound binds before.
    is_smooth = y[:, :-2] > model.lower(x[:-2], z)
    slopes[:, 1:-1] -= is_smooth * np.diff(chords) * (np.diff(x)[1:] / (x[2:] - x[:-2]))
    if model.structure.cash_on_hand:
        lower, lower_x = model.lower_and_slope(x, z)
        is_free = (y > lower) | ((y == lower) & (slopes > lower_x))
        mpc = 1 - np.where(is_free, slopes, lower_x) / model.cash_and_slope(x, z)[1]
    else:
        row, node = np.nonzero(distribution.mass > _NO_MASS)
        c, mpc = policy.outcomes_at_nodes()["consumption"][row, node], np.zeros(y.shape)
        step, z = _STEP * (c + _LEAST_BASE * np.abs(x[node])), z[row, 0]
        richer = model.affordable(x[node] + step, y[row, node] + step * slopes[row, node], z)
        windfall = step * model.budget_slope(model.declaration.state, x[node] + step, z, richer)
        mpc[row, node] = (richer.consumption - c) / windfall
    return distribution.mean(np.where(np.isfinite(mpc), mpc, 0.0))
