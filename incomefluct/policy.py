"""What every solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.approximation import Cubic, Curves, Discrete, Pchip, Space, tensor
from incomefluct.approximation.splines import kinked
from incomefluct.arrays import Floats, Ints
from incomefluct.domain import Domain, coordinates, matching_nodes
from incomefluct.errors import SpecError
from incomefluct.models.model import Model
from incomefluct.notices import Notice

SLOPES = "_slopes"  # in `arrays`, if a method knows them: (2, m, n), left and right of each node
VALUE_SLOPES = "_value_slopes"  # in `arrays`, from a global search: V_x (m, n), with multipliers


@dataclass(frozen=True)
class Policy:
    """One fitted function, the desired next state y(x, z), from which all else follows.

    The choice is x' = max(y, lower bound), and the model then gives controls and consumption.
    Where the bound binds, y is the choice whose marginal cost would equal the marginal benefit
    of saving at the bound. So y carries the bound's multiplier, and bends less than x' does.
    """

    model: Model
    domain: Domain
    fitted: Floats  # (m, n)
    findings: Mapping[str, Any] = field(default_factory=dict)  # the method's own, for the report
    arrays: Mapping[str, Floats] = field(default_factory=dict)  # and for `solution.npz`
    notices: tuple[Notice, ...] = ()
    region: tuple[float, float] | None = None  # the states that a local method vouches for

    @property
    def is_searched(self) -> bool:
        """Returns whether a global search found it, so that it may kink, jump or sit at c = 0."""
        return VALUE_SLOPES in self.arrays

    @property
    def chooses_nodes(self) -> bool:
        """Returns whether it is the best choice among the nodes, found by value iteration."""
        return isinstance(self.domain.space, Discrete) and "value" in self.arrays

    @cached_property
    def curves(self) -> Curves:
        if SLOPES in self.arrays:
            return kinked(self.domain.space, self.fitted, *self.arrays[SLOPES])
        return self.domain.space.fit(self.fitted)

    @cached_property
    def desired(self) -> Floats:
        """y at the nodes."""
        return self.domain.to_desired(self.fitted)[0]

    @np.errstate(all="ignore")
    def outcomes(self, x: Floats, vectors: Floats, index: Ints | None = None) -> dict[str, Floats]:
        """At states (p,) and shocks (p, d). If the shocks are nodes, `index` may say which."""
        y = self.desired_between(x, vectors) if index is None else self.desired_by_index(x, index)
        z = self.domain.grid.shocks(vectors)
        return self.model.outcomes(x, z, self.model.affordable(x, y, z))

    def outcomes_at_nodes(self) -> dict[str, Floats]:
        """Each (m, n)."""
        return self._at_nodes

    @cached_property
    def _at_nodes(self) -> dict[str, Floats]:
        # A shock at a time, to spare the memory of a large grid.
        model, x = self.model, self.domain.space.nodes
        rows = [
            model.outcomes(x, z, model.affordable(x, y, z))
            for y, z in zip(self.desired, self.domain.shocks, strict=True)
        ]
        return {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    def desired_at(self, x: Floats) -> Floats:
        """y (m, p) at states (p,) and each of the shock's nodes."""
        return self.domain.to_desired(self.curves.at(x)[0].T)[0]

    def desired_by_index(self, x: Floats, index: Ints) -> Floats:
        return self.domain.to_desired(self.curves.at(x, index, 1)[0][..., 0])[0]

    def desired_between(self, x: Floats, vectors: Floats) -> Floats:
        """y at states (p,) and any values (p, d) of the shock."""
        lattice = self.domain.grid.lattice
        if lattice is None or not self.across:
            return self._desired_at_nodes_only(x, vectors)
        rows = self.curves.at(x)[0][:, lattice.order]
        fitted = tensor.interpolate(self.across, rows, coordinates(lattice, vectors))
        return self.domain.to_desired(fitted)[0]

    @cached_property
    def across(self) -> tuple[Space, ...]:
        """Between a chain's nodes a spline serves, unless a bound would make it overshoot."""
        domain = self.domain
        if domain.across is not None or domain.grid.lattice is None:
            return domain.across or ()
        binds = np.any(self.desired < self.model.lower(domain.space.nodes, domain.shocks))
        kind = Pchip if binds else Cubic
        return tuple(kind(z, z[0], z[-1]) for z in domain.grid.lattice.axes if z[-1] > z[0])

    def _desired_at_nodes_only(self, x: Floats, vectors: Floats) -> Floats:
        index, unknown = matching_nodes(self.domain.grid, vectors), np.isnan(vectors).any(axis=1)
        if np.any((index < 0) & ~unknown):
            raise SpecError(
                "shock: this chain's states do not form a grid to interpolate on. Pass one of "
                "its own values, or name a state by `index`."
            )
        return np.where(unknown, np.nan, self.desired_by_index(x, np.maximum(index, 0)))
