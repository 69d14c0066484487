"""The policy function, which is what every solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.approximation import Cubic, Curves, Discrete, Linear, Pchip, Space, tensor
from incomefluct.approximation.lines import interpolated
from incomefluct.approximation.splines import hermite_pieces
from incomefluct.arrays import Bools, Floats, Ints
from incomefluct.core.domain import Domain, coordinates, matching_nodes
from incomefluct.core.table import PolicyTable
from incomefluct.errors import SpecError
from incomefluct.models.model import Model
from incomefluct.notices import Notice

SLOPES = "_slopes"  # in `arrays`, if a method knows them: (2, m, n), left and right of each node
VALUE_SLOPES = "_value_slopes"  # in `arrays`, from a global search: V_x (m, n), with multipliers

_OFF_GRID = 1e-9  # a shock further than this past the nodes is not there by rounding
# Past the chain, consumption's growth in the shock is read over this share of the chain's span. The
# x' for that consumption takes so many Newton steps, or without controls just one.
_INWARD, _STEPS_WITH_CONTROLS = 0.1, 4


@dataclass(frozen=True)
class Policy:
    """One fitted function, the desired next state y(x, z), from which all else follows.

    The choice is x' = max(y, lower bound), and the model then gives controls and consumption.
    Where the bound binds, y is the choice whose marginal cost would equal the expected marginal
    value at the bound. So y carries the bound's multiplier, and bends less than x' does.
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
        """Returns the fitted function of the state, for each of the shock's nodes."""
        if SLOPES in self.arrays:
            return hermite_pieces(self.domain.space, self.fitted, *self.arrays[SLOPES])
        return self.domain.space.fit(self.fitted)

    @property
    def desired(self) -> Floats:
        """Returns y (m, n) at the nodes."""
        return self.domain.to_desired(self.fitted)[0]

    @np.errstate(all="ignore")
    def outcomes(self, x: Floats, vectors: Floats, index: Ints | None = None) -> dict[str, Floats]:
        """Returns each outcome by name, at states (p,) and shocks (p, d).

        If the shocks are nodes, `index` may say which.
        """
        y = self.desired_between(x, vectors) if index is None else self.desired_by_index(x, index)
        return self.model.outcomes_of(x, y, self.domain.grid.shocks(vectors))

    @cached_property
    def table(self) -> PolicyTable:
        """Returns the policy at its nodes, which gives each outcome there."""
        domain = self.domain
        return PolicyTable(self.model, domain.space.nodes, domain.shocks, self.desired, domain.ends)

    def desired_at(self, x: Floats) -> Floats:
        """Returns y (m, p) at states (p,) and each of the shock's nodes."""
        return self.domain.to_desired(self.fitted_at(x))[0]

    def fitted_at(self, x: Floats) -> Floats:
        """Returns the fitted function (m, p) at states (p,) and each of the shock's nodes."""
        space = self.domain.space
        if isinstance(space, Linear) and not space.rays:  # which needs no fit
            return interpolated(x, space.nodes, self.fitted)
        return self.curves.at(x)[0].T.copy()

    def desired_by_index(self, x: Floats, index: Ints) -> Floats:
        """Returns y at states x, each with the node of the shock that `index` gives."""
        return self.domain.to_desired(self.curves.at(x, index, 1)[0][..., 0])[0]

    def desired_between(self, x: Floats, vectors: Floats) -> Floats:
        """Returns y at states (p,) and any values (p, d) of the shock."""
        if self.domain.grid.lattice is None or not self.shock_axes:
            return self._desired_at_nodes_only(x, vectors)
        y = self._interpolated(x, vectors)
        if isinstance(self.shock_axes[0], Pchip) and self.model.structure.saving_only_costs:
            past = np.flatnonzero(self.is_outside_shock_grid(vectors))
            y[past] = self._past_the_chain(x[past], vectors[past], y[past])
        return y

    @np.errstate(invalid="ignore")
    def is_outside_shock_grid(self, vectors: Floats) -> Bools:
        """Returns whether each value (p, d) of the shock lies beyond the nodes solved for."""
        return np.abs(vectors - self._nearest_inside(vectors)).max(axis=1, initial=0) > _OFF_GRID

    def _interpolated(self, x: Floats, vectors: Floats) -> Floats:
        """Returns y at states (p,) and shocks (p, d), by interpolation along the shock's axes."""
        lattice = self.domain.grid.lattice
        assert lattice
        rows = self.curves.at(x)[0][:, lattice.order]
        fitted = tensor.interpolate(self.shock_axes, rows, coordinates(lattice, vectors))
        return self.domain.to_desired(fitted)[0]

    def _nearest_inside(self, vectors: Floats) -> Floats:
        """Returns the nearest value to each shock (p, d) that lies within the nodes."""
        lattice = self.domain.grid.lattice
        if lattice is None or not self.shock_axes:
            return vectors
        place, moving = coordinates(lattice, vectors), [len(z) > 1 for z in lattice.axes]
        inside = np.clip(place, [z.low for z in self.shock_axes], [z.high for z in self.shock_axes])
        return vectors + (inside - place) @ np.linalg.pinv(lattice.rotation).T[moving]

    @np.errstate(all="ignore")
    def _past_the_chain(self, x: Floats, vectors: Floats, straight: Floats) -> Floats:
        """Returns the y at which the log of consumption goes on in a straight line in the shock.

        Income is usually exp(z), so a straight line in y itself would soon be far off.
        """
        if not len(x):
            return straight
        model, grid, edge = self.model, self.domain.grid, self._nearest_inside(vectors)
        span = min(axis.high - axis.low for axis in self.shock_axes)
        steps = np.linalg.norm(vectors - edge, axis=1) / (_INWARD * span)
        c_edge, c_inner = (
            model.affordable(x, self._interpolated(x, each), grid.shocks(each)).consumption
            for each in (edge, edge - (vectors - edge) / steps[:, None])
        )
        wanted = c_edge * (c_edge / c_inner) ** steps
        at = model.affordable(x, straight, grid.shocks(vectors))
        for _ in range(_STEPS_WITH_CONTROLS if model.declaration.controls else 1):
            y = at.next_state + (wanted - at.consumption) / at.consumption_next
            at = model.affordable(x, y, grid.shocks(vectors))
        return np.where(np.isfinite(y), y, straight)

    @cached_property
    def shock_axes(self) -> tuple[Space, ...]:
        """Returns the class of functions along each axis of the shock, or () if it has no axes.

        Between a chain's nodes a spline serves, unless a bound would make it overshoot.
        """
        domain = self.domain
        if domain.shock_axes is not None or domain.grid.lattice is None:
            return domain.shock_axes or ()
        binds = np.any(self.desired < self.model.lower(domain.space.nodes, domain.shocks))
        return self._axes(Pchip if binds or self.is_searched else Cubic)

    @cached_property
    def smooth_shock_axes(self) -> tuple[Space, ...]:
        """Returns a class for each axis of a chain whose fit is linear in the values."""
        return self._axes(Linear if self.is_searched else Cubic)

    def _axes(self, kind: type[Space]) -> tuple[Space, ...]:
        assert self.domain.grid.lattice
        return tuple(kind(z, z[0], z[-1]) for z in self.domain.grid.lattice.axes if z[-1] > z[0])

    def _desired_at_nodes_only(self, x: Floats, vectors: Floats) -> Floats:
        """Returns y at shocks that are nodes, and NaN at those that are NaN. Raises at others."""
        index, unknown = matching_nodes(self.domain.grid, vectors), np.isnan(vectors).any(axis=1)
        if np.any((index < 0) & ~unknown):
            raise SpecError(
                "shock: this chain's states do not form a grid to interpolate on. Pass one of "
                "its own values, or name a state by `index`."
            )
        return np.where(unknown, np.nan, self.desired_by_index(x, np.maximum(index, 0)))
