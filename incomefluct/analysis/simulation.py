"""Seeded panels: many agents, or many samples of one economy, followed under a policy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from incomefluct.analysis.distribution import Distribution, drifts_upward, initial_state
from incomefluct.analysis.euler_errors import choices_of, free_errors, log10_summary
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.marginal_value import expected_marginal_value
from incomefluct.core.paths import ShockPaths, draw_shocks, state_path
from incomefluct.errors import SpecError

MAX_STEPS = 50_000_000  # agents times periods
# A burn-in has at least so many periods, and takes the state's slope to lie within these bounds.
_LEAST_BURN_IN, _LEAST_SLOPE, _MOST_SLOPE = 500, 0.5, 1 - 1e-4
_FORGOTTEN = 1e-4  # of a gap from the stationary mean; small, as the slope is only its mean
_OFF_THE_CHAIN = 50  # periods in which a continuous shock spreads out from a chain's states
_STEPS_AT_ONCE, _POINTS_AT_ONCE = 2_000_000, 2000  # simulated, and tested: which spares memory
_PATH_PERIODS = 10_000  # over which errors are measured, unless the spec sets them


@dataclass(frozen=True)
class Panel:
    """The state and the shock of each agent in each period."""

    states: Floats  # (agents, periods)
    shocks: ShockPaths

    def desired(self, policy: Policy) -> Floats:
        """Returns the policy's desired next state (agents, periods)."""
        if self.shocks.index is not None:
            return policy.desired_by_index(self.states, self.shocks.index)
        pairs = zip(self.states, self.shocks.vectors, strict=True)
        return np.array([policy.desired_between(x, vectors) for x, vectors in pairs])

    def outcomes(self, policy: Policy) -> dict[str, Floats]:
        """Returns each outcome (agents, periods), by name."""
        z = policy.domain.grid.shocks(self.shocks.vectors)
        period = policy.model.affordable(self.states, self.desired(policy), z)
        return policy.model.outcomes(self.states, z, period)


def simulate(
    problem: Problem, policy: Policy, periods: int, agents: int, initial: Distribution | None
) -> Panel:
    """Returns a panel that starts from the distribution `initial`, or the user's first state."""
    settings, random = problem.simulation, np.random.default_rng(problem.simulation.seed or 0)
    burn_in = burn_in_periods(problem, initial)
    _check_size(agents, periods + (settings.burn_in or 0))
    x, first_shocks = np.full(agents, initial_state(problem)), None
    if initial and settings.initial_state is None:
        mass, chain = initial.mass, initial.chain
        drawn = random.choice(mass.size, agents, p=mass.ravel() / mass.sum())
        index, node = np.divmod(drawn, len(initial.nodes))
        x = initial.nodes[node]
        first_shocks = index if chain is problem.shock else chain.grid.nodes[index]
    while burn_in > (block := max(_STEPS_AT_ONCE // agents, 1)):  # which spares memory
        x, first_shocks = _advanced(problem, policy, x, first_shocks, block, random)[1:]
        burn_in -= block
    paths = draw_shocks(problem.shock, burn_in + periods, agents, random, first_shocks)
    states = state_path(policy, paths, x)
    kept = (None if part is None else part[:, burn_in:] for part in paths)
    return Panel(states[:, burn_in:-1], ShockPaths._make(kept))


def _advanced(
    problem: Problem, policy: Policy, x: Floats, shocks: Any, periods: int, random: Generator
) -> tuple[ShockPaths, Floats, Any]:
    """Returns the shocks of so many periods, and the states and shocks of the period after them."""
    vectors, index = draw_shocks(problem.shock, periods + 1, len(x), random, shocks)
    paths = ShockPaths(vectors[:, :-1], None if index is None else index[:, :-1])
    return paths, state_path(policy, paths, x)[:, -1], (vectors if index is None else index)[:, -1]


def burn_in_periods(problem: Problem, initial: Distribution | None) -> int:
    """Returns the user's burn-in; or else the periods that it takes to forget the start."""
    settings, steady = problem.simulation, problem.steady_state
    if settings.burn_in is not None:
        return settings.burn_in
    if initial and settings.initial_state is None:
        return 0 if initial.chain is problem.shock else _OFF_THE_CHAIN
    if problem.model.structure.homogeneous or drifts_upward(problem):  # it never settles
        return 0
    slope = initial.persistence if initial else steady.slope if steady else problem.model.discount
    return forgetting_periods(slope)


def forgetting_periods(slope: float) -> int:
    """Returns the periods after which a gap that shrinks by `slope` in each one is forgotten."""
    periods = math.log(_FORGOTTEN) / math.log(min(max(abs(slope), _LEAST_SLOPE), _MOST_SLOPE))
    return max(math.ceil(periods), _LEAST_BURN_IN)


def simulate_life(
    problems: Sequence[Problem], policies: Sequence[Policy], agents: int
) -> Iterator[Panel]:
    """Yields a panel of one period for each age."""
    _check_size(agents, len(problems))
    random = np.random.default_rng(problems[0].simulation.seed or 0)
    x, start = np.full(agents, initial_state(problems[0])), None
    for problem, policy in zip(problems, policies, strict=True):
        now, x_next, start = _advanced(problem, policy, x, start, 1, random)
        yield Panel(x[:, None], now)
        x = x_next


def path_errors(problem: Problem, policy: Policy, initial: Distribution | None) -> dict[str, float]:
    """Returns log10 of the mean and the largest Euler error along a simulated path."""
    settings = problem.simulation
    periods, agents = settings.periods or _PATH_PERIODS, settings.agents or 1
    panel = simulate(problem, policy, periods, agents, initial)
    x, y = panel.states.reshape(-1, 1), panel.desired(policy).reshape(-1, 1)
    vectors, index = panel.shocks.vectors.reshape(len(x), -1), panel.shocks.index
    errors = []
    for first in range(0, len(x), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        if index is None:
            expectation = problem.expectation_from(vectors[part])
        else:
            expectation = problem.expectation.rows(index.flat[part])
        today = choices_of(policy, x[part], y[part], expectation.shocks)
        W = expected_marginal_value(policy, expectation, today.next_state)
        errors.append(free_errors(policy, x[part], today, W))
    return log10_summary(np.concatenate(errors)) | {"points": len(x)}


def _check_size(agents: int, periods: int) -> None:
    """Raises if a simulation would take more than `MAX_STEPS` steps."""
    if agents * periods > MAX_STEPS:
        raise SpecError(
            f"simulation: {agents:,} paths of {periods:,} periods, with the burn-in, pass the "
            f"limit of {MAX_STEPS:,} steps. Use fewer."
        )
