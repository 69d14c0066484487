"""Solves one plan, and holds what came of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from incomefluct import clock
from incomefluct.analysis.deviation import Deviation, one_step_check
from incomefluct.analysis.distribution import Population, by_age, stationary_population
from incomefluct.analysis.euler_errors import EulerErrors, euler_errors, life_errors
from incomefluct.analysis.verification import check_deviation, verify, verify_life, verify_locally
from incomefluct.arrays import Floats
from incomefluct.notices import announce
from incomefluct.optimality.euler import future
from incomefluct.pipeline.plan import Plan
from incomefluct.policy import Policy
from incomefluct.problem import Problem
from incomefluct.shocks import Continuous
from incomefluct.solvers.progress import Progress


@dataclass(frozen=True)
class Run:
    plan: Plan
    policies: tuple[Policy, ...]  # one, or one for each period
    distances: list[float]  # from the fixed point, at each iteration
    nearby: Population | None = None  # of a nearby run, to start the search for this one's from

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
        return self.plan.spec.model.horizon is not None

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
    def populations(self) -> list[Population]:
        """The stationary one, or one for each age. None at all where there is no such thing."""
        return self._timed_populations[0]

    @property
    def distribution_seconds(self) -> float:
        return self._timed_populations[1]

    @cached_property
    def _timed_populations(self) -> tuple[list[Population], float]:
        started = clock.now()
        return self._find_populations(), clock.now() - started

    def _find_populations(self) -> list[Population]:
        if self.problem.model.structure.homogeneous:
            return []
        if self.is_life:
            return by_age(self.problems, self.policies)
        found = stationary_population(self.problem, self.policy, self.nearby)
        return [found] if found else []


def run_plan(plan: Plan, progress: Progress) -> Run:
    """Solves, and solves again for as long as an adaptive quadrature rule asks to be refined."""
    first = len(progress.distances)
    while True:
        started, module, settings = clock.now(), plan.method.module, plan.spec.solver
        try:
            if plan.spec.model.horizon:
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
    values = future(tomorrow, problem.outlook, today.next_state, mend=True).tomorrow.value
    return values[today.consumption > 0]


def _adapted(shock: Continuous, run: Run) -> Continuous:
    return shock.adapted(lambda rule: integrands(run, rule))
