"""Distributions over the state, by splitting mass between neighbouring nodes (Young, 2010)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from incomefluct.approximation import Linear, tensor
from incomefluct.approximation.curves import cell_edges
from incomefluct.arrays import Floats
from incomefluct.domain import Domain, coordinates
from incomefluct.numerics.lottery import lottery, stationary
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.shocks import Chain
from incomefluct.shocks.discretize import discretized
from incomefluct.spec.shock import ShockSettings

_TOLERANCE = 1e-13
_LEAST_NODES = 1000  # splitting mass adds spread, so the few nodes of a smooth class will not do


@dataclass(frozen=True)
class Population:
    """Mass at the nodes of a policy on a chain. A continuous shock has a fine chain stand in."""

    policy: Policy
    mass: Floats  # (m, n)

    def mean(self, values: Floats) -> float:
        return float(np.sum(self.mass * values, where=self.mass > 0))

    def on(self, domain: Domain, states: Floats) -> Floats:
        """The mass split between other nodes, keeping its means."""
        mass, own = self.mass, self.policy.domain
        if domain.across is not None and domain.grid.lattice:
            axes = [Linear(axis.nodes, axis.low, axis.high) for axis in domain.across]
            points = coordinates(domain.grid.lattice, own.grid.nodes)
            inside = np.clip(points, [a.low for a in axes], [a.high for a in axes])
            mass = tensor.weights(axes, inside).T @ mass
        if np.array_equal(states, own.space.nodes):
            return mass
        return _split(mass, np.broadcast_to(own.space.nodes, mass.shape), states)


@np.errstate(all="ignore")
def drifts_upward(problem: Problem) -> bool:
    """Whether saving pays for itself however rich one is, as when β (1 + r) ≥ 1."""
    if problem.steady_state:
        return False
    model, x = problem.model, problem.domain.space.high
    at = model.period(x, x, problem.domain.shocks[:, 0])
    gain = model.discount * problem.transition @ (at.benefit / at.cost)
    return bool(np.all(gain >= 1 - 1e-13))


def stationary_population(
    problem: Problem, policy: Policy, nearby: Population | None = None
) -> Population | None:
    """What would leave the range stays at its end. None if there is no stationary distribution."""
    if drifts_upward(problem):
        return None
    chain = _chain(problem)
    policy = _sampled(policy, chain)
    x = policy.domain.space.nodes
    near = nearby is not None and nearby.mass.shape == policy.fitted.shape
    if nearby and near:
        start = nearby.mass
    else:  # from one point, so that no mass is put where it could never get out
        home = np.searchsorted(x[:-1], problem.steady_state.state) if problem.steady_state else 1
        start = np.outer(chain.stationary, np.arange(len(x)) == home)
    mass = stationary(lottery(x, _choices(policy).T, _stochastic(chain)), start.T, _TOLERANCE, near)
    return None if mass is None else Population(policy, mass.T.copy())


def by_age(problems: Sequence[Problem], policies: Sequence[Policy]) -> list[Population]:
    """A cohort that starts at `initial_state`, with the shock drawn from its first law."""
    chain = _chain(problems[0])
    mass, x_next = (
        chain.stationary[:, None],
        np.full((len(chain.stationary), 1), initial_state(problems[0])),
    )
    P, populations = np.eye(len(mass)), []
    for problem, policy in zip(problems, policies, strict=True):
        chain = problem.shock if isinstance(problem.shock, Chain) else chain
        sampled = _sampled(policy, chain)
        mass = P.T @ _split(mass, x_next, sampled.domain.space.nodes)
        populations.append(Population(sampled, mass))
        x_next, P = _choices(sampled), _stochastic(chain)
    return populations


def initial_state(problem: Problem) -> float:
    """As the spec says; or else the steady state, or the nearest in the range to nothing."""
    if problem.simulation.initial_state is not None:
        return problem.simulation.initial_state
    if problem.steady_state:
        return problem.steady_state.state
    space = problem.domain.space
    return min(max(1.0 if space.rays else 0.0, space.low), space.high)


def _choices(policy: Policy) -> Floats:
    domain = policy.domain
    return np.maximum(policy.desired, policy.model.lower(domain.space.nodes, domain.shocks))


def _split(mass: Floats, places: Floats, nodes: Floats) -> Floats:
    _, cell, far = lottery(nodes, places.T, np.eye(len(mass)))
    index = np.ravel(cell + len(nodes) * np.arange(len(mass)))
    moved, size = np.ravel(mass.T * far), len(mass) * len(nodes)
    total = np.bincount(index, np.ravel(mass.T) - moved, size) + np.bincount(index + 1, moved, size)
    return total.reshape(len(mass), -1)


def _stochastic(chain: Chain) -> Floats:
    return chain.transition / chain.transition.sum(axis=1, keepdims=True)


def _chain(problem: Problem) -> Chain:
    if isinstance(problem.shock, Chain):
        return problem.shock
    process = problem.shock.process
    if len(process.mean) == 1 and process.shape.is_normal:
        return discretized(process, ShockSettings(discretizer="rouwenhorst", states=41))
    states = {1: 21, 2: 11, 3: 5}.get(len(process.mean), 3)
    settings = ShockSettings(discretizer="farmer_toda", states=states, width=math.sqrt(states - 1))
    return discretized(process, settings)


def _sampled(policy: Policy, chain: Chain) -> Policy:
    """At the chain's states, and on straight lines between nodes close enough to split mass."""
    domain, space = policy.domain, policy.domain.space
    if isinstance(space, Linear) and domain.across is None:
        return policy
    edges = cell_edges(space)
    parts = math.ceil(_LEAST_NODES / len(edges))
    x = np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)
    fitted = policy.curves.at(x)[0].T
    if domain.across is not None and domain.grid.lattice:
        points = coordinates(domain.grid.lattice, chain.grid.nodes)
        fitted = tensor.weights(domain.across, points) @ fitted
    lines = Domain(Linear(x, space.low, space.high), chain.grid)
    return Policy(policy.model, lines, np.ascontiguousarray(domain.to_desired(fitted)[0]))
