"""The values of the shock at which a policy is stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.arrays import Floats, Ints


@dataclass(frozen=True)
class Lattice:
    """Nodes that form a tensor grid in the coordinates `(vector - origin) @ rotation.T`."""

    axes: tuple[Floats, ...]  # k strictly increasing, finite coordinate arrays
    origin: Floats  # (d,)
    rotation: Floats  # (k, d)
    order: Ints  # (m,) the node at each point of the tensor grid, last axis fastest


@dataclass(frozen=True)
class ShockGrid:
    """m values of a process with d components, which drives a model with s shocks."""

    nodes: Floats  # (m, d); -inf stands for a level of zero
    loadings: Floats  # (s, d)
    lattice: Lattice | None  # None if a policy cannot be interpolated between the nodes

    def shocks(self, vectors: Floats) -> Floats:
        """Returns the model's shocks (..., s) at values (..., d) of the process."""
        return vectors if self._is_direct else vectors @ self.loadings.T

    @cached_property
    def _is_direct(self) -> bool:
        """Returns whether the shocks are the process itself.

        Then no product is taken, which would turn -inf into NaN.
        """
        return np.array_equal(self.loadings, np.eye(self.nodes.shape[1]))
