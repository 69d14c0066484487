"""Seeded panels: many agents, or many samples of one economy, followed under a policy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from incomefluct.analysis.distribution import Population, drifts_upward, initial_state
from incomefluct.analysis.euler_errors import choices_of, judged, log10_summary
from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.optimality.euler import Envelope, envelope
from incomefluct.optimality.marginal_value import expected_marginal_value
from incomefluct.optimality.paths import ShockPaths, draw_shocks, state_path
from incomefluct.policy import Policy
from incomefluct.problem import Problem

MAX_STEPS = 50_000_000  # agents times periods
_LEAST_BURN_IN = 500
_FORGOTTEN = 1e-4  # of a gap from the stationary mean; small, as the slope is only its mean
_OFF_THE_CHAIN = 50  # periods in which a continuous shock spreads out from a chain's states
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
        return envelope(policy.model, self.states, self.desired(policy), z, mend=True)

    def outcomes(self, policy: Policy) -> dict[str, Floats]:
        z = policy.domain.grid.shocks(self.shocks.vectors)
        period = policy.model.affordable(self.states, self.desired(policy), z)
        return policy.model.outcomes(self.states, z, period)


def simulate(
    problem: Problem, policy: Policy, periods: int, agents: int, people: Population | None
) -> Panel:
    """Returns a panel that starts from the stationary `people`, or from the user's first state."""
    settings, random = problem.simulation, np.random.default_rng(problem.simulation.seed or 0)
    burn_in = burn_in_periods(problem, people)
    _check_size(agents, burn_in + periods)
    x, first_shocks = np.full(agents, initial_state(problem)), None
    if people and settings.initial_state is None:
        drawn = random.choice(people.mass.size, agents, p=people.mass.ravel() / people.mass.sum())
        index, node = np.divmod(drawn, len(people.nodes))
        x = people.nodes[node]
        first_shocks = index if people.chain is problem.shock else people.chain.grid.nodes[index]
    paths = draw_shocks(problem.shock, burn_in + periods, agents, random, first_shocks)
    states = state_path(policy, paths, x)
    kept = (None if part is None else part[:, burn_in:] for part in paths)
    return Panel(states[:, burn_in:-1], ShockPaths._make(kept))


def burn_in_periods(problem: Problem, people: Population | None) -> int:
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
        vectors, index = draw_shocks(problem.shock, 2, agents, random, start)
        now = ShockPaths(vectors[:, :1], None if index is None else index[:, :1])
        yield Panel(x[:, None], now)
        x, start = state_path(policy, now, x)[:, 1], (vectors if index is None else index)[:, 1]


def path_errors(problem: Problem, policy: Policy, people: Population | None) -> dict[str, float]:
    """Euler errors where the economy lives."""
    settings = problem.simulation
    panel = simulate(problem, policy, settings.periods or 10_000, settings.agents or 1, people)
    x, y = panel.states.reshape(-1, 1), panel.desired(policy).reshape(-1, 1)
    vectors, index = panel.shocks.vectors.reshape(len(x), -1), panel.shocks.index
    errors = []
    for first in range(0, len(x), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        if index is None:
            outlook = problem.outlook_from(vectors[part])
        else:
            outlook = problem.outlook.rows(index.flat[part])
        today = choices_of(policy, x[part], y[part], outlook.shocks)
        error, _, constrained = judged(
            policy, x[part], today, expected_marginal_value(policy, outlook, today.next_state)
        )
        errors.append(error[~constrained & ~np.isnan(error)])
    return log10_summary(np.concatenate(errors)) | {"points": len(x)}


def _check_size(agents: int, periods: int) -> None:
    if agents * periods > MAX_STEPS:
        raise SpecError(
            f"simulation: {agents:,} paths of {periods:,} periods, with the burn-in, pass the "
            f"limit of {MAX_STEPS:,} steps. Use fewer."
        )
