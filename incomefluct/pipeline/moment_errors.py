"""The estimated relative errors of a run's moments, with their report and their warnings.

A moment's error has three sources:

1. The distribution's grid, the policy and the range (`grid_error.py`), reported as `grid`.
2. The Markov chain that stands for the stated process (`chain_error.py`), reported as `chain`.
3. In an equilibrium, the prices' response to either (`moment_changes.py`), included in both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.notices import Notice
from incomefluct.pipeline.chain_error import chain_errors
from incomefluct.pipeline.grid_error import grid_errors, policy_shift, range_shift
from incomefluct.pipeline.moment_changes import ByMoment, MomentTable
from incomefluct.pipeline.run import Run

_LARGE_GRID_ERROR, _LARGE_CHAIN_ERROR = 0.05, 0.09  # the default household's largest is 0.08
_GROSS_GRID_ERROR = 0.25  # in the state's s.d.; only this earns a warning on the user's own grid
_HEAVY_TAIL = 2.5  # a Pareto exponent at which the variance rests mostly on mass beyond any grid
# A warning is for an error that matters, so a small share, or a level that is small beside the
# state's s.d., has its error measured against these instead.
_MATERIAL_SHARE, _MATERIAL_LEVEL = 0.15, 1.0


@dataclass
class MomentErrors:
    """The errors of a run that has distributions. Each is worked out when it is first asked for."""

    run: Run

    @cached_property
    def table(self) -> MomentTable:
        """Returns the moments whose errors these are."""
        return MomentTable(self.run)

    @cached_property
    def policy_shift(self) -> float:
        """Returns about how far the policy's own error moves the state."""
        return policy_shift(self.run)

    @cached_property
    def grid(self) -> ByMoment:
        """Returns the errors from the distribution's grid, the policy and the range."""
        return grid_errors(self.table, self.policy_shift + range_shift(self.run))

    @cached_property
    def chain(self) -> ByMoment:
        """Returns the errors from the chain, of which there are none unless it is discretized."""
        if not self.run.is_discretized:
            return {}
        sd_error = float(np.nan_to_num(self.grid[self.table.sd_key], posinf=1.0).max())
        return chain_errors(self.table, sd_error, self.policy_shift / self.table.spread)

    @property
    def total(self) -> ByMoment:
        """Returns the sum of the grid's and the chain's errors."""
        return {key: grid + self.chain.get(key, 0) for key, grid in self.grid.items()}

    def report(self) -> dict[str, Any]:
        """Returns the report's `moment_errors`, which is nested as `moments` is."""
        nested: dict[str, Any] = {}
        for key, grid in self.grid.items():
            entry = nested
            for part in key:
                entry = entry.setdefault(part, {})
            entry |= {"grid": grid} | ({"chain": self.chain[key]} if self.chain else {})
        return nested

    def notices(self, is_default_chain: bool) -> Iterator[Notice]:
        """Yields a warning for each reason that a moment is far from the stated model's."""
        if (zeta := self.run.statistics.get("tail_exponent", np.inf)) <= _HEAVY_TAIL:
            lost = "mean, s.d., Gini coefficient and top shares are" if zeta <= 1 else "s.d. is"
            effect = f"{lost} not finite, and null" if zeta <= 2 else "s.d. rests on the tail"
            cause = f"The state has a Pareto tail with exponent {zeta:.3g}"
            yield Notice("heavy_tail", f"{cause}, so its {effect}. The quantiles are sound.")
        error, name = largest(self._material(self.grid))
        if self.run.plan.economy.is_default("nodes"):
            is_large = error > _LARGE_GRID_ERROR
        else:  # the user chose the grid, and can read its errors in the report
            is_large = np.max(self.grid[self.table.sd_key]) > _GROSS_GRID_ERROR
        if is_large:
            fix = "Raise approximation.nodes, or set accuracy.moments."
            yield Notice("grid_moves_results", f"The grid may put {name} off by {error:.0%}. {fix}")
        error, name = largest(self._material(self.chain))
        if is_default_chain and error >= _LARGE_CHAIN_ERROR:
            yield Notice(
                "chain_moves_results",
                f"The default chain puts {name} about {error:.0%} from what the stated process "
                "gives. Set accuracy.moments, or raise shock.states.",
            )

    def _material(self, errors: ByMoment) -> ByMoment:
        """Returns the errors that can earn a warning, rescaled to how much each matters.

        Those of the means of a model's own definitions never earn one.
        """
        level = _MATERIAL_LEVEL * self.table.spread
        floors = {"constrained_share": _MATERIAL_SHARE, "quantiles": level}
        others = "mean_state", "mean_consumption", "mean_mpc", "sd_state", "gini", "top_shares"
        return {
            key: error / np.maximum(floors.get(key[0], 0.0) / self.table.scale[key], 1)
            for key, error in errors.items()
            if key[0] in (*floors, *others)
        }


def largest(errors: ByMoment) -> tuple[float, str]:
    """Returns the largest of these errors with its moment's name, leaving out single ages."""
    keys = [key for key in errors if key[0] != "by_age"]
    sizes = np.nan_to_num(np.array([errors[key] for key in keys], float)).tolist()
    return max(zip(sizes, map(".".join, keys), strict=True), default=(0.0, ""))
