"""A policy at the nodes of a grid, for one period or for all the periods of a life at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.models.ageing import AgeingModel
from incomefluct.models.model import Model

_POINTS_AT_ONCE = 20_000  # in each period, which spares the memory of a large grid


@dataclass(frozen=True)
class PolicyTable:
    """The desired next state y at each shock and node, with straight lines between the nodes.

    For a life the model is an `AgeingModel`, and each array has a first axis for the period. That
    has length 1 where all periods are alike.
    """

    model: Model
    nodes: Floats  # (n,)
    shocks: Floats  # (m, 1, s)
    desired: Floats  # (m, n)
    ends: Floats  # (2,): those of the range, which the nodes need not reach

    @property
    def x(self) -> Floats:
        """Returns the nodes, shaped to broadcast against `desired`."""
        return self.nodes[..., None, :]

    @cached_property
    def lower(self) -> Floats:
        """Returns the lower bound on the next state, which broadcasts against `desired`."""
        return self.model.lower(self.x, self.shocks)

    @cached_property
    def next_state(self) -> Floats:
        """Returns the next state that is chosen, or the first node where none is feasible."""
        if not self.model.allows_zero_consumption:
            return np.maximum(self.desired, self.lower)
        chosen = self.outcomes["next_state"]
        return np.where(np.isnan(chosen), self.x[..., :1], chosen)

    @cached_property
    def outcomes(self) -> dict[str, Floats]:
        """Returns each outcome by name, shaped as `desired` is."""
        if self.model.structure.cash_on_hand:
            return self.model.outcomes_of(self.x, self.next_state, self.shocks, is_bounded=True)
        return self._solved[0]

    @cached_property
    def consumption_slopes(self) -> tuple[Floats | float, Floats]:
        """Returns ∂c/∂x and ∂c/∂x' with the controls responding, over what x adds to the budget."""
        if self.model.structure.cash_on_hand:
            cash_x = self.model.cash_and_slope(self.x, self.shocks)[1]
            with np.errstate(divide="ignore"):
                return 1.0, -1 / cash_x[..., : 1 if self.model.structure.linear_budget else None]
        return self._solved[1]["x"], self._solved[1]["next"]

    @cached_property
    def _solved(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Returns the outcomes and the slopes of consumption, from one solve of each period."""
        outcomes, slopes = zip(*self._solved_by_rows(), strict=True)
        return _joined(outcomes), _joined(slopes)

    def _solved_by_rows(self) -> Iterator[tuple[dict[str, Floats], dict[str, Floats]]]:
        """Yields what `_solved` returns, for a few of the shocks at a time."""
        model, x, (m, n) = self.model, self.x, self.desired.shape[-2:]
        for first in range(0, m, count := max(_POINTS_AT_ONCE // n, 1)):
            rows = slice(first, first + count)
            z = self.shocks[..., rows, :, :]
            at = model.affordable(x, self.desired[..., rows, :], z)
            windfall = model.budget_slope(model.declaration.state, x, z, model.choices(at))
            with np.errstate(all="ignore"):  # someone held at c = 0 consumes none of it
                share = np.where(at.is_at_zero_consumption(x), 0.0, np.divide(1, windfall))
                slopes = {"x": share * at.consumption_x, "next": share * at.consumption_next}
            yield model.outcomes(x, z, at), slopes

    def at(self, nodes: Floats) -> "PolicyTable":
        """Returns the table on other nodes."""
        desired = interpolated(nodes[..., None, :], self.x, self.desired)
        return replace(self, nodes=nodes, desired=desired)

    def within(self, some: slice) -> "PolicyTable":
        """Returns the table on only some of its nodes."""
        return replace(self, nodes=self.nodes[..., some], desired=self.desired[..., some])

    def at_age(self, age: int) -> "PolicyTable":
        """Returns one period of a life's table."""
        assert isinstance(self.model, AgeingModel)
        arrays = self.nodes, self.shocks, self.desired, self.ends
        return PolicyTable(self.model.ages[age], *(each[age % len(each)] for each in arrays))


def _joined(blocks: tuple[dict[str, Floats], ...]) -> dict[str, Floats]:
    """Returns the arrays of consecutive blocks of shocks as one."""
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks], -2) for name in blocks[0]}
