"""Estimates each moment's relative error against the exact solution on the same chain.

It has three parts, which are added:

1. The distribution's grid: the change in the moment when every second node is dropped, plus an
   allowance for what that comparison can miss.
2. The policy: an Euler error e that lasts moves the state by e c / ((1 - λ) (1 - β λ)), where λ is
   the policy's slope.
3. The range: the mass that is held at its end would have gone on, and moved the mean.
"""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.pipeline.moment_changes import ByMoment, Key, MomentTable, moment_name
from incomefluct.pipeline.run import Run

_SEARCH_ERROR = 3e-6  # of consumption, in a policy from a global search
_MAX_POLICY_SLOPE, _MAX_LEAK_SLOPE = 1 - 1e-5, 0.999  # caps on λ, which keep 1 / (1 - λ) finite
# The share of its cell by which a quantile may be off, on a refined grid and on the policy's.
_REFINED_CELL_SHARE, _CELL_SHARE = 1 / 8, 1 / 2
_KINK_SHARE = 1 / 4  # of the mass on the first node past the kink, which may be constrained


@np.errstate(all="ignore")
def grid_errors(table: MomentTable, shift: float) -> ByMoment:
    """Returns each moment's error, given the `shift` in the state from the policy and the range."""
    halved = table.relative_change(table.run.distribution, table.run.coarser_distribution)
    return {
        key: change + _effect_of_shift(table, key, shift) + _missed_by_halving(table, key)
        for key, change in halved.items()
    }


@np.errstate(all="ignore")
def policy_shift(run: Run) -> float:
    """Returns about how far the policy's own error moves the state."""
    typical = run.found_distribution.at_age(len(run.policies) // 2)
    c, beta = abs(run.statistics["mean_consumption"]), run.problem.model.discount
    if not c < np.inf:
        c = abs(typical.mean(typical.policy.outcomes["consumption"]))
    slope = min(abs(typical.persistence), _MAX_POLICY_SLOPE)
    periods = min(1 / (1 - slope), len(run.policies) / 2 if run.is_life else np.inf)
    if run.policy.is_searched:
        return _SEARCH_ERROR * c * periods
    if run.policy.chooses_nodes:  # whose Euler errors, from rounding, have either sign
        return float(typical.marginal @ np.gradient(typical.nodes) / 2)
    if run.is_life:
        error = run.errors.counted.mean() if run.errors.counted.size else 0.0
    else:
        error = 10**run.weighted_error
    return float(np.nan_to_num(error * c * periods * min(1 / abs(1 - beta * slope), periods)))


def range_shift(run: Run) -> float:
    """Returns about how far the state's mean would move if the range had no end."""
    if "tail_exponent" in run.statistics:  # a Pareto tail carries the distribution past the end
        return 0.0
    if not any(run.leak):
        return 0.0
    space, last = run.problem.domain.space, run.found_distribution.at_age(-1)
    periods = 1 / (1 - min(abs(last.persistence), _MAX_LEAK_SLOPE))
    return float(min(sum(run.leak) * periods, 1) * (space.high - space.low))


def _effect_of_shift(table: MomentTable, key: Key, shift: float) -> Floats:
    """Returns the relative change in a moment when the state moves by `shift`."""
    name, value = moment_name(key), table.values[key]
    if name == "quantiles":  # the bound holds the lowest in place
        above_bound = np.abs(value - table.run.problem.domain.space.low) / table.spread
        return shift * np.minimum(above_bound, 1) / table.scale[key]
    if name in ("mean_state", "mean_next_state"):
        return shift / table.scale[key]
    size = max(table.mean_size, table.spread)
    if name.startswith("mean_") and name != "mean_mpc":  # a flow moves by less than the state
        size = max(size, abs(table.run.statistics["mean_consumption"]))
    return shift / size + 0 * value  # which is NaN where the value is not finite


def _missed_by_halving(table: MomentTable, key: Key) -> Floats | float:
    """Returns the relative error that halving the grid can miss, as mass may keep its node."""
    name, run, distribution = moment_name(key), table.run, table.run.found_distribution
    if run.is_life and key[0] != "by_age":
        return 0.0
    if name == "quantiles":
        share = _REFINED_CELL_SHARE if run.refines_distribution else _CELL_SHARE
        # A cohort's mass lies in lumps, one for each history of shocks: a whole cell is in doubt.
        width = _cell_width(distribution.nodes, table.values[key])
        return width * (1 if run.is_life else share) / table.scale[key]
    if name in ("sd_state", "gini") and "tail_exponent" not in run.statistics:
        return distribution.split_variance / (2 * table.spread**2)
    if name in ("constrained_share", "mean_mpc"):
        return distribution.edges.at_the_kink * _KINK_SHARE / table.scale[key]
    return 0.0


def _cell_width(nodes: Floats, value: Floats) -> Floats:
    """Returns the width of the cell that ends at or above the value, or so at each age."""
    if nodes.ndim == 2 and len(nodes) > 1:
        return np.array(list(map(_cell_width, nodes, value)))
    x = nodes.ravel()
    cell = x[:-1].searchsorted(value)
    return x[cell] - x[cell - (cell > 0)]
