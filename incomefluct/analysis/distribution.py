"""Distributions over the state, by splitting mass between neighbouring nodes (Young, 2010).

The split keeps the mean of each choice, but adds variance in every period. Where shocks are small
or agents patient, that adds up. So a distribution can have a grid of its own, as fine as it needs
to be where the mass is. A grid is given as places, from 0 to 1, along the policy's own nodes, so
that it follows a range that moves with prices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from incomefluct.approximation import Linear, tensor
from incomefluct.approximation.curves import cell_edges
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy, Problem
from incomefluct.core.domain import coordinates
from incomefluct.core.forward import forward_step, lottery, split_between_nodes, stationary
from incomefluct.shocks import Chain
from incomefluct.shocks.accurate import accurate_settings
from incomefluct.shocks.discretize import discretized
from incomefluct.spec.shock import ShockSettings

TINY = 1e-300  # stands in for zero in a divisor, a weight or a log
_TOLERANCE = 1e-13  # of the change in the mass over one period
_LEAST_NODES = 1000  # splitting mass adds spread, so the few nodes of a smooth class will not do
_EVEN_SHARE = 0.1  # of a fitted grid's nodes stay spread over the whole range
_NO_DRIFT = 1e-13  # β times the return counts as 1 when it is short by no more than this rounding


@dataclass(frozen=True)
class Distribution:
    """Mass at the nodes of a policy on a chain. A continuous shock has a fine chain stand in."""

    policy: Policy
    chain: Chain
    mass: Floats  # (m, n)

    @property
    def nodes(self) -> Floats:
        """Returns the nodes (n,) of the state."""
        return self.policy.domain.space.nodes

    @cached_property
    def marginal(self) -> Floats:
        """Returns the mass (n,) at each node, whatever the shock."""
        return self.mass.sum(axis=0)

    def mean(self, values: Floats) -> float:
        """Returns the mean of `values` (m, n), which may be NaN or ∞ where there is no mass."""
        return float(np.sum(self.mass * values, where=self.mass > 0))

    @property
    def mean_and_sd(self) -> tuple[float, float]:
        """Returns the state's mean and standard deviation on the nodes."""
        mean = float(self.marginal @ self.nodes)
        return mean, math.sqrt(abs(self.marginal @ (self.nodes - mean) ** 2))

    @property
    def split_variance(self) -> float:
        """Returns the variance that one split adds on average. The first node's mass is exact."""
        return float(self.marginal[1:] @ np.diff(self.nodes) ** 2 / 6)

    @cached_property
    def mass_at_the_kink(self) -> float:
        """Returns the mass on the first node at which the bound no longer binds, at each shock."""
        policy = self.policy
        binds = policy.desired <= policy.model.lower(self.nodes, policy.domain.shocks)
        return float(self.mass[:, 1:][binds[:, :-1] & ~binds[:, 1:]].sum())

    def on(self, domain: Domain, states: Floats) -> Floats:
        """Returns the mass split between other nodes, keeping its means."""
        mass = self.mass
        if domain.shock_axes is not None and domain.grid.lattice:
            axes = [Linear(axis.nodes, axis.low, axis.high) for axis in domain.shock_axes]
            points = coordinates(domain.grid.lattice, self.policy.domain.grid.nodes)
            inside = np.clip(points, [a.low for a in axes], [a.high for a in axes])
            mass = tensor.weights(axes, inside).T @ mass
        return _moved(mass, self.nodes, states)

    @cached_property
    def persistence(self) -> float:
        """Returns the slope of the next state on the state, given the shock."""
        means = self.mass @ self.nodes / np.maximum(self.mass.sum(axis=1), TINY)
        gaps, x_next = self.nodes - means[:, None], _choices(self.policy)
        if not (variance := self.mean(gaps**2)) > 0:
            return 0.0
        return self.mean(gaps * (x_next - means[:, None])) / variance


@np.errstate(all="ignore")
def drifts_upward(problem: Problem) -> bool:
    """Returns whether saving pays for itself however rich one is, as when β (1 + r) ≥ 1."""
    if problem.steady_state:
        return False
    model, x = problem.model, problem.domain.space.high
    at = model.period(x, x, problem.domain.shocks[:, 0])
    gain = model.discount * problem.transition @ (at.marginal_value / at.marginal_cost)
    return bool(np.all(gain >= 1 - _NO_DRIFT))


def stationary_distribution(
    policy: Policy, chain: Chain, start: Distribution | float, tolerance: float = _TOLERANCE
) -> Distribution | None:
    """Returns the limit of `start`, a distribution or a single state, or None if none is found.

    `policy` is one that `sampled` returns. What would leave its nodes stays at their end.
    """
    x = policy.domain.space.nodes
    if not isinstance(start, Distribution):  # one point, so no mass is put where it cannot get out
        mass = np.outer(chain.stationary, np.arange(len(x)) == np.searchsorted(x[:-1], start))
    elif len(start.mass) == len(chain.stationary):
        mass = _moved(start.mass, start.nodes, x)
    else:
        mass = np.outer(chain.stationary, _moved(start.marginal[None], start.nodes, x))
    moves, P = lottery(x, _choices(policy)), _stochastic(chain)
    found = stationary(moves, P, mass.T, tolerance, near=isinstance(start, Distribution))
    return None if found is None else Distribution(policy, chain, found.T.copy())


def cohorts(
    policies: Sequence[Policy], chains: Sequence[Chain], birth: float
) -> list[Distribution]:
    """Returns a cohort at each age, born at the state `birth` with the first chain's law."""
    mass, first = chains[0].stationary[:, None], policies[0]
    if birth not in (x := first.domain.space.nodes):  # splitting it would spread the newborn
        x = np.union1d(np.delete(x, np.abs(x[1:-1] - birth).argmin() + 1), [birth])
        lines = replace(first.domain.space, nodes=x)
        policies = [Policy(first.model, first.domain.on(lines), first.desired_at(x)), *policies[1:]]
    x_next, P, ages = np.full(mass.shape, birth), np.eye(len(mass)), []
    for policy, chain in zip(policies, chains, strict=True):
        mass = forward_step(mass, x_next, policy.domain.space.nodes, P)
        ages.append(Distribution(policy, chain, mass))
        x_next, P = _choices(policy), _stochastic(chain)
    return ages


def distributions(
    problems: Sequence[Problem],
    policies: Sequence[Policy],
    is_life: bool,
    grids: Sequence[Floats] | None = None,
    nearby: Distribution | None = None,
    tolerance: float = _TOLERANCE,
) -> list[Distribution]:
    """Returns the stationary distribution, or one for each age, or none if there is none.

    `grids` gives each its own nodes, and `nearby` is a first guess at the stationary one.
    """
    first = problems[0]
    if first.model.structure.homogeneous or (not is_life and drifts_upward(first)):
        return []
    stand_in = chain_of(first)
    chains = [each.shock if isinstance(each.shock, Chain) else stand_in for each in problems]
    on_grids = list(map(sampled, policies, chains, grids or (None,) * len(policies)))
    if is_life:
        return cohorts(on_grids, chains, initial_state(first))
    nodes = on_grids[0].domain.space.nodes
    start = first.steady_state.state if first.steady_state else nodes[1]
    found = stationary_distribution(on_grids[0], chains[0], nearby or start, tolerance)
    if nearby and not found:  # a poor first guess may be to blame
        found = stationary_distribution(on_grids[0], chains[0], start, tolerance)
    return [found] if found else []


def initial_state(problem: Problem) -> float:
    """Returns the spec's first state; or else the steady state, or the nearest to zero."""
    if problem.simulation.initial_state is not None:
        return problem.simulation.initial_state
    if problem.steady_state:
        return problem.steady_state.state
    space = problem.domain.space
    return min(max(1.0 if space.rays else 0.0, space.low), space.high)


def chain_of(problem: Problem) -> Chain:
    """Returns the problem's chain, or an accurate one in place of its continuous shock."""
    if isinstance(problem.shock, Chain):
        return problem.shock
    process = problem.shock.process
    return discretized(process, accurate_settings(process, ShockSettings(), level=1))


def sampled(policy: Policy, chain: Chain, grid: Floats | None = None) -> Policy:
    """Returns the policy at the chain's states, on straight lines between the grid's nodes."""
    domain, space = policy.domain, policy.domain.space
    if grid is None and isinstance(space, Linear) and domain.shock_axes is None:
        return policy
    x = base_nodes(policy)
    if grid is not None:
        x = np.interp(grid, np.linspace(0, 1, len(x)), x)
    fitted = policy.curves.at(x)[0].T
    if domain.grid.lattice and not np.array_equal(domain.grid.nodes, chain.grid.nodes):
        axes = domain.shock_axes or policy.smooth_shock_axes
        points = coordinates(domain.grid.lattice, chain.grid.nodes)
        fitted = tensor.weights(axes, points) @ fitted[domain.grid.lattice.order]
    lines = Domain((Linear(x, space.low, space.high),), chain.grid)
    return Policy(policy.model, lines, np.ascontiguousarray(domain.to_desired(fitted)[0]))


def base_nodes(policy: Policy) -> Floats:
    """Returns the nodes of a distribution that has no grid of its own."""
    space = policy.domain.space
    if isinstance(space, Linear) and (policy.domain.shock_axes is None or policy.is_searched):
        return space.nodes
    edges = cell_edges(space)
    parts = math.ceil(_LEAST_NODES / len(edges))
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def places_of(distribution: Distribution, policy: Policy) -> Floats:
    """Returns the distribution's nodes as a grid along those of the policy that it follows."""
    x = base_nodes(policy)
    return np.interp(distribution.nodes, x, np.linspace(0, 1, len(x)))


def fitted_grid(distribution: Distribution, policy: Policy, count: int) -> Floats:
    """Returns a grid of `count` places on which splitting this mass adds the least variance.

    A cell adds its mass times its width squared, so nodes go by the cube root of the density.
    """
    places, mass = places_of(distribution, policy), distribution.marginal
    need = np.cbrt((mass[1:] + mass[:-1]) * np.diff(distribution.nodes) ** 2)
    share = np.append(0, np.cumsum(need)) / need.sum()
    blended = _EVEN_SHARE * places + (1 - _EVEN_SHARE) * share
    return np.interp(np.linspace(0, 1, count), blended, places)


def _choices(policy: Policy) -> Floats:
    """Returns the next state (m, n) that the policy chooses at its nodes."""
    domain, model = policy.domain, policy.model
    if model.allows_zero_consumption:
        return np.nan_to_num(policy.outcomes_at_nodes()["next_state"], nan=domain.space.nodes[0])
    return np.maximum(policy.desired, model.lower(domain.space.nodes, domain.shocks))


def _moved(mass: Floats, old: Floats, new: Floats) -> Floats:
    """Returns the mass on the `old` nodes, split between the `new` ones."""
    if np.array_equal(old, new):
        return mass
    return split_between_nodes(mass, np.broadcast_to(old, mass.shape), new)


def _stochastic(chain: Chain) -> Floats:
    """Returns the transition matrix with rows that sum to 1, so that no mass is lost."""
    return chain.transition / chain.transition.sum(axis=1, keepdims=True)
