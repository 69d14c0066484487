"""Finds the interest rate at which the households' stationary assets clear the market.

Assets grow without bound as r nears its ceiling 1/β - 1, so the search is over the log of the gap
to that ceiling. A rate at which the model has no solution, such as one at which the debt limit
could not be repaid, becomes the new end of the search.
"""

import math
from dataclasses import replace
from itertools import count

import msgspec
import numpy as np

from incomefluct import clock
from incomefluct.analysis.distribution import Distribution
from incomefluct.core import Policy
from incomefluct.equilibrium.closures import Closure
from incomefluct.errors import SolveError, SpecError, Unattainable
from incomefluct.models.model import Model
from incomefluct.numerics.roots import Point, chandrupatla
from incomefluct.pipeline.run import Market, Run, run_plan
from incomefluct.planning.economy import Economy, build_economy
from incomefluct.planning.plan import Plan, make_plan
from incomefluct.planning.ranges import flow_scale
from incomefluct.planning.request import Request
from incomefluct.solvers.shared.progress import Progress

_RICH = (
    1000  # times income: wealth far above the mean, yet not so far that a progressive tax takes all
)
_MOST_STEPS = 60  # in the search for a bracket
_LARGEST_RESIDUAL = 1e-3  # a discrete choice makes assets jump, so the market may not clear exactly


class _NoDistribution(SolveError):
    """At a rate so near the ceiling, the search for it did not converge."""


def initial_economy(request: Request, closure: Closure) -> Economy:
    """At the first rate tried. The values given for the closure's prices play no part."""

    def at(r: float) -> Economy:
        parameters = request.spec.parameters | closure.prices(r)
        return build_economy(request.revised(parameters=parameters, equilibrium=closure.settings))

    for attempt in count():
        try:  # any rate that the model accepts will tell its discount factor
            economy = at(1e-4 / 10**attempt)
            ceiling = min(_ceiling(economy, closure), 1 / economy.model.discount - 1)
            break
        except SpecError:
            if attempt == 3:
                raise
    for halvings in range(1, 14):
        try:
            return at(ceiling * 0.75 / 2 ** (halvings - 1))
        except SpecError:
            continue
    return at(1e-4 / 10**attempt)


def clear_market(closure: Closure, plan: Plan, progress: Progress) -> Run:
    started, before, market = clock.now(), progress.seconds, _Market(closure, plan, progress)
    ends = market.bracket()
    u, _ = chandrupatla(market.excess, *ends, small=10 * progress.tolerance, narrow=1e-9)
    run, figures = market.tried[u]
    if abs(figures["residual"]) > _LARGEST_RESIDUAL:
        raise SolveError(
            f"The market does not clear: at r = {figures['r']:.8g} the residual jumps across zero, "
            f"and is at best {figures['residual']:.3g}. Raise approximation.nodes."
        )
    progress.seconds = before + clock.now() - started
    findings = {**run.policy.findings, "equilibrium": figures | {"evaluations": len(market.tried)}}
    policy = replace(run.policy, findings=findings)
    # Nearer neighbours than this differ mostly by the solver's tolerance.
    gaps = {at: abs(figures["residual"]) for at, (_, figures) in market.tried.items() if at != u}
    other = min(gaps, key=lambda at: (gaps[at] < 1e-4, abs(math.log(gaps[at] / 1e-4 + 1e-300))))
    response = Market(closure.aggregates, market.tried[other][0])
    plan = market.recorded(run.plan)
    return replace(run, policies=(policy,), nearby=run.distributions[0], plan=plan, market=response)


@np.errstate(all="ignore")
def _ceiling(economy: Economy, closure: Closure) -> float:
    """Where the rich would just keep their wealth: 1/β - 1, unless interest is taxed."""
    model, rich = economy.model, _RICH * flow_scale(economy)

    def excess(r: float) -> float:
        priced = replace(model, parameters={**model.parameters, **closure.prices(r)})
        at = priced.period(rich, np.array([rich, rich / 2]), economy.mean_shock)
        gaps = model.discount * at.marginal_value / at.marginal_cost - 1
        return float(gaps[np.isfinite(gaps).argmax()])

    plain = 1 / model.discount - 1
    near = plain, excess(plain)
    for _ in range(6 if abs(near[1]) > 1e-9 else 0):
        rate = near[0] * (2 if near[1] < 0 else 0.5)
        near, far = (rate, excess(rate)), near
        if near[1] * far[1] <= 0:
            return chandrupatla(excess, near, far, small=1e-15, narrow=1e-15)[0]
    return plain


def _straightened(residual: float) -> float:
    """The log of assets is nearly straight in u. They may be negative, so far down it is tamed."""
    return math.log1p(residual) if residual > -0.5 else math.asinh(2 * residual + 1) - math.log(2)


class _Market:
    """The economy as a function of u = -log(ceiling - r), on the one grid of `plan`."""

    def __init__(self, closure: Closure, plan: Plan, progress: Progress) -> None:
        self.closure, self.plan, self.progress = closure, plan, progress
        self.ceiling = _ceiling(plan.economy, closure)
        self.tried: dict[float, tuple[Run, dict[str, float]]] = {}
        self.grid, r = plan.approximation, plan.economy.model.parameters["r"]
        if self.grid.min == plan.economy.least_viable != self.economy_at(r * 0.99).least_viable:
            self.grid = msgspec.structs.replace(self.grid, min=None)  # a natural limit moves with r

    def economy_at(self, r: float) -> Economy:
        """Returns the economy at the prices that go with this interest rate."""
        parameters, solver = self.plan.record.parameters | self.closure.prices(r), self.plan.solver
        return self.plan.economy.revised(
            parameters=parameters, approximation=self.grid, solver=solver
        )

    def excess(self, u: float) -> float:
        plan, nearby = self.plan, None  # the first rate is the plan's own
        if self.tried:
            plan = make_plan(self.economy_at(self.ceiling - math.exp(-u)))
            start, nearby = self._start(u, plan.problem.model)
            problems, grids = (replace(plan.problem, start=start),), self.plan.distribution_grids
            plan = replace(plan, problems=problems, distribution_grids=grids)
        r = plan.problem.model.parameters["r"]
        run = replace(run_plan(plan, self.progress), nearby=nearby)
        if not run.distributions:
            raise _NoDistribution(
                f"At r = {r:.8g} no stationary distribution was found: wealth drifts too slowly. "
                "Tighten the borrowing limit, or use fewer approximation.nodes."
            )
        figures = self.closure.aggregates(run.distributions[0])
        self.tried[u] = run, figures
        return _straightened(figures["residual"])

    def _start(self, u: float, model: Model) -> tuple[Policy, Distribution]:
        """From the nearest rate tried; or, between two on one grid, from a blend of both."""
        a, *rest = sorted(self.tried, key=lambda other: abs(other - u))
        b = next((other for other in rest if (other - u) * (a - u) < 0), a)
        near, far = self.tried[a][0], self.tried[b][0]
        (here,), (there,) = near.distributions, far.distributions
        if (
            a == b
            or near.policy.is_searched
            or not np.array_equal(near.problem.nodes, far.problem.nodes)
        ):
            return near.policy, here
        t = (u - a) / (b - a)
        fitted = (1 - t) * near.policy.fitted + t * far.policy.fitted
        mass = (1 - t) * here.mass + t * there.mass
        return Policy(model, near.policy.domain, fitted), replace(here, mass=mass)

    def bracket(self) -> tuple[Point, Point]:
        u = -math.log(self.ceiling - self.plan.economy.model.parameters["r"])
        first = near = u, self.excess(u)
        rising = near[1] < 0
        end = 25.0 if rising else -math.log(self.ceiling - self.closure.lowest_rate)
        for steps in range(_MOST_STEPS):
            stride = min(0.7 * 1.5**steps, abs(end - near[0]) / 2)
            if stride < 1e-7:
                break
            u = near[0] + (stride if rising else -stride)
            try:
                far = u, self.excess(u)
            except (SpecError, _NoDistribution):
                end = u
                continue
            if (far[1] < 0) != rising:
                return near, far
            near = far
            if not rising and far[1] < 1e-12:  # nobody saves or can borrow, at any lower rate too
                break
        (r1, gap1), (r2, gap2) = (
            [self.tried[u][1][k] for k in ("r", "residual")] for u, _ in (first, near)
        )
        raise Unattainable(
            f"No interest rate clears the market: the residual is {gap1:.4g} at r = {r1:.6g}, and "
            f"still {gap2:.4g} at r = {r2:.6g}, as {'high' if rising else 'low'} as is of use. "
            "Change the borrowing limit, or raise approximation.max."
        )

    def recorded(self, plan: Plan) -> Plan:
        """With the opening plan's warnings, and a spec that takes the same path here again."""
        notices = tuple(dict.fromkeys(self.plan.notices + plan.notices))
        return replace(plan, approximation=self.grid, notices=notices)
