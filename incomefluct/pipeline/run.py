"""Solves one plan, and holds the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from incomefluct import clock
from incomefluct.analysis.deviation import Deviation, one_step_check
from incomefluct.analysis.distribution import (
    Distribution,
    chains_of,
    distribution_of,
    has_distribution,
)
from incomefluct.analysis.euler_errors import EulerErrors, euler_errors, life_errors
from incomefluct.analysis.moments import Moments, as_reported, moments_of, weighted_error
from incomefluct.analysis.ranges import Leak, leak
from incomefluct.analysis.sampling import Sampler
from incomefluct.analysis.verification import check_deviation, verify, verify_life, verify_locally
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import future
from incomefluct.notices import announce
from incomefluct.planning.approximation_choice import state_nodes
from incomefluct.planning.plan import Plan
from incomefluct.shocks import Chain, Continuous
from incomefluct.solvers.shared.progress import Progress

ROUGH_TOLERANCE = 1e-10  # of a distribution that only serves to estimate an error
_INTEGRAND_STATES = 8  # about how many states a quadrature rule is tested from


class Market(NamedTuple):
    """What is needed to tell how an equilibrium's prices respond to another distribution."""

    aggregates: Callable[[Distribution], dict[str, float]]  # with the prices and the `residual`
    neighbour: "Run"  # at a nearby interest rate

    def residual_change(self, old: Distribution, new: Distribution) -> float:
        """Returns how much the market's residual rises from one distribution to the other."""
        return self.aggregates(new)["residual"] - self.aggregates(old)["residual"]


@dataclass(frozen=True)
class Run:
    """A plan's policies. What follows from them is worked out when it is first asked for."""

    plan: Plan
    policies: tuple[Policy, ...]  # one, or one for each period
    distances: list[float]  # from the fixed point, at each iteration
    nearby: Distribution | None = None  # of a nearby run, to start the search for this one's from
    market: Market | None = None
    earlier_seconds: float = 0.0  # spent on distributions on coarser grids

    @property
    def policy(self) -> Policy:
        """Returns the only policy, or the first period's."""
        return self.policies[0]

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """Returns the plan's problems, on the domains that the method settled on."""
        pairs = zip(self.plan.problems, self.policies, strict=True)
        return tuple(p if p.domain is policy.domain else p.on(policy.domain) for p, policy in pairs)

    @property
    def problem(self) -> Problem:
        """Returns the only problem, or the first period's."""
        return self.problems[0]

    @property
    def is_life(self) -> bool:
        """Returns whether the horizon is finite."""
        return self.plan.horizon is not None

    @property
    def is_discretized(self) -> bool:
        """Returns whether the shock is a chain that stands for a process that has risk."""
        shock, is_typed = self.problem.shock, self.plan.shock.process == "markov"
        return isinstance(shock, Chain) and not is_typed and len(shock.stationary) > 1

    @property
    def refines_distribution(self) -> bool:
        """Returns whether the distribution may have a grid of its own, and not the policy's."""
        return self.plan.approximation.distribution == "refined"

    @cached_property
    def errors(self) -> EulerErrors:
        """Returns the Euler errors at the test points, over every period."""
        if self.is_life:
            return life_errors(self._tested_problems, self.sampler)
        return euler_errors(self._tested_problems[0], self.policy)

    @cached_property
    def deviation(self) -> Deviation:
        """Returns the one-step check, on a small sample where the problem is seen to be concave."""
        return one_step_check(self._tested_problems, self.sampler, self.errors)

    @cached_property
    def verification(self) -> dict[str, Any]:
        """Returns the report's `verification`, or raises if the policy is not a solution."""
        announce("Verifying the solution")
        if self.plan.method.local:
            return verify_locally(self.policy, self.errors)
        if self.is_life:
            found = verify_life(self.policy, self.errors)
        else:
            found = verify(self.problem, self.policy, self.errors)
        check_deviation(self.deviation, self.policy, self.errors)
        return found

    @property
    def _tested_problems(self) -> tuple[Problem, ...]:
        """Returns the problems between whose nodes the policy is tested.

        A global search crowds its own nodes at kinks, so it is tested between the plan's.
        """
        return self.plan.problems if self.policy.is_searched else self.problems

    @cached_property
    def sampler(self) -> Sampler:
        """Returns the policies in the form from which tables of them are made."""
        return Sampler(self.policies, self.is_life)

    @property
    def distribution(self) -> Distribution | None:
        """Returns the stationary distribution, or a life's cohorts, or None if there is none."""
        return self._timed_distribution[0]

    @property
    def found_distribution(self) -> Distribution:
        """Returns the distribution, for code that knows that there is one."""
        assert self.distribution
        return self.distribution

    @property
    def distribution_seconds(self) -> float:
        """Returns the time spent on finding distributions, on earlier grids too."""
        return self._timed_distribution[1]

    @cached_property
    def _timed_distribution(self) -> tuple[Distribution | None, float]:
        started, found, grid = clock.now(), None, self.plan.distribution_grid
        if has_distribution(self.problem, self.is_life):
            chains = chains_of(self.problems)
            found = distribution_of(self.problem, self.sampler, chains, grid, self.nearby)
        return found, self.earlier_seconds + clock.now() - started

    @cached_property
    def coarser_distribution(self) -> Distribution | None:
        """Returns the distribution on every second node, which shows the grid's effect."""
        own, grid = self.found_distribution, resampled(self.grid, self.grid.shape[-1] // 2 + 1)
        return distribution_of(self.problem, self.sampler, own.chains, grid, own, ROUGH_TOLERANCE)

    @cached_property
    def grid(self) -> Floats:
        """Returns the grid that the distribution is on."""
        return self.sampler.places_of(self.found_distribution.nodes)

    @cached_property
    def stored_nodes(self) -> Floats:
        """Returns the nodes of the results: the plan's, if a search or each period has its own."""
        if self.is_life:
            return state_nodes(self.plan.approximation)
        return (self.plan.problem if self.policy.is_searched else self.problem).nodes

    @cached_property
    def stored_mass(self) -> Floats:
        """Returns the distribution on the nodes of the results."""
        return self.found_distribution.on(self.policy.domain, self.stored_nodes)

    @cached_property
    def weighted_error(self) -> float:
        """Returns log10 of the mean Euler error under the stationary distribution."""
        return weighted_error(self.errors, self.stored_mass, self.stored_nodes)

    @cached_property
    def leak(self) -> Leak:
        """Returns the mass whose choices reach each end of the range, in the worst period."""
        return leak(self.found_distribution.policy, self.found_distribution.edges)

    @cached_property
    def statistics(self) -> Moments:
        """Returns the moments of the run's distribution, with an array for each of a life's."""
        return moments_of(self.found_distribution, self.refines_distribution)

    @property
    def moments(self) -> Moments:
        """Returns the report's `moments`."""
        return as_reported(self.statistics)


Solve = Callable[[Plan, Progress], Run]


def run_plan(plan: Plan, progress: Progress) -> Run:
    """Returns the plan's run, solved again as long as an adaptive quadrature rule is refined."""
    first = len(progress.distances)
    while True:
        started, module, settings = clock.now(), plan.method.module, plan.solver
        try:
            if plan.horizon:
                policies = module.solve_life(plan.problems, settings)
                progress.distances += [0.0] * len(policies)  # each step back is exact
            else:
                policies = [module.solve(plan.problem, settings, progress)]
        finally:
            progress.seconds += clock.now() - started
        run = Run(plan, tuple(policies), progress.distances[first:])
        shock = plan.problem.shock
        finer = shock if isinstance(shock, Chain) else shock.adapted(partial(integrands, run))
        if finer is shock:
            return run
        problems = tuple(replace(problem, shock=finer) for problem in plan.problems)
        notices = tuple(dict.fromkeys([*plan.notices, *finer.notices]))
        plan = replace(plan, problems=problems, notices=notices)


def integrands(run: Run, rule: Continuous) -> Floats:
    """Returns tomorrow's marginal value (points, q) at the rule's nodes, from several states."""
    problem = replace(run.problem, shock=rule)
    some = slice(None, None, 1 + len(problem.nodes) // _INTEGRAND_STATES)
    x, z = problem.nodes[some], problem.domain.shocks
    today = problem.model.affordable(x, run.policy.desired[:, some], z)
    tomorrow = run.policies[1 % len(run.policies)]
    values = future(tomorrow, problem.expectation, today.next_state, repair=True).tomorrow.value
    return values[today.consumption > 0]
