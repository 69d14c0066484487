"""Where a policy is stored, and how it is filled in between: over the state and the shock."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np

from incomefluct.approximation import Polynomial, Space, build_space, shock_space
from incomefluct.arrays import Floats, Ints
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.spec.settings import ApproximationSettings

_NODE_RTOL, _NODE_ATOL = 1e-12, 1e-14  # a shock this near a node differs by rounding


@dataclass(frozen=True)
class Domain:
    """The nodes on the state and the shock, and the class of functions fitted through them."""

    state_axes: tuple[Space, ...]  # the class of functions along each state
    grid: ShockGrid
    shock_axes: tuple[Space, ...] | None = None  # for a continuous shock, the class on each axis
    log_shift: float | None = None  # if given, what is fitted is log(x' + log_shift)
    complete: bool = False  # polynomials in the state and the shock have a limited total degree

    @property
    def space(self) -> Space:
        """Returns the class along the state, for code that serves models of one state only."""
        (space,) = self.state_axes
        return space

    @property
    def shape(self) -> tuple[int, ...]:
        """Returns the number of nodes on the shock, and then on each state."""
        return len(self.grid.nodes), *(len(axis.nodes) for axis in self.state_axes)

    def on(self, *state_axes: Space) -> "Domain":
        """Returns the domain with other classes, or other nodes, along the states."""
        return replace(self, state_axes=state_axes)

    @cached_property
    def shocks(self) -> Floats:
        """Returns the model's shocks at each node, shaped (m, 1, s) to broadcast against states."""
        return self.grid.shocks(self.grid.nodes)[:, None, :]

    @cached_property
    def ends(self) -> Floats:
        """Returns the two ends of the state's range."""
        return np.array([self.space.low, self.space.high])

    @cached_property
    def basis(self) -> Floats:
        """Returns each basis polynomial's values at the nodes, (m n, coefficients)."""
        assert isinstance(self.space, Polynomial)
        axes = [cast(Polynomial, axis) for axis in (*(self.shock_axes or ()), *self.state_axes)]
        basis = reduce(np.kron, [axis.basis(axis.nodes) for axis in axes])
        if self.shock_axes is None:
            return np.kron(np.eye(len(self.grid.nodes)), basis)
        degrees = reduce(np.add.outer, [np.arange(axis.degree + 1) for axis in axes]).ravel()
        return basis[:, degrees <= self.space.degree] if self.complete else basis

    @cached_property
    def subspace(self) -> Floats | None:
        """Returns an orthonormal basis of the values that can be fitted, or None if any can be."""
        if not isinstance(self.space, Polynomial):
            return None
        interpolates = self.space.degree + 1 == len(self.space.nodes) and not self.complete
        return None if interpolates else np.linalg.qr(self.basis)[0]

    def projected(self, values: Floats) -> Floats:
        """Returns the least-squares fit to `values` (m, n), at the nodes."""
        Q = self.subspace
        return values if Q is None else (Q @ (values.ravel() @ Q)).reshape(values.shape)

    def fit_values(self, desired: Floats) -> Floats:
        """Returns the fitted values (m, n) that come nearest to these desired next states."""
        return self.projected(self.to_fitted(desired))

    def to_fitted(self, desired: Floats) -> Floats:
        """Returns what is fitted for a desired next state: itself, or its shifted log."""
        return desired if self.log_shift is None else np.log(desired + self.log_shift)

    def to_desired(self, fitted: Floats) -> tuple[Floats, Floats | float]:
        """Returns the inverse of `to_fitted`, and its derivative."""
        if self.log_shift is None:
            return fitted, 1.0
        level = np.exp(fitted)
        return level - self.log_shift, level


def build_domain(
    settings: ApproximationSettings, nodes: Floats, grid: ShockGrid, homogeneous: bool = False
) -> Domain:
    """Returns the domain that the settings describe, on these nodes of the state.

    The settings must be completed ones, which have `shock_nodes` just when the shock is continuous.
    """
    shock_axes = None
    if settings.shock_nodes and grid.lattice:
        shock_axes = tuple(shock_space(settings, z) for z in grid.lattice.axes if len(z) > 1)
    space = replace(build_space(settings, nodes), rays=homogeneous and not settings.log_policy)
    log_shift = (settings.pivot or space.low) - space.low if settings.log_policy else None
    return Domain((space,), grid, shock_axes, log_shift, settings.basis == "complete")


def coordinates(lattice: Lattice, vectors: Floats) -> Floats:
    """Returns the coordinates of shocks (p, d) on the lattice's axes of more than one node."""
    spread = [len(axis) > 1 for axis in lattice.axes]
    return (vectors - lattice.origin) @ lattice.rotation[spread].T


def matching_nodes(grid: ShockGrid, vectors: Floats) -> Ints:
    """Returns the index of the one node that equals each of `vectors` (p, d), or else -1."""
    same = np.all(np.isclose(vectors[:, None], grid.nodes, _NODE_RTOL, _NODE_ATOL), axis=2)
    is_unique = (same.sum(axis=1) == 1) | same.all(axis=1)  # if all are alike, any will do
    return np.where(is_unique, same.argmax(axis=1), -1)
