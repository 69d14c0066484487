"""Measures how far a run's moments move when its distribution is replaced by another.

The grid's error and the chain's are both such a change. In an equilibrium, the other distribution
would not clear the market, so the change includes the prices' response, to first order.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.analysis.moments import Moments, moments_of
from incomefluct.arrays import Floats
from incomefluct.pipeline.run import Market, Run

Key = tuple[str, ...]  # the path of a moment in the report, such as ("top_shares", "top1")
ByMoment = dict[Key, Floats]  # each entry is a number, or one for each age

_SHARE_FLOOR = 0.01  # a share or a rate that is smaller has its error measured against this
_LEVEL_FLOOR = 0.05  # and so has a level of the state that is smaller than this many s.d.s
_SPREAD_OF_MEAN, _SPREAD_OF_RANGE = 1e-3, 1e-6  # shares of each that stand in for an s.d. of zero


class MomentTable:
    """A run's moments and aggregates as one flat table, against which changes are measured."""

    def __init__(self, run: Run) -> None:
        self.run, self.values = run, _tabulated(run, run.found_distribution, run.statistics)
        self.sd_key: Key = ("by_age", "sd_state") if run.is_life else ("sd_state",)
        self.mean_size = abs(float(np.nan_to_num(self.values["mean_state",], posinf=0.0)))

    @cached_property
    def spread(self) -> float:
        """Returns the state's s.d.; or, where that is zero or infinite, another size for it."""
        sd, space = np.max(self.values[self.sd_key]), self.run.problem.domain.space
        if not sd < np.inf:
            sd = self.values["quantiles", "p90"] - self.values["quantiles", "p10"]
        width = space.high - space.low
        return float(max(sd, _SPREAD_OF_MEAN * self.mean_size, _SPREAD_OF_RANGE * width))

    @cached_property
    def scale(self) -> ByMoment:
        """Returns what each moment's error is relative to: the moment, unless it is near zero."""
        return {key: self._scale(key) for key in self.values}

    def _scale(self, key: Key) -> Floats:
        name, floor = moment_name(key), 1e-300
        is_level = name in ("mean_state", "mean_next_state", "quantiles")
        if name in ("constrained_share", "mean_mpc", "gini") or key == ("equilibrium", "r"):
            floor = _SHARE_FLOOR
        elif is_level or key == ("equilibrium", "assets"):
            floor = self.spread * _LEVEL_FLOOR
        elif name == "sd_state":
            floor = self.spread
        return np.maximum(np.abs(self.values[key]), floor)

    @np.errstate(all="ignore")
    def relative_change(self, old: Distribution | None, new: Distribution | None) -> ByMoment:
        """Returns the size of each moment's change from `old` to `new`; NaN if either is None."""
        if not (old and new):
            return {key: np.nan * value for key, value in self.values.items()}
        before = self.values if old is self.run.distribution else _tabulated(self.run, old)
        after, market = _tabulated(self.run, new), self.run.market
        response = self._price_response(market, old, new) if market else {}
        return {
            key: np.abs(after.get(key, np.nan) + response.get(key, 0) - before.get(key, np.nan))
            / self.scale[key]
            for key in self.values
        }

    def _price_response(self, market: Market, old: Distribution, new: Distribution) -> ByMoment:
        """Returns the change in each moment as prices clear the market again under `new`.

        The step from the run's interest rate to its neighbour's moves the market's residual and
        every moment. The response is the multiple of that step that undoes the residual's change.
        """
        own, neighbour = self.run.found_distribution, market.neighbour.found_distribution
        steps = -market.residual_change(old, new) / market.residual_change(own, neighbour)
        return {key: steps * change for key, change in self._step_to_neighbour.items()}

    @cached_property
    def _step_to_neighbour(self) -> ByMoment:
        """Returns the change in each moment from the run's interest rate to its neighbour's."""
        assert self.run.market
        there = _tabulated(self.run, self.run.market.neighbour.found_distribution)
        return {key: value - self.values.get(key, np.nan) for key, value in there.items()}


def moment_name(key: Key) -> str:
    """Returns the kind of a moment, such as `quantiles`, whether or not it is given by age."""
    return key[1] if key[0] == "by_age" else key[0]


def _tabulated(run: Run, distribution: Distribution, known: Moments | None = None) -> ByMoment:
    """Returns the moments of this distribution, unless `known`, with a market's aggregates."""
    table = dict(_flattened(known or moments_of(distribution, run.refines_distribution)))
    if run.market:
        table |= _flattened({"equilibrium": run.market.aggregates(distribution)})
        del table["equilibrium", "residual"]
    return table


def _flattened(table: Moments, prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yields the path and the value of each entry of a nested table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, (*prefix, name))
        else:
            yield (*prefix, name), value if isinstance(value, np.ndarray) else np.float64(value)
