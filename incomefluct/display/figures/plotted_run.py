"""What the figures need to know of a run, from its report and its arrays alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy
from incomefluct.storage.run_folder import Arrays, Report
from incomefluct.storage.stored_policy import restore_policies, stored_spec

_MOST_SHOCKS = 5  # lines in a panel, so that each can be told apart
_MANY_SHOCKS = 15  # with more nodes than this, the outermost are almost never visited
TAIL = 0.001  # the mass that a figure leaves out at each end of a distribution
_POINTS = 400  # along a line, enough for it to look smooth


@dataclass(frozen=True)
class PlottedRun:
    """A saved run, with the states, shocks and labels at which to draw it."""

    report: Report
    arrays: Arrays

    @cached_property
    def policies(self) -> list[Policy]:
        """Returns the policy of each period, or the only one if there is no horizon."""
        return restore_policies(self.arrays)

    @cached_property
    def pivot(self) -> float | None:
        """Returns the pivot of the grid, which says how its nodes crowd at the low end."""
        return stored_spec(self.arrays).approximation.pivot

    @property
    def state(self) -> str:
        """Returns the name of the state in the model file."""
        return self.policies[0].model.declaration.state

    @property
    def state_label(self) -> str:
        """Returns the label of an axis that shows the state."""
        return f"State {self.state}"

    @property
    def middle_period(self) -> int:
        """Returns the middle period of the horizon, or 0 if there is none."""
        return (len(self.policies) - 1) // 2

    def shocks(self, period: int) -> list[int]:
        """Returns the indices of a few of the shock's nodes, spread from low to high."""
        grid = self.policies[period].domain.grid
        order = np.argsort(grid.shocks(grid.nodes).sum(axis=1), kind="stable")
        if len(order) > _MANY_SHOCKS and "distribution" in self.arrays:
            mass = self.arrays["distribution"].reshape(-1, len(order), len(self.arrays["state"]))
            below = np.cumsum(mass[period].sum(axis=1)[order])
            first, last = np.searchsorted(below, [TAIL, 1 - TAIL])
            order = order[first : last + 1]
        places = np.linspace(0, len(order) - 1, _MOST_SHOCKS)
        return order[np.unique(np.round(places).astype(int))].tolist()

    def shock_label(self, period: int, index: int) -> str:
        """Returns the name and the value of the shock at a node, for a legend."""
        policy = self.policies[period]
        names, vector = policy.model.declaration.file.shocks, policy.domain.grid.nodes[index]
        values = ", ".join(f"{round(value, 10) + 0:.3g}" for value in vector)
        name = ", ".join(names) if len(names) == len(vector) else "shock"
        return f"{name} = {values}"

    def states(self, period: int, high: float = np.inf) -> Floats:
        """Returns even states up to `high`, and grid nodes, which crowd where the policy bends."""
        space = self.policies[period].domain.space
        high = min(high, space.high)
        nodes = space.nodes[space.nodes <= high]
        even = np.linspace(min(space.low, high), high, _POINTS)
        return np.union1d(even, nodes[:: 1 + len(nodes) // _POINTS])

    def outcomes(self, period: int, index: int, x: Floats) -> dict[str, Floats]:
        """Returns the policy's outcomes at the states `x` and the shock node `index`."""
        policy = self.policies[period]
        vectors = np.tile(policy.domain.grid.nodes[index], (len(x), 1))
        return policy.outcomes(x, vectors, np.array(index))

    def last_bound(self, period: int, index: int) -> float | None:
        """Returns the highest state where the bound binds, or None if it always or never does."""
        policy, x = self.policies[period], self.states(period)
        lower = policy.model.lower(x, policy.domain.shocks[index])
        binds = self.outcomes(period, index, x)["next_state"] <= lower
        return float(x[binds].max()) if binds[1:].any() and not binds[-1] else None
