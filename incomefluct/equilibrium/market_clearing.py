"""Finds the interest rate at which the households' stationary assets clear the market.

Assets grow without bound as r nears its ceiling 1/β - 1, so the search is over the log of the gap
to that ceiling. A rate at which the model has no solution, such as one at which the debt limit
could not be repaid, becomes the new end of the search.
"""

import math
from contextlib import suppress
from dataclasses import replace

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

_RICH = 1000  # times income: far above the mean, yet not so far that a progressive tax takes all
# If the Euler equation of the rich is off by this gap at 1/β - 1, the ceiling is bracketed in so
# many doublings or halvings, and then found to rounding.
_CEILING_GAP, _CEILING_STEPS, _ROUNDING = 1e-9, 6, 1e-15
_LOW_RATES = [1e-4 / 10**k for k in range(4)]  # tried in turn, until the model accepts one
_FIRST_SHARE, _HALVINGS = 0.75, 13  # the first rate is this share of the ceiling, halved if refused
_STRIDE, _STRIDE_GROWTH, _LEAST_STRIDE = 0.7, 1.5, 1e-7  # of the steps in u that seek a bracket
_MOST_STEPS, _HIGHEST_U = 60, 25.0  # limits of that search; r is then 1e-11 below its ceiling
_NEARBY_RATE = 0.99  # times r: shows whether the least viable state moves with r
_NO_ASSETS = 1e-12  # a transformed residual below this ends a search downwards
# The root is found once the residual is within so many solver's tolerances, or u within this.
_TOLERANCES, _NARROW = 10, 1e-9
_LARGEST_RESIDUAL = 1e-3  # a discrete choice makes assets jump, so the market may not clear exactly
_NEIGHBOUR_RESIDUAL = 1e-4  # runs that are nearer than this differ mostly by the solver's tolerance


class _NoDistribution(SolveError):
    """The search for a stationary distribution did not converge, at a rate near the ceiling."""


def initial_economy(request: Request, closure: Closure) -> Economy:
    """Returns the economy at the first interest rate to try.

    The values that the spec gives for the closure's prices play no part.
    """

    def at(r: float) -> Economy:
        parameters = request.spec.parameters | closure.prices(r)
        return build_economy(request.revised(parameters=parameters, equilibrium=closure.settings))

    for low_rate in _LOW_RATES:
        try:  # any rate that the model accepts will tell its discount factor
            economy = at(low_rate)
            ceiling = min(_ceiling(economy, closure), 1 / economy.model.discount - 1)
            break
        except SpecError:
            if low_rate == _LOW_RATES[-1]:
                raise
    for halvings in range(_HALVINGS):
        with suppress(SpecError):
            return at(ceiling * _FIRST_SHARE / 2**halvings)
    return economy


def clear_market(closure: Closure, plan: Plan, progress: Progress) -> Run:
    """Returns the run at the interest rate that clears the market, or raises if none does."""
    started, before, market = clock.now(), progress.seconds, _Market(closure, plan, progress)
    ends, small = market.bracket(), _TOLERANCES * progress.tolerance
    u, _ = chandrupatla(market.excess, *ends, small=small, narrow=_NARROW)
    run, aggregates = market.tried[u]
    if abs(aggregates["residual"]) > _LARGEST_RESIDUAL:
        raise SolveError(
            f"The market does not clear: at r = {aggregates['r']:.8g} the residual jumps across "
            f"zero, and is at best {aggregates['residual']:.3g}. Raise approximation.nodes."
        )
    progress.seconds = before + clock.now() - started
    found = aggregates | {"evaluations": len(market.tried)}
    policy = replace(run.policy, findings={**run.policy.findings, "equilibrium": found})
    response, plan = Market(closure.aggregates, market.neighbour(u)), market.recorded(run.plan)
    return replace(run, policies=(policy,), nearby=run.distribution, plan=plan, market=response)


@np.errstate(all="ignore")
def _ceiling(economy: Economy, closure: Closure) -> float:
    """Returns the rate at which the rich would just keep their wealth: 1/β - 1, if untaxed."""
    model, rich = economy.model, _RICH * flow_scale(economy)

    def excess(r: float) -> float:
        priced = replace(model, parameters={**model.parameters, **closure.prices(r)})
        at = priced.period(rich, np.array([rich, rich / 2]), economy.mean_shock)
        gaps = model.discount * at.marginal_value / at.marginal_cost - 1
        return float(gaps[np.isfinite(gaps).argmax()])

    plain = 1 / model.discount - 1
    near = plain, excess(plain)
    for _ in range(_CEILING_STEPS if abs(near[1]) > _CEILING_GAP else 0):
        rate = near[0] * (2 if near[1] < 0 else 0.5)
        near, far = (rate, excess(rate)), near
        if near[1] * far[1] <= 0:
            return chandrupatla(excess, near, far, small=_ROUNDING, narrow=_ROUNDING)[0]
    return plain


def _transformed(residual: float) -> float:
    """Returns log(1 + residual), which is nearly linear in u, and so suits the root finder.

    Assets may be negative, so below -1/2 it goes on smoothly as an inverse hyperbolic sine.
    """
    return math.log1p(residual) if residual > -0.5 else math.asinh(2 * residual + 1) - math.log(2)


class _Market:
    """The economy as a function of u = -log(ceiling - r), on the one grid of `plan`."""

    def __init__(self, closure: Closure, plan: Plan, progress: Progress) -> None:
        self.closure, self.plan, self.progress = closure, plan, progress
        self.ceiling = _ceiling(plan.economy, closure)
        self.tried: dict[float, tuple[Run, dict[str, float]]] = {}
        self.grid, r = plan.approximation, plan.economy.model.parameters["r"]
        least = plan.economy.least_viable
        if self.grid.min == least != self.economy_at(r * _NEARBY_RATE).least_viable:
            self.grid = msgspec.structs.replace(self.grid, min=None)  # a natural limit moves with r

    def economy_at(self, r: float) -> Economy:
        """Returns the economy at the prices that go with this interest rate."""
        parameters = self.plan.record.parameters | self.closure.prices(r)
        economy, solver = self.plan.economy, self.plan.solver
        return economy.revised(parameters=parameters, approximation=self.grid, solver=solver)

    def excess(self, u: float) -> float:
        """Returns the transformed residual at u, and keeps the run in `tried`."""
        plan, nearby = self.plan, None  # the first rate is the plan's own
        if self.tried:
            plan = make_plan(self.economy_at(self.ceiling - math.exp(-u)))
            start, nearby = self._start(u, plan.problem.model)
            problems, grid = (replace(plan.problem, start=start),), self.plan.distribution_grid
            plan = replace(plan, problems=problems, distribution_grid=grid)
        r = plan.problem.model.parameters["r"]
        run = replace(run_plan(plan, self.progress), nearby=nearby)
        if not run.distribution:
            raise _NoDistribution(
                f"At r = {r:.8g} no stationary distribution was found: wealth drifts too slowly. "
                "Tighten the borrowing limit, or use fewer approximation.nodes."
            )
        aggregates = self.closure.aggregates(run.distribution)
        self.tried[u] = run, aggregates
        return _transformed(aggregates["residual"])

    def _start(self, u: float, model: Model) -> tuple[Policy, Distribution]:
        """Returns a first policy and distribution for the solve at u.

        They are those of the nearest rate tried; or, between two on one grid, a blend of both.
        """
        a, *rest = sorted(self.tried, key=lambda other: abs(other - u))
        b = next((other for other in rest if (other - u) * (a - u) < 0), a)
        near, far = self.tried[a][0], self.tried[b][0]
        here, there = near.found_distribution, far.found_distribution
        is_same_grid = np.array_equal(near.problem.nodes, far.problem.nodes)
        if a == b or near.policy.is_searched or not is_same_grid:
            return near.policy, here
        t = (u - a) / (b - a)
        fitted = (1 - t) * near.policy.fitted + t * far.policy.fitted
        mass = (1 - t) * here.mass + t * there.mass
        return Policy(model, near.policy.domain, fitted), replace(here, mass=mass)

    def bracket(self) -> tuple[Point, Point]:
        """Returns two points (u, excess) on either side of the root, or raises `Unattainable`."""
        u = -math.log(self.ceiling - self.plan.economy.model.parameters["r"])
        first = near = u, self.excess(u)
        rising = near[1] < 0
        end = _HIGHEST_U if rising else -math.log(self.ceiling - self.closure.lowest_rate)
        for steps in range(_MOST_STEPS):
            stride = min(_STRIDE * _STRIDE_GROWTH**steps, abs(end - near[0]) / 2)
            if stride < _LEAST_STRIDE:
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
            if not rising and far[1] < _NO_ASSETS:  # nobody saves or can borrow, nor at lower rates
                break
        ends = (self.tried[u][1] for u, _ in (first, near))
        was, still = ("{residual:.4g} at r = {r:.6g}".format_map(each) for each in ends)
        raise Unattainable(
            f"No interest rate clears the market: the residual is {was}, and still {still}, "
            f"as {'high' if rising else 'low'} as is of use. Change the borrowing limit, or raise "
            "approximation.max."
        )

    def neighbour(self, u: float) -> Run:
        """Returns another run with a residual near `_NEIGHBOUR_RESIDUAL`, above it if any is."""
        gaps = {at: abs(self.tried[at][1]["residual"]) / _NEIGHBOUR_RESIDUAL for at in self.tried}
        del gaps[u]
        best = min(gaps, key=lambda at: (gaps[at] < 1, abs(math.log(gaps[at] + 1e-300))))
        return self.tried[best][0]

    def recorded(self, plan: Plan) -> Plan:
        """Returns the plan with the first one's warnings, and a grid that repeats this search."""
        notices = tuple(dict.fromkeys(self.plan.notices + plan.notices))
        return replace(plan, approximation=self.grid, notices=notices)
