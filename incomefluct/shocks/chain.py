"""A finite Markov chain for the model's shocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.shocks.grid import ShockGrid
from incomefluct.shocks.moments import Moments, chain_moments
from incomefluct.shocks.process import Process

MAX_STATES = 5000  # the transition matrix is dense, and takes 200 MB at this size


@dataclass(frozen=True)
class Chain:
    """A chain of m states, which moves from i to j with probability `transition[i, j]`."""

    grid: ShockGrid
    transition: Floats  # (m, m)
    stationary: Floats  # (m,)
    notices: tuple[Notice, ...] = ()
    process: Process | None = None  # what the chain stands for, unless it was typed in
    discretizer: str | None = None

    def summary(self) -> dict[str, Any]:
        """Returns the report's description of the process and of its discretization."""
        stated = self.process.summary() if self.process else {"process": "markov"}
        return stated | {"discretizer": self.discretizer, "states": len(self.stationary)}

    def own_moments(self) -> Moments:
        """Returns the chain's exact moments under its stationary distribution."""
        return chain_moments(self.grid, self.transition, self.stationary)

    def moments(self) -> dict[str, Any]:
        """Returns the chain's moments for the report, beside those of the process it stands for."""
        vector = self.process.kind != "ar1" if self.process else self.grid.nodes.shape[1] > 1
        true = self.process.moments().plain(vector=vector) if self.process else None
        return {"chain": self.own_moments().plain(vector=vector), "process": true}

    def normalized(self) -> "Chain":
        """Returns the chain shifted so that E exp(z) = 1 for each of the model's shocks."""
        visited = self.stationary > 0
        terms = self.grid.shocks(self.grid.nodes[visited]).T + np.log(self.stationary[visited])
        change = -np.logaddexp.reduce(terms, axis=1)
        if not np.isfinite(change).all():
            fault = "the chain ends at a level of zero, so no scale gives it mean 1."
            raise SpecError(f"shock.normalize: {fault} Set normalize = false.")
        move = self.process.shift(change) if self.process else change
        if lattice := self.grid.lattice:
            lattice = replace(lattice, origin=lattice.origin + move)
        grid = replace(self.grid, nodes=self.grid.nodes + move, lattice=lattice)
        return replace(self, grid=grid, process=self.process and self.process.shifted(move))
