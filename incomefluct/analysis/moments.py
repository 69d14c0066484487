"""The statistics that describe a distribution: means, inequality, quantiles and the MPC."""

from typing import Any

import numpy as np

from incomefluct.analysis.distribution import TINY, Distribution
from incomefluct.analysis.euler_errors import EulerErrors, log10
from incomefluct.analysis.inequality import describe
from incomefluct.analysis.propensity import mean_propensity
from incomefluct.analysis.tail import tail_exponent, with_tail
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats

Moments = dict[str, Any]

_STILL_RISING = 0.1  # of an outcome: a smaller rise over the range's top half is levelling off


def moments_of(distribution: Distribution, between_nodes: bool) -> Moments:
    """Returns the distribution's statistics. Quantiles may lie `between_nodes`, or else are nodes.

    For a life these are its means, and under `by_age` each statistic as an array over the ages.
    """
    if distribution.mass.ndim == 3:
        by_age = _moments(distribution, None, between_nodes)
        means = {name: by_age[name].mean() for name in by_age if name.startswith("mean_")}
        return means | {"by_age": by_age}
    zeta = tail_exponent(distribution)
    tail = {} if zeta is None else {"tail_exponent": zeta}
    return _moments(distribution, zeta, between_nodes) | tail


def as_reported(moments: Moments) -> Moments:
    """Returns the report's `moments`, in which each age has a table of quantiles, and so on."""
    if "by_age" not in moments:
        return moments
    by_age = dict(moments["by_age"])
    for name, table in by_age.items():
        if isinstance(table, dict):
            ages = np.transpose(list(table.values())).tolist()
            by_age[name] = [dict(zip(table, values, strict=True)) for values in ages]
    return moments | {"by_age": by_age}


def mean_state(distribution: Distribution) -> float:
    """Returns the stationary mean of the state, with its Pareto tail."""
    x, mass = with_tail(distribution.nodes, distribution.marginal, tail_exponent(distribution))
    return float(mass @ x)


@np.errstate(all="ignore")
def _moments(distribution: Distribution, zeta: float | None, between_nodes: bool) -> Moments:
    """Returns the statistics of a distribution whose Pareto tail, if it has one, has exponent ζ."""
    part = distribution.occupied if zeta is None else distribution
    state = describe(*with_tail(distribution.nodes, distribution.marginal, zeta), between_nodes)
    means = {f"mean_{name}": part.mean(each) for name, each in part.policy.outcomes.items()}
    if zeta is not None:
        state |= _infinite_statistics(state, zeta)
        beyond = state["mean_state"] - distribution.marginal @ distribution.nodes
        for name, values in distribution.policy.outcomes.items():
            if slope := _slope_at_the_top(distribution, values):  # `beyond` may be ∞
                means[f"mean_{name}"] += beyond * slope
    others = {
        "constrained_share": distribution.edges.constrained,
        "mean_mpc": mean_propensity(part),
    }
    return {"mean_state": state["mean_state"]} | means | state | others


def _infinite_statistics(state: Moments, zeta: float) -> Moments:
    """Returns the state's statistics that a tail with exponent ζ leaves without a value."""
    if zeta > 1:
        return {"sd_state": np.inf} if zeta <= 2 else {}
    shares = dict.fromkeys(state["top_shares"], np.nan)
    return {"mean_state": np.inf, "sd_state": np.inf, "gini": np.nan, "top_shares": shares}


def _slope_at_the_top(distribution: Distribution, values: Floats) -> float:
    """Returns how an outcome rises with the state among the rich, or 0 if it levels off."""
    x, weights = distribution.nodes, distribution.mass[:, len(distribution.nodes) // 2 :] + TINY
    near = np.searchsorted(x, x[-1] / 2) - 1
    rise = np.average(values[:, -1] - values[:, near], weights=weights @ np.abs(x[len(x) // 2 :]))
    is_rising = abs(rise) > _STILL_RISING * np.abs(values[:, -1]).mean()
    return float(rise / (x[-1] - x[near])) if is_rising else 0.0


def weighted_error(errors: EulerErrors, mass: Floats, nodes: Floats) -> float:
    """Returns log10 of the mean Euler error over the distribution, where no bound binds."""
    if len(mass) != len(errors.error):  # the errors lie between a continuous shock's nodes
        mass = np.tile(mass.sum(axis=0) / len(errors.error), (len(errors.error), 1))
    # Errors vanish at the nodes, so each node's mass is spread over the test points around it.
    cuts, ends = (_borders(x, nodes[0], nodes[-1]) for x in (errors.states, nodes))
    held = np.flatnonzero(mass.any(axis=0))
    first, last = (held[0], held[-1] + 1) if len(held) else (0, len(nodes))
    low, high = ends[first], ends[last]
    some = slice(max(np.searchsorted(cuts, low, "right") - 1, 0), np.searchsorted(cuts, high))
    below = np.zeros((len(mass), last - first + 1))
    np.cumsum(mass[:, first:last], axis=1, out=below[:, 1:])
    points = np.clip(cuts[some.start : some.stop + 1], low, high)
    weights = np.diff(interpolated(points, ends[first : last + 1], below))
    error = errors.error[:, some]
    counts = (weights > 0) & ~(errors.constrained[:, some] | np.isnan(error))  # an error may be ∞
    weights = weights[counts]
    return log10(weights @ error[counts] / weights.sum()) if len(weights) else np.nan


def _borders(x: Floats, low: float, high: float) -> Floats:
    """Returns the borders between the points x, from `low` to `high`."""
    return np.concatenate([[low], np.clip((x[1:] + x[:-1]) / 2, low, high), [high]])
