"""Seeded panels: many agents, or many samples of one economy, followed under a policy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import Distribution, drifts_upward, initial_state
from incomefluct.analysis.euler_errors import choices_of, judged, log10_summary
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import Envelope, envelope
from incomefluct.core.marginal_value import expected_marginal_value
from incomefluct.core.paths import ShockPaths, draw_shocks, state_path
from incomefluct.errors import SpecError

MAX_STEPS = 50_000_000  # agents times periods
_LEAST_BURN_IN = 500
_FORGOTTEN = 1e-4  # of a gap from the stationary mean; small, as the slope is only its mean
_OFF_THE_CHAIN = 50  # periods in which a continuous shock spreads out from a chain's states
_STEPS_AT_ONCE = 2_000_000
_POINTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Panel:
    states: Floats  # (agents, periods)
    shocks: ShockPaths

    def desired(self, policy: Policy) -> Floats:
        if self.shocks.index is not None:
            return policy.desired_by_index(self.states, self.shocks.index)
        pairs = zip(self.states, self.shocks.vectors, strict=True)
        return np.array([policy.desired_between(x, vectors) for x, vectors in pairs])

    def envelope(self, policy: Policy) -> Envelope:
        z = policy.domain.grid.shocks(self.shocks.vectors)
        return envelope(policy.model, self.states, self.desired(policy), z, repair=True)

    def outcomes(self, policy: Policy) -> dict[str, Floats]:
        z = policy.domain.grid.shocks(self.shocks.vectors)
        period = policy.model.affordable(self.states, self.desired(policy), z)
        return policy.model.outcomes(self.states, z, period)


def simulate(
    problem: Problem, policy: Policy, periods: int, agents: int, people: Distribution | None
) -> Panel:
    """Returns a panel that starts from the stationary `people`, or from the user's first state."""
    settings, random = problem.simulation, np.random.default_rng(problem.simulation.seed or 0)
    burn_in = burn_in_periods(problem, people)
    _check_size(agents, periods + (settings.burn_in or 0))
    x, first_shocks = np.full(agents, initial_state(problem)), None
    if people and settings.initial_state is None:
        drawn = random.choice(people.mass.size, agents, p=people.mass.ravel() / people.mass.sum())
        index, node = np.divmod(drawn, len(people.nodes))
        x = people.nodes[node]
        first_shocks = index if people.chain is problem.shock else people.chain.grid.nodes[index]
    while burn_in > (block := max(_STEPS_AT_ONCE // agents, 1)):  # which spares memory
        x, first_shocks = _advanced(problem, policy, x, first_shocks, block, random)[1:]
        burn_in -= block
    paths = draw_shocks(problem.shock, burn_in + periods, agents, random, first_shocks)
    states = state_path(policy, paths, x)
    kept = (None if part is None else part[:, burn_in:] for part in paths)
    return Panel(states[:, burn_in:-1], ShockPaths._make(kept))


def _advanced(
    problem: Problem,
    policy: Policy,
    x: Floats,
    shocks: Any,
    periods: int,
    random: np.random.Generator,
) -> tuple[ShockPaths, Floats, Any]:
    """Returns the shocks of so many periods, and the states and shocks of the period after them."""
    vectors, index = draw_shocks(problem.shock, periods + 1, len(x), random, shocks)
    paths = ShockPaths(vectors[:, :-1], None if index is None else index[:, :-1])
    return paths, state_path(policy, paths, x)[:, -1], (vectors if index is None else index)[:, -1]


def burn_in_periods(problem: Problem, people: Distribution | None) -> int:
    """Returns the user's burn-in; or else the periods that it takes to forget the start."""
    settings, steady = problem.simulation, problem.steady_state
    if settings.burn_in is not None:
        return settings.burn_in
    if people and settings.initial_state is None:
        return 0 if people.chain is problem.shock else _OFF_THE_CHAIN
    if problem.model.structure.homogeneous or drifts_upward(problem):  # it never settles
        return 0
    slope = people.persistence if people else steady.slope if steady else problem.model.discount
    return forgetting_periods(slope)


def forgetting_periods(slope: float) -> int:
    """Returns the periods after which a gap that shrinks by `slope` in each one is forgotten."""
    periods = math.log(_FORGOTTEN) / math.log(min(max(abs(slope), 0.5), 1 - 1e-4))
    return max(math.ceil(periods), _LEAST_BURN_IN)


def simulate_life(
    problems: Sequence[Problem], policies: Sequence[Policy], agents: int
) -> Iterator[Panel]:
    """A panel of one period for each age."""
    _check_size(agents, len(problems))
    random = np.random.default_rng(problems[0].simulation.seed or 0)
    x, start = np.full(agents, initial_state(problems[0])), None
    for problem, policy in zip(problems, policies, strict=True):
        now, x_next, start = _advanced(problem, policy, x, start, 1, random)
        yield Panel(x[:, None], now)
        x = x_next


def path_errors(problem: Problem, policy: Policy, people: Distribution | None) -> dict[str, float]:
    """Euler errors where the economy lives."""
    settings = problem.simulation
    panel = simulate(problem, policy, settings.periods or 10_000, settings.agents or 1, people)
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
        error, _, constrained = judged(
            policy, x[part], today, expected_marginal_value(policy, expectation, today.next_state)
        )
        errors.append(error[~constrained & ~np.isnan(error)])
    return log10_summary(np.concatenate(errors)) | {"points": len(x)}


def _check_size(agents: int, periods: int) -> None:
    if agents * periods > MAX_STEPS:
        raise SpecError(
            f"simulation: {agents:,} paths of {periods:,} periods, with the burn-in, pass the "
            f"limit of {MAX_STEPS:,} steps. Use fewer."
        )
