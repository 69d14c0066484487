"""Solves one plan, and holds what came of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from incomefluct import clock
from incomefluct.analysis.deviation import Deviation, one_step_check
from incomefluct.analysis.distribution import Distribution, distributions, places_of
from incomefluct.analysis.euler_errors import EulerErrors, euler_errors, life_errors
from incomefluct.analysis.moments import Moments, life_moments, stationary_moments
from incomefluct.analysis.verification import check_deviation, verify, verify_life, verify_locally
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import future
from incomefluct.notices import announce
from incomefluct.planning.plan import Plan
from incomefluct.shocks import Continuous
from incomefluct.solvers.shared.progress import Progress

ROUGH_TOLERANCE = 1e-10  # of a distribution that only serves to estimate an error


class Market(NamedTuple):
    """What is needed to tell how an equilibrium's prices answer a small change in its people."""

    aggregates: Callable[[Distribution], dict[str, float]]  # with the prices and the `residual`
    neighbour: "Run"  # at a nearby interest rate


@dataclass(frozen=True)
class Run:
    plan: Plan
    policies: tuple[Policy, ...]  # one, or one for each period
    distances: list[float]  # from the fixed point, at each iteration
    nearby: Distribution | None = None  # of a nearby run, to start the search for this one's from
    market: Market | None = None
    earlier_seconds: float = 0.0  # spent on distributions on coarser grids

    @property
    def policy(self) -> Policy:
        return self.policies[0]

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """The plan's, but on the domains that the method settled on."""
        pairs = zip(self.plan.problems, self.policies, strict=True)
        return tuple(p if p.domain is policy.domain else p.on(policy.domain) for p, policy in pairs)

    @property
    def problem(self) -> Problem:
        return self.problems[0]

    @property
    def is_life(self) -> bool:
        return self.plan.horizon is not None

    @cached_property
    def errors(self) -> EulerErrors:
        if self.is_life:
            return life_errors(self._tested_problems, self.policies)
        return euler_errors(self._tested_problems[0], self.policy)

    @cached_property
    def deviation(self) -> Deviation:
        """Returns the one-step check, on a small sample where the problem is seen to be concave."""
        thorough = self.policy.is_searched or not self.errors.concave.all()
        return one_step_check(self._tested_problems, self.policies, self.is_life, thorough)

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
        """A global search crowds its own nodes at kinks, so it is tested between the plan's."""
        return self.plan.problems if self.policy.is_searched else self.problems

    @property
    def distributions(self) -> list[Distribution]:
        """The stationary one, or one for each age. None at all where there is no such thing."""
        return self._timed_distributions[0]

    @property
    def distribution_seconds(self) -> float:
        return self._timed_distributions[1]

    @cached_property
    def _timed_distributions(self) -> tuple[list[Distribution], float]:
        started, grids = clock.now(), self.plan.distribution_grids
        found = distributions(self.problems, self.policies, self.is_life, grids, self.nearby)
        return found, self.earlier_seconds + clock.now() - started

    @cached_property
    def coarser_distributions(self) -> list[Distribution]:
        """Returns the populations on every second node, which shows what the grid does to them."""
        return self.distributions_on([resampled(grid, len(grid) // 2 + 1) for grid in self.grids])

    @cached_property
    def grids(self) -> list[Floats]:
        """Returns the grid that each population is on."""
        return list(map(places_of, self.distributions, self.policies))

    def distributions_on(self, grids: Sequence[Floats]) -> list[Distribution]:
        """Returns the populations on other grids, exact enough to compare with the run's own."""
        own = self.distributions[0]
        return distributions(
            self.problems, self.policies, self.is_life, grids, own, ROUGH_TOLERANCE
        )

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(self.distributions)

    def moments_of(self, found: Sequence[Distribution]) -> Moments:
        """Returns the moments of this run's populations, or of ones like them."""
        between_nodes = self.plan.approximation.distribution == "refined"
        if self.is_life:
            return life_moments(found, between_nodes)
        return stationary_moments(found[0], between_nodes)


Solve = Callable[[Plan, Progress], Run]


def run_plan(plan: Plan, progress: Progress) -> Run:
    """Solves, and solves again for as long as an adaptive quadrature rule asks to be refined."""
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
        if not isinstance(shock, Continuous) or (finer := _adapted(shock, run)) is shock:
            return run
        problems = tuple(replace(problem, shock=finer) for problem in plan.problems)
        notices = tuple(dict.fromkeys([*plan.notices, *finer.notices]))
        plan = replace(plan, problems=problems, notices=notices)


def integrands(run: Run, rule: Continuous) -> Floats:
    """Tomorrow's marginal value (points, q) at the rule's nodes, from a spread of states."""
    problem, some = (
        replace(run.problem, shock=rule),
        slice(None, None, 1 + len(run.problem.nodes) // 8),
    )
    today = problem.model.affordable(
        problem.nodes[some], run.policy.desired[:, some], problem.domain.shocks
    )
    tomorrow = run.policies[1 % len(run.policies)]
    values = future(tomorrow, problem.expectation, today.next_state, repair=True).tomorrow.value
    return values[today.consumption > 0]


def _adapted(shock: Continuous, run: Run) -> Continuous:
    return shock.adapted(lambda rule: integrands(run, rule))
