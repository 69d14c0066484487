"""Distributions over the state, by splitting mass between neighbouring nodes (Young, 2010).

The split keeps the mean of each choice, but adds variance in every period. Where shocks are small
or agents patient, that adds up. So a distribution can have a grid of its own (`sampling.py`), as
fine as it needs to be where the mass is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.analysis.edges import EdgeMass, edge_mass
from incomefluct.analysis.sampling import Sampler
from incomefluct.approximation import Linear, tensor
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Problem
from incomefluct.core.domain import coordinates
from incomefluct.core.forward import forward_steps, split_between_nodes
from incomefluct.core.stationary import stationary
from incomefluct.core.table import PolicyTable
from incomefluct.numerics.broadcasting import by_period, once_each
from incomefluct.shocks import Chain
from incomefluct.shocks.accurate import accurate_settings
from incomefluct.shocks.discretize import discretized
from incomefluct.spec.shock import ShockSettings

TINY = 1e-300  # stands in for zero in a divisor, a weight or a log
_TOLERANCE = 1e-13  # of the change in the mass over one period
_EVEN_SHARE = 0.1  # of a fitted grid's nodes stay spread over the whole range
_NO_DRIFT = 1e-13  # β times the return counts as 1 when it is short by no more than this rounding
_OCCUPIED = 0.6  # of the nodes: with mass on more, leaving out the rest would save too little
_NEIGHBOURS = 2  # empty nodes kept on each side, from which a slope is read


@dataclass(frozen=True)
class Distribution:
    """Mass at the nodes of a policy on a chain. A continuous shock has a fine chain stand in.

    A life has a cohort at each age, along a first axis, and so has a statistic for each age.
    """

    policy: PolicyTable
    chains: Sequence[Chain]  # one, or one for each age
    mass: Floats  # (m, n)

    @property
    def chain(self) -> Chain:
        """Returns the only chain, or the first age's."""
        return self.chains[0]

    @property
    def nodes(self) -> Floats:
        """Returns the nodes (n,) of the state."""
        return self.policy.nodes

    @cached_property
    def marginal(self) -> Floats:
        """Returns the mass (n,) at each node, whatever the shock."""
        return np.ones(self.mass.shape[-2]) @ self.mass

    @np.errstate(all="ignore")
    def mean(self, values: Floats) -> Any:
        """Returns the mean of `values` (m, n), which may be NaN or ∞ where there is no mass."""
        if values.shape[-1] == 1 or not values.strides[-1]:  # it depends on the shock alone
            total = np.vecdot(self._shock_marginal, values[..., 0])
        else:
            total = np.vecdot(self.mass, values).sum(axis=-1)
        if np.isfinite(total).all():
            return total
        return np.sum(self.mass * values, axis=(-2, -1), where=self.mass > 0)

    @cached_property
    def _shock_marginal(self) -> Floats:
        return self.mass @ np.ones(self.mass.shape[-1])

    @property
    def mean_and_sd(self) -> Floats:
        """Returns the state's mean and standard deviation on the nodes, along a last axis."""
        mean = np.vecdot(self.marginal, self.nodes)
        variance = np.vecdot(self.marginal, (self.nodes - mean[..., None]) ** 2)
        return np.stack([mean, np.sqrt(np.abs(variance))], axis=-1)

    @cached_property
    def split_variance(self) -> Any:
        """Returns the variance that one split adds on average. The first node's mass is exact."""
        return np.vecdot(self.marginal[..., 1:], np.diff(self.nodes) ** 2) / 6

    @cached_property
    def edges(self) -> EdgeMass:
        """Returns the mass whose choices lie at the bound, and at the ends of the range."""
        return edge_mass(self.policy, self.mass)

    @cached_property
    def occupied(self) -> "Distribution":
        """Returns the distribution without the long runs of empty nodes at its ends, if any."""
        n = self.mass.shape[-1]
        held = np.flatnonzero(self.marginal.reshape(-1, n).any(axis=0))
        if not len(held) or held[-1] - held[0] > _OCCUPIED * n:
            return self
        some = slice(max(held[0] - _NEIGHBOURS, 0), held[-1] + _NEIGHBOURS + 1)
        return Distribution(self.policy.within(some), self.chains, self.mass[..., some])

    def at_age(self, age: int) -> "Distribution":
        """Returns the cohort of one age, or the distribution itself if it is stationary."""
        if self.mass.ndim == 2:
            return self
        return Distribution(self.policy.at_age(age), [self.chains[age]], self.mass[age])

    def on(self, domain: Domain, states: Floats) -> Floats:
        """Returns the mass at the domain's shocks and at `states`, with its means kept."""
        mass = self.mass
        if domain.shock_axes is not None and domain.grid.lattice:
            axes = [Linear(axis.nodes, axis.low, axis.high) for axis in domain.shock_axes]
            points = coordinates(domain.grid.lattice, self.chain.grid.nodes)
            inside = np.clip(points, [a.low for a in axes], [a.high for a in axes])
            mass = tensor.weights(axes, inside).T @ mass
        return _moved(mass, self.nodes, states)

    @cached_property
    def persistence(self) -> float:
        """Returns the slope of the next state on the state, given the shock, at one age."""
        part = self.occupied
        means = part.mass @ part.nodes / np.maximum(part._shock_marginal, TINY)
        gaps = part.nodes - means[:, None]
        if not (variance := part.mean(gaps**2)) > 0:
            return 0.0
        return float(part.mean(gaps * (part.policy.next_state - means[:, None])) / variance)


@np.errstate(all="ignore")
def drifts_upward(problem: Problem) -> bool:
    """Returns whether saving pays for itself however rich one is, as when β (1 + r) ≥ 1."""
    if problem.steady_state:
        return False
    model, x = problem.model, problem.domain.space.high
    at = model.period(x, x, problem.domain.shocks[:, 0])
    gain = model.discount * problem.transition @ (at.marginal_value / at.marginal_cost)
    return bool(np.all(gain >= 1 - _NO_DRIFT))


def has_distribution(problem: Problem, is_life: bool) -> bool:
    """Returns whether the state may have a distribution, as far as the problem alone can tell."""
    return not (problem.model.structure.homogeneous or (not is_life and drifts_upward(problem)))


def distribution_of(
    problem: Problem,
    sampler: Sampler,
    chains: Sequence[Chain],
    grid: Floats | None = None,
    nearby: Distribution | None = None,
    tolerance: float = _TOLERANCE,
) -> Distribution | None:
    """Returns a life's cohorts, or the stationary distribution, or None if that is not found.

    `problem` is the first period's, and `nearby` is a first guess at a stationary distribution.
    """
    nodes = sampler.nodes_of(grid)
    if sampler.is_life:
        birth = initial_state(problem)
        return _cohorts(
            sampler.sampled(chains, _with_birth(nodes, birth, len(chains))), chains, birth
        )
    policy = sampler.sampled(chains, nodes)
    start = problem.steady_state.state if problem.steady_state else nodes[1]
    found = _stationary(policy, chains[0], nearby or start, tolerance)
    if nearby and not found:  # a poor first guess may be to blame
        found = _stationary(policy, chains[0], start, tolerance)
    return found


def _stationary(
    policy: PolicyTable, chain: Chain, start: Distribution | float, tolerance: float
) -> Distribution | None:
    """Returns the limit of `start`, a distribution or a single state, or None if none is found.

    What would leave the nodes stays at their end.
    """
    x = policy.nodes
    if not isinstance(start, Distribution):  # one point, so no mass is put where it cannot get out
        mass: Floats = np.zeros(policy.desired.shape)
        mass[:, np.searchsorted(x[:-1], start)] = chain.stationary
    elif len(start.mass) == len(chain.stationary):
        mass = _moved(start.occupied.mass, start.occupied.nodes, x)
    else:
        mass = np.outer(chain.stationary, _moved(start.marginal[None], start.nodes, x))
    is_near = isinstance(start, Distribution)
    found = stationary(mass, policy.next_state, x, _stochastic(chain), tolerance, is_near)
    return None if found is None else Distribution(policy, [chain], found)


def _cohorts(policy: PolicyTable, chains: Sequence[Chain], birth: float) -> Distribution:
    """Returns a cohort at each age, born at the state `birth` with the first chain's law."""
    law = chains[0].stationary[:, None]
    newborn = split_between_nodes(law, np.full(law.shape, birth), policy.nodes[0])
    P = by_period(once_each(_stochastic, chains))
    return Distribution(policy, chains, forward_steps(newborn, policy.next_state, policy.nodes, P))


def _with_birth(nodes: Floats, birth: float, periods: int) -> Floats:
    """Returns each period's nodes, with `birth` among the first's, lest the newborn be spread."""
    if birth in (x := nodes[0]):
        return nodes
    moved = np.broadcast_to(nodes, (periods, len(x))).copy()
    moved[0] = np.union1d(np.delete(x, np.abs(x[1:-1] - birth).argmin() + 1), [birth])
    return moved


def initial_state(problem: Problem) -> float:
    """Returns the spec's first state; or else the steady state, or the nearest to zero."""
    if problem.simulation.initial_state is not None:
        return problem.simulation.initial_state
    if problem.steady_state:
        return problem.steady_state.state
    space = problem.domain.space
    return min(max(1.0 if space.rays else 0.0, space.low), space.high)


def chains_of(problems: Sequence[Problem]) -> list[Chain]:
    """Returns each problem's chain, or an accurate one in place of a continuous shock."""
    if isinstance(shock := problems[0].shock, Chain):
        return [problem.chain for problem in problems]
    settings = accurate_settings(shock.process, ShockSettings(), level=1)
    return [discretized(shock.process, settings)] * len(problems)


def fitted_grid(distribution: Distribution, sampler: Sampler, count: int) -> Floats:
    """Returns a grid of `count` places on which splitting this mass adds the least variance.

    A cell adds its mass times its width squared, so nodes go by the cube root of the density.
    """
    places, mass = sampler.places_of(distribution.nodes), distribution.marginal
    need = np.cbrt((mass[..., 1:] + mass[..., :-1]) * np.diff(distribution.nodes) ** 2)
    share = np.insert(np.cumsum(need, axis=-1), 0, 0.0, axis=-1)
    blended = _EVEN_SHARE * places + (1 - _EVEN_SHARE) * share / share[..., -1:]
    grid = interpolated(np.linspace(0, 1, count), blended, places)
    grid[..., 0], grid[..., -1] = places[..., 0], places[..., -1]  # whatever the rounding
    return grid


def _moved(mass: Floats, old: Floats, new: Floats) -> Floats:
    """Returns the mass on the `old` nodes, split between the `new` ones."""
    if old.shape[-1] == len(new) and np.all(old == new):
        return mass
    return split_between_nodes(mass, old[..., None, :], new)


def _stochastic(chain: Chain) -> Floats:
    """Returns the transition matrix with rows that sum to 1, so that no mass is lost."""
    return chain.transition / chain.transition.sum(axis=1, keepdims=True)
