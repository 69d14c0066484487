"""Estimates the relative error of each moment: that of the grid, and that of the chain.

The grid's has three parts, which are added:

1. Splitting mass: the change in the moment when every second node is dropped.
2. The policy: an Euler error e that lasts moves the state by e c / ((1 - λ) (1 - β λ)), where λ is
   the policy's slope.
3. The range: the mass that is held at its end, and would have gone on.

The chain's is the change under an accurate chain (`chain_error.py`). In an equilibrium, prices
answer each change as they did between the last two rates that were tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.analysis.moments import Moments, weighted_error
from incomefluct.analysis.ranges import leak
from incomefluct.arrays import Floats
from incomefluct.notices import Notice
from incomefluct.pipeline.chain_error import chain_comparison, is_discretized
from incomefluct.pipeline.run import Run

Key = tuple[str, ...]  # of a moment, such as ("top_shares", "top1")
Figures = dict[Key, Floats]  # each a number, or one for each age

_SHARE_FLOOR = 0.01  # a share or a rate that is smaller has its error measured against this
_LEVEL_FLOOR = 0.05  # and so has a level of the state that is smaller than this many s.d.s
_SEARCH_ERROR = 3e-6  # of consumption, in a policy from a global search
_LARGE_GRID_ERROR, _LARGE_CHAIN_ERROR = 0.05, 0.09  # the default household's largest is 0.08
_GROSS_GRID_ERROR = 0.25  # in the state's s.d.
_HEAVY = 2.5  # a tail exponent at which the variance rests mostly on people beyond any grid
# A warning is for an error that matters, so a small share, or a level that is small beside the
# state's s.d., has its error measured against these instead.
_MATERIAL_SHARE, _MATERIAL_LEVEL = 0.15, 1.0


@dataclass
class MomentErrors:
    """The errors of a run that has populations. Each is worked out when it is first asked for."""

    run: Run

    @cached_property
    def figures(self) -> Figures:
        return self._figures_of(self.run.distributions, self.run.moments)

    @cached_property
    def grid(self) -> Figures:
        run, shift = self.run, self.policy_shift + self.range_shift
        split = self._relative_change(run.distributions, run.coarser_distributions)
        return {
            key: split[key] + self._effect_of_shift(key, shift) + self._resolution(key)
            for key in split
        }

    @cached_property
    def chain(self) -> Figures | None:
        """Returns None unless the chain stands for a process, and NaNs if none compares with it."""
        if not is_discretized(self.run):
            return None
        sd = np.nan_to_num(self.grid[self._sd_key], posinf=1.0).max()
        pair = chain_comparison(self.run, float(sd), self.policy_shift / self.spread)
        return self._relative_change(*(pair or [[], []]))

    @property
    def total(self) -> Figures:
        """Returns the sum of the grid's and the chain's errors."""
        return {key: grid + (self.chain or {}).get(key, 0) for key, grid in self.grid.items()}

    @cached_property
    @np.errstate(all="ignore")
    def policy_shift(self) -> float:
        """Returns about how far the policy's own error moves the state."""
        run, typical = self.run, self.run.distributions[len(self.run.distributions) // 2]
        c, beta = abs(run.moments["mean_consumption"]), run.problem.model.discount
        if not c < np.inf:
            c = abs(typical.mean(typical.policy.outcomes_at_nodes()["consumption"]))
        slope = min(abs(typical.persistence), 1 - 1e-5)
        lasting = min(1 / (1 - slope), len(run.policies) / 2 if run.is_life else np.inf)
        if run.policy.is_searched:
            return _SEARCH_ERROR * c * lasting
        if run.policy.chooses_nodes:  # whose Euler errors, from rounding, have either sign
            return typical.mean(np.gradient(typical.nodes)) / 2
        error = run.errors.counted.mean() if run.is_life and run.errors.counted.size else 0.0
        if not run.is_life:
            error = 10 ** weighted_error(run.errors, typical.mass, typical.nodes)
        return float(np.nan_to_num(error * c * lasting * min(1 / abs(1 - beta * slope), lasting)))

    @cached_property
    def range_shift(self) -> float:
        """Returns about how far the mean would move if the range had no end."""
        people = self.run.distributions
        if "tail_exponent" in self.run.moments:  # which carries the distribution past the end
            return 0.0
        space, held = (
            people[0].policy.domain.space,
            leak([p.policy for p in people], [p.mass for p in people]),
        )
        lasting = 1 / (1 - min(abs(people[-1].persistence), 0.999))
        return float(min(sum(held) * lasting, 1) * (space.high - space.low))

    def report(self) -> dict[str, Any]:
        """Returns the report's `moment_errors`, which is nested as `moments` is."""
        nested: dict[str, Any] = {}
        for key, grid in self.grid.items():
            chain = {} if self.chain is None else {"chain": self.chain[key]}
            _assign(nested, key, {"grid": grid} | chain)
        return nested

    def largest(self, errors: Figures | None) -> tuple[float, str]:
        """Returns the largest of these errors with its moment's name, leaving out single ages."""
        found = {key: error for key, error in (errors or {}).items() if key[0] != "by_age"}
        return max(
            ((float(np.nan_to_num(e)), ".".join(k)) for k, e in found.items()), default=(0.0, "")
        )

    def _material(self, errors: Figures | None) -> Figures:
        """Returns the errors that could earn a warning, which those of definitions' means cannot."""
        floors = {"constrained_share": _MATERIAL_SHARE, "quantiles": _MATERIAL_LEVEL * self.spread}
        floors |= dict.fromkeys(("mean_state", "mean_consumption", "mean_mpc"), 0.0)
        floors |= dict.fromkeys(("sd_state", "gini", "top_shares"), 0.0)
        return {
            key: error / np.maximum(floors[key[0]] / self._scale(key, self.figures[key]), 1)
            for key, error in (errors or {}).items()
            if key[0] in floors
        }

    def notices(self, chain_is_ours: bool) -> Iterator[Notice]:
        """Yields a warning for each reason that a moment is far from the stated model's."""
        if (zeta := self.run.moments.get("tail_exponent", np.inf)) <= _HEAVY:
            lost = "mean, s.d., Gini coefficient and top shares are" if zeta <= 1 else "s.d. is"
            effect = (
                f"its {lost} not finite, and null" if zeta <= 2 else "its s.d. rests on the tail"
            )
            yield Notice(
                "heavy_tail",
                f"The state has a Pareto tail with exponent {zeta:.3g}, so {effect}. The quantiles "
                "are sound.",
            )
        error, name = self.largest(self._material(self.grid))
        if self.run.plan.economy.is_default("nodes"):
            is_large = error > _LARGE_GRID_ERROR
        else:  # the user chose the grid, and can read its errors in the report
            is_large = np.max(self.grid[self._sd_key]) > _GROSS_GRID_ERROR
        if is_large:
            yield Notice(
                "grid_moves_results",
                f"The grid may put {name} off by {error:.0%}. Raise approximation.nodes, or set "
                "accuracy.moments.",
            )
        error, name = self.largest(self._material(self.chain))
        if chain_is_ours and error >= _LARGE_CHAIN_ERROR:
            yield Notice(
                "chain_moves_results",
                f"The default chain puts {name} about {error:.0%} from what the stated process "
                "gives. Set accuracy.moments, or raise shock.states.",
            )

    @property
    def _sd_key(self) -> Key:
        return ("by_age", "sd_state") if self.run.is_life else ("sd_state",)

    @cached_property
    def spread(self) -> float:
        """Returns the state's s.d.; or, where that is zero or infinite, another size for it."""
        sd, space = np.max(self.figures[self._sd_key]), self.run.problem.domain.space
        if not sd < np.inf:
            sd = self.figures["quantiles", "p90"] - self.figures["quantiles", "p10"]
        mean = abs(np.nan_to_num(self.figures["mean_state",], posinf=0.0))
        return float(max(sd, 1e-3 * mean, 1e-6 * (space.high - space.low)))

    def _scale(self, key: Key, value: Floats) -> Floats:
        """Returns what a moment's error is relative to: the moment, unless it is near zero."""
        name = key[1] if key[0] == "by_age" else key[0]
        if key == ("equilibrium", "assets"):
            name = "mean_state"
        if name in ("constrained_share", "mean_mpc", "gini") or key == ("equilibrium", "r"):
            return np.maximum(np.abs(value), _SHARE_FLOOR)
        if name in ("mean_state", "mean_next_state", "sd_state", "quantiles"):
            return np.maximum(
                np.abs(value), self.spread * (1 if name == "sd_state" else _LEVEL_FLOOR)
            )
        return np.maximum(np.abs(value), 1e-300)

    def _effect_of_shift(self, key: Key, shift: float) -> Floats:
        """Returns the relative change in a moment when the state moves by `shift`."""
        name, value = key[1] if key[0] == "by_age" else key[0], self.figures[key]
        if name == "quantiles":  # the bound holds the poor in place
            freedom = np.abs(value - self.run.problem.domain.space.low) / self.spread
            return shift * np.minimum(freedom, 1) / self._scale(key, value)
        if name in ("mean_state", "mean_next_state"):
            return shift / self._scale(key, value)
        mean = abs(float(np.nan_to_num(self.figures["mean_state",], posinf=0.0)))
        size = max(mean, self.spread)
        if name.startswith("mean_") and name != "mean_mpc":  # a flow moves by less than the state
            size = max(size, abs(self.run.moments["mean_consumption"]))
        return np.where(np.isfinite(value), shift / size, np.nan)

    def _resolution(self, key: Key) -> Floats:
        """Returns the error that halving the grid can miss by luck, as a node may stay put."""
        value, ages = self.figures[key], self.run.distributions
        if key[0] == "by_age":
            found = np.array(list(map(self._missed, repeat(key[1]), value, ages)))
        else:
            found = np.array(0.0 if self.run.is_life else self._missed(key[0], value, ages[0]))
        return found if key[-1] in ("gini", "sd_state") else found / self._scale(key, value)

    def _missed(self, name: str, value: Floats, people: Distribution) -> float:
        """Returns that error for one distribution: relative for a spread, and otherwise absolute."""
        if name == "quantiles":
            cell = int(np.searchsorted(people.nodes[:-1], value))
            # A cohort's mass lies in lumps, one for each history of shocks.
            is_smooth = (
                self.run.plan.approximation.distribution == "refined" and not self.run.is_life
            )
            width = people.nodes[cell] - people.nodes[max(cell - 1, 0)]
            return float(width / (8 if is_smooth else 1 if self.run.is_life else 2))
        if name in ("sd_state", "gini") and "tail_exponent" not in self.run.moments:
            return people.split_variance / (2 * self.spread**2)
        if name in ("constrained_share", "mean_mpc"):
            return people.mass_at_the_kink / 4
        return 0.0

    def _figures_of(
        self, people: Sequence[Distribution], moments: Moments | None = None
    ) -> Figures:
        figures = dict(_flattened(moments or self.run.moments_of(people)))
        if self.run.market:
            aggregates = self.run.market.aggregates(people[0])
            figures |= dict(_flattened({"equilibrium": aggregates}))
            del figures["equilibrium", "residual"]
        return figures

    @np.errstate(all="ignore")
    def _relative_change(self, old: Sequence[Distribution], new: Sequence[Distribution]) -> Figures:
        if not (old and new):
            return {key: np.nan * value for key, value in self.figures.items()}
        before = self.figures if old is self.run.distributions else self._figures_of(old)
        after, response = self._figures_of(new), self._price_response(old[0], new[0])
        return {
            key: np.abs(after.get(key, np.nan) + response.get(key, 0) - before.get(key, np.nan))
            / self._scale(key, value)
            for key, value in self.figures.items()
        }

    def _price_response(self, old: Distribution, new: Distribution) -> Figures:
        """Returns the change in each moment as prices clear the market again."""
        if not (market := self.run.market):
            return {}
        own, other = self.run.distributions[0], market.neighbour.distributions[0]
        excess = [market.aggregates(each)["residual"] for each in (old, new, own, other)]
        steps = -(excess[1] - excess[0]) / (excess[3] - excess[2])
        return {
            key: steps * (value - self.figures.get(key, np.nan))
            for key, value in self._neighbours.items()
        }

    @cached_property
    def _neighbours(self) -> Figures:
        assert self.run.market
        return self._figures_of(self.run.market.neighbour.distributions)


def _flattened(table: Moments, prefix: Key = ()) -> Iterator[tuple[Key, Floats]]:
    for name, value in table.items():
        if isinstance(value, list) and isinstance(value[0], dict):  # a table for each age
            value = {inner: [each[inner] for each in value] for inner in value[0]}
        if isinstance(value, dict):
            yield from _flattened(value, (*prefix, name))
        else:
            yield (*prefix, name), np.asarray(value, float)


def _assign(table: dict[str, Any], key: Key, value: Any) -> None:
    for part in key[:-1]:
        table = table.setdefault(part, {})
    table[key[-1]] = value
