"""A run's policies as a table on a distribution's grid, at the states of a chain.

A grid is given as places, from 0 to 1, along the policy's own nodes, so that it follows a range
that moves with prices or with age.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from incomefluct.approximation import Linear, tensor
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import resampled
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy
from incomefluct.core.domain import coordinates
from incomefluct.core.table import PolicyTable
from incomefluct.models.ageing import ageing
from incomefluct.numerics.broadcasting import by_period, once_each
from incomefluct.shocks import Chain

_LEAST_NODES = 1000  # splitting mass adds spread, so the few nodes of a smooth class will not do


@dataclass(frozen=True)
class Sampler:
    """One policy, or one for each period of a life, with what is needed to tabulate them."""

    policies: Sequence[Policy]
    is_life: bool

    @cached_property
    def table(self) -> PolicyTable:
        """Returns the policies at their own nodes."""
        if not self.is_life:
            return self.policies[0].table
        domains = [policy.domain for policy in self.policies]
        return PolicyTable(
            ageing([policy.model for policy in self.policies]),
            by_period([domain.space.nodes for domain in domains]),
            by_period([domain.shocks for domain in domains]),
            np.array([policy.desired for policy in self.policies]),
            by_period([domain.ends for domain in domains]),
        )

    @cached_property
    def base_nodes(self) -> Floats:
        """Returns the nodes of a distribution that has no grid of its own."""
        domains, is_searched = [each.domain for each in self.policies], self.policies[0].is_searched
        return self._joined(once_each(lambda each: _base_nodes(each, is_searched), domains))

    def nodes_of(self, grid: Floats | None) -> Floats:
        """Returns the states at a grid's places."""
        x = self.base_nodes
        return x if grid is None else interpolated(grid, np.linspace(0, 1, x.shape[-1]), x)

    def places_of(self, nodes: Floats) -> Floats:
        """Returns the grid that has these states for its nodes."""
        places = np.linspace(0, 1, self.base_nodes.shape[-1])
        if nodes is self.base_nodes:
            return places
        return np.clip(interpolated(nodes, self.base_nodes, places), 0, 1)

    def sampled(self, chains: Sequence[Chain], nodes: Floats) -> PolicyTable:
        """Returns the policies at these nodes, and at the states of each period's chain."""
        domains, own = [policy.domain for policy in self.policies], self.table
        if all(once_each(_is_table, domains, chains)):
            is_same = nodes.shape == own.nodes.shape and np.array_equal(nodes, own.nodes)
            return own if is_same else own.at(nodes)
        rows = np.broadcast_to(nodes, (len(chains), nodes.shape[-1]))
        desired = np.array(list(map(_desired_on, self.policies, chains, rows)))
        shocks = once_each(lambda chain: chain.grid.shocks(chain.grid.nodes)[:, None], chains)
        y = desired if self.is_life else desired[0]
        return replace(own, nodes=nodes, shocks=self._joined(shocks), desired=y)

    def _joined(self, arrays: Sequence[Floats]) -> Floats:
        """Returns the arrays of a life by period, or else the only one."""
        return by_period(arrays) if self.is_life else arrays[0]


def _is_table(domain: Domain, chain: Chain) -> bool:
    """Returns whether a policy on this domain is straight lines, at the chain's own states."""
    is_lines = isinstance(domain.space, Linear) and not domain.space.rays
    return is_lines and domain.shock_axes is None and _has_states_of(domain, chain)


def _has_states_of(domain: Domain, chain: Chain) -> bool:
    """Returns whether the shock's nodes are the chain's states, or cannot be moved to them."""
    grid = domain.grid
    return grid is chain.grid or not grid.lattice or np.array_equal(grid.nodes, chain.grid.nodes)


def _desired_on(policy: Policy, chain: Chain, x: Floats) -> Floats:
    """Returns the desired next state (states of the chain, len(x))."""
    domain, fitted = policy.domain, policy.fitted_at(x)
    if (lattice := domain.grid.lattice) and not _has_states_of(domain, chain):
        axes = domain.shock_axes or policy.smooth_shock_axes
        fitted = (
            tensor.weights(axes, coordinates(lattice, chain.grid.nodes)) @ fitted[lattice.order]
        )
    return domain.to_desired(fitted)[0]


def _base_nodes(domain: Domain, is_searched: bool) -> Floats:
    """Returns the policy's own nodes if it is straight lines on a chain, or else more."""
    if isinstance(domain.space, Linear) and (domain.shock_axes is None or is_searched):
        return domain.space.nodes
    edges = cell_edges(domain.space)
    return resampled(edges, math.ceil(_LEAST_NODES / len(edges)) * (len(edges) - 1) + 1)
