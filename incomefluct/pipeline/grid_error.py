"""Estimates each moment's relative error against the exact solution on the same chain.

It has three parts, which are added:

1. The distribution's grid: the change in the moment when every second node is dropped, plus an
   allowance for what that comparison can miss.
2. The policy: an Euler error e that lasts moves the state by e c / ((1 - λ) (1 - β λ)), where λ is
   the policy's slope.
3. The range: the mass that is held at its end would have gone on, and moved the mean.
"""

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.analysis.moments import weighted_error
from incomefluct.arrays import Floats
from incomefluct.pipeline.moment_changes import ByMoment, Key, MomentTable, moment_name
from incomefluct.pipeline.run import Run

_SEARCH_ERROR = 3e-6  # of consumption, in a policy from a global search
_MAX_POLICY_SLOPE, _MAX_LEAK_SLOPE = 1 - 1e-5, 0.999  # caps on λ, which keep 1 / (1 - λ) finite
# The share of its cell by which a quantile may be off, on a refined grid and on the policy's.
_REFINED_CELL_SHARE, _CELL_SHARE = 1 / 8, 1 / 2
_KINK_SHARE = 1 / 4  # of the mass on the first node past the kink, which may be constrained


def grid_errors(table: MomentTable, shift: float) -> ByMoment:
    """Returns each moment's error, given the `shift` in the state from the policy and the range."""
    halved = table.relative_change(table.run.distributions, table.run.coarser_distributions)
    return {
        key: change + _effect_of_shift(table, key, shift) + _missed_by_halving(table, key)
        for key, change in halved.items()
    }


@np.errstate(all="ignore")
def policy_shift(run: Run) -> float:
    """Returns about how far the policy's own error moves the state."""
    typical = run.distributions[len(run.distributions) // 2]
    c, beta = abs(run.moments["mean_consumption"]), run.problem.model.discount
    if not c < np.inf:
        c = abs(typical.mean(typical.policy.outcomes_at_nodes()["consumption"]))
    slope = min(abs(typical.persistence), _MAX_POLICY_SLOPE)
    periods = min(1 / (1 - slope), len(run.policies) / 2 if run.is_life else np.inf)
    if run.policy.is_searched:
        return _SEARCH_ERROR * c * periods
    if run.policy.chooses_nodes:  # whose Euler errors, from rounding, have either sign
        return typical.mean(np.gradient(typical.nodes)) / 2
    if run.is_life:
        error = run.errors.counted.mean() if run.errors.counted.size else 0.0
    else:
        error = 10 ** weighted_error(run.errors, typical.mass, typical.nodes)
    return float(np.nan_to_num(error * c * periods * min(1 / abs(1 - beta * slope), periods)))


def range_shift(run: Run) -> float:
    """Returns about how far the state's mean would move if the range had no end."""
    if "tail_exponent" in run.moments:  # a Pareto tail carries the distribution past the end
        return 0.0
    space = run.distributions[0].policy.domain.space
    periods = 1 / (1 - min(abs(run.distributions[-1].persistence), _MAX_LEAK_SLOPE))
    return float(min(sum(run.leak) * periods, 1) * (space.high - space.low))


def _effect_of_shift(table: MomentTable, key: Key, shift: float) -> Floats:
    """Returns the relative change in a moment when the state moves by `shift`."""
    name, value = moment_name(key), table.values[key]
    if name == "quantiles":  # the bound holds the lowest in place
        above_bound = np.abs(value - table.run.problem.domain.space.low) / table.spread
        return shift * np.minimum(above_bound, 1) / table.scale(key)
    if name in ("mean_state", "mean_next_state"):
        return shift / table.scale(key)
    size = max(table.mean_size, table.spread)
    if name.startswith("mean_") and name != "mean_mpc":  # a flow moves by less than the state
        size = max(size, abs(table.run.moments["mean_consumption"]))
    return np.where(np.isfinite(value), shift / size, np.nan)


def _missed_by_halving(table: MomentTable, key: Key) -> Floats:
    """Returns the relative error that halving the grid can miss, as mass may keep its node."""
    name, value, ages = moment_name(key), table.values[key], table.run.distributions
    if key[0] == "by_age":
        missed = np.array([_missed(table, name, *each) for each in zip(value, ages, strict=True)])
    else:
        missed = np.array(0.0 if table.run.is_life else _missed(table, name, value, ages[0]))
    return missed if key[-1] in ("gini", "sd_state") else missed / table.scale(key)


def _missed(table: MomentTable, name: str, value: Floats, distribution: Distribution) -> float:
    """Returns that error in one distribution: relative for the s.d. and Gini, else absolute."""
    run, nodes = table.run, distribution.nodes
    if name == "quantiles":
        cell = int(np.searchsorted(nodes[:-1], value))
        width = float(nodes[cell] - nodes[max(cell - 1, 0)])
        share = _REFINED_CELL_SHARE if run.refines_distribution else _CELL_SHARE
        # A cohort's mass lies in lumps, one for each history of shocks: a whole cell is in doubt.
        return width if run.is_life else width * share
    if name in ("sd_state", "gini") and "tail_exponent" not in run.moments:
        return distribution.split_variance / (2 * table.spread**2)
    if name in ("constrained_share", "mean_mpc"):
        return distribution.mass_at_the_kink * _KINK_SHARE
    return 0.0
