"""The problem, which is what every solver takes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from incomefluct.approximation import tensor
from incomefluct.arrays import Floats
from incomefluct.core.domain import Domain, coordinates
from incomefluct.core.expectation import Expectation
from incomefluct.core.policy import Policy
from incomefluct.models.model import Model
from incomefluct.models.steady_state import SteadyState
from incomefluct.shocks import Chain, Continuous
from incomefluct.shocks.grid import ShockGrid
from incomefluct.spec.settings import SimulationSettings


@dataclass(frozen=True)
class Problem:
    """A model, its shock, and the domain to solve it on. A finite horizon has one per period."""

    model: Model
    shock: Chain | Continuous
    domain: Domain
    steady_state: SteadyState | None
    simulation: SimulationSettings = SimulationSettings()  # noqa: RUF009 (it is frozen)
    next_grid: ShockGrid | None = None  # tomorrow's nodes, if a chain varies with age
    start: Policy | None = None  # of a nearby problem, to take a first guess from

    @property
    def nodes(self) -> Floats:
        """Returns the nodes (n,) of the state."""
        return self.domain.space.nodes

    @property
    def chain(self) -> Chain:
        """Returns the shock, for code that serves chains only."""
        assert isinstance(self.shock, Chain)
        return self.shock

    @cached_property
    def expectation(self) -> Expectation:
        """Returns the expectation from each of the shock's nodes."""
        if not isinstance(self.shock, Chain):
            return self.expectation_from(self.domain.grid.nodes)
        z, P = self.domain.shocks, self.shock.transition
        grid = self.next_grid or self.domain.grid
        next_shocks = np.broadcast_to(grid.shocks(grid.nodes), (len(z), 1, *z[:, 0].shape))
        return Expectation(self.model.discount, z, next_shocks, P[:, None], None)

    def expectation_from(self, vectors: Floats) -> Expectation:
        """Returns the expectation from any values (m, d) of a continuous shock."""
        shock, grid, shock_axes = self.shock, self.domain.grid, self.domain.shock_axes
        assert isinstance(shock, Continuous) and grid.lattice and shock_axes is not None
        successors = shock.successors(vectors)
        m, q, d = successors.shape
        mix = tensor.weights(shock_axes, coordinates(grid.lattice, successors.reshape(-1, d)))
        mix = mix.reshape(m, q, -1).transpose(0, 2, 1).copy()
        z, z_next = grid.shocks(vectors)[:, None], grid.shocks(successors)[:, None]
        weights = np.broadcast_to(shock.weights, (m, 1, q))
        return Expectation(self.model.discount, z, z_next, weights, mix)

    @cached_property
    def transition(self) -> Floats:
        """Returns the matrix (m, m) from a function at the shock's nodes to its expectation."""
        return np.ascontiguousarray(self.expectation.gather(self.expectation.weights)[:, 0])

    def on(self, domain: Domain) -> "Problem":
        """Returns the same problem on another domain."""
        return replace(self, domain=domain)
