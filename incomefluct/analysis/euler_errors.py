"""Euler errors |1 - c*/c| at test points between the nodes.

c* makes the Euler equation exact with the controls and the next state held fixed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from incomefluct.analysis.cash_errors import MATERIAL, cash_errors, is_outside
from incomefluct.analysis.sampling import Sampler
from incomefluct.approximation import Space, tensor
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Bools, Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.domain import coordinates
from incomefluct.core.linear_budget import has_linear_budget, summed_marginal_value
from incomefluct.core.marginal_value import LONG_CHAIN, expected_marginal_value
from incomefluct.models.ageing import ageing
from incomefluct.models.period import Period
from incomefluct.numerics.broadcasting import by_period, once_each
from incomefluct.shocks.tensor import tensor_points

# Test points on the state, for each shock: as many as wanted, within limits whatever the terms.
_WANTED_POINTS, _FEWEST_POINTS, _MOST_POINTS = 1000, 8, 20_000
# Test points times next shocks, in all. A life has fewer, which keeps its check brief.
_MOST_TERMS, _LIFE_TERMS = 4_000_000, 500_000
_POINTS_AT_ONCE = 200_000  # over all shocks, which spares memory
_SATIATED = 1e6  # a relative risk aversion this high means that marginal utility is zero
_RESOLUTION = 2.0**-53  # an error below this is reported as this


@dataclass(frozen=True)
class EulerErrors:
    """The Euler errors at the test points, and what else was found there.

    With a finite horizon, each array has a leading axis for the period.
    """

    states: Floats  # (p,)
    shocks: Floats  # (m, d)
    error: Floats  # this and the rest are (m, p). NaN where the policy is not feasible
    static_error: Floats
    constrained: Bools  # the bound rightly binds, or nothing can be consumed
    outside: Bools  # the next state leaves the range
    concave: Bools
    falling: Bools  # saving or consumption is lower than at the point before, and should not be

    @cached_property
    def infeasible(self) -> Bools:
        """Returns where the policy is not feasible, today or tomorrow."""
        return np.isnan(self.error)

    @cached_property
    def counted(self) -> Floats:
        """Returns the errors at the points that are feasible and not constrained."""
        return self.error[~(self.constrained | self.infeasible)]

    def summary(self, has_controls: bool) -> dict[str, Any]:
        """Returns the report's `euler`."""
        static = self.static_error.max(initial=0, where=~self.infeasible) if has_controls else None
        return {
            **log10_summary(self.counted),
            "constrained_share": np.count_nonzero(self.constrained) / self.error.size,
            "outside_share": np.count_nonzero(self.outside) / self.error.size,
            "static_log10_max": math.nan if static is None else log10(static),
            "points": self.error.size,
        }

    def within(self, low: float, high: float) -> "EulerErrors":
        """Returns the errors at the states from `low` to `high`."""
        chosen = (low <= self.states) & (self.states <= high)
        _, _, *rest = self.arrays()
        return EulerErrors(self.states[chosen], self.shocks, *(each[:, chosen] for each in rest))

    def describe(self, where: Bools) -> str:
        """Returns the first point of `where`, in words."""
        *period, shock, point = np.argwhere(where)[0].tolist()
        z = ", ".join(f"{component:.4g}" for component in self.shocks[*period, shock])
        when = f" in period {period[0]}" if period else ""
        return f"state {self.states[*period, point]:.6g} and shock {z}{when}"

    def arrays(self) -> list[Any]:
        """Returns the fields, in their order."""
        return [getattr(self, field.name) for field in fields(self)]


def log10_summary(errors: Floats) -> dict[str, float]:
    """Returns log10 of the mean and of the largest error, which are NaN if there are none."""
    if not errors.size:
        return {"log10_mean": math.nan, "log10_max": math.nan}
    return {"log10_mean": log10(errors.mean()), "log10_max": log10(errors.max())}


def log10(error: float) -> float:
    """Returns log10 of an error, which is finite even if the error is zero."""
    return math.log10(max(error, _RESOLUTION))


def euler_errors(
    problem: Problem, policy: Policy, x: Floats | None = None, tomorrow: Policy | None = None
) -> EulerErrors:
    """Returns the errors at states `x`, or by default between the nodes.

    `tomorrow` is the next period's policy, and is by default the same one.
    """
    grid, shock_axes = problem.domain.grid, problem.domain.shock_axes
    shocks, expectation, weights = grid.nodes, problem.expectation, None
    tomorrow = tomorrow or policy
    if shock_axes and grid.lattice:  # a continuous shock is tested between its nodes too
        shocks = _between_shock_nodes(problem)
        expectation = problem.expectation_from(shocks)
        weights = tensor.weights(shock_axes, coordinates(grid.lattice, shocks))
    if x is None:
        tabulated = min(_POINTS_AT_ONCE // len(shocks), _WANTED_POINTS) if weights is None else 0
        most = max(_MOST_TERMS // expectation.weights.size, tabulated)
        x = points_between(problem.domain.space, most)
    fitted = policy.fitted_at(x)
    y, _ = policy.domain.to_desired(fitted if weights is None else weights @ fitted)

    def block(some: slice) -> tuple[Any, ...]:
        ahead = partial(expected_marginal_value, tomorrow, expectation)
        arrays = x[some], y[:, some], expectation.shocks, tomorrow.domain.ends
        if not policy.is_searched and (found := cash_errors(policy.model, *arrays, ahead)):
            return found
        today = choices_of(policy, x[some], y[:, some], expectation.shocks)
        W = ahead(today.next_state)
        return *pointwise_errors(policy, x[some], today, W), *_traits(today, tomorrow.domain.ends)

    size = max(_POINTS_AT_ONCE // len(shocks), _FEWEST_POINTS)
    parts = [block(slice(first, first + size)) for first in range(0, len(x), size)]
    joined = map(np.hstack, zip(*parts, strict=True)) if parts[1:] else parts[0]
    return EulerErrors(x, shocks, *joined)


def life_errors(problems: Sequence[Problem], sampler: Sampler) -> EulerErrors:
    """Returns the errors in every period but the last, which has no Euler equation.

    If that is the only period, its points are returned as constrained, with errors of zero.
    """
    terms = len(problems) * problems[0].expectation.weights.size
    most = min(_LIFE_TERMS // terms, _WANTED_POINTS)
    spaces, policies = [problem.domain.space for problem in problems], sampler.policies
    points = once_each(partial(points_between, most=most), spaces)
    if len(problems) > 1 and (at_once := _all_periods_at_once(problems, sampler, points)):
        return at_once
    life = stacked(list(map(euler_errors, problems, policies, points, policies[1:] or policies)))
    if len(problems) > 1:
        return life
    return replace(life, error=np.zeros_like(life.error), constrained=np.ones_like(life.outside))


def _all_periods_at_once(
    problems: Sequence[Problem], sampler: Sampler, points: Sequence[Floats]
) -> EulerErrors | None:
    """Returns a life's errors if its budget is linear, and consumption is clear of zero."""
    first, table = sampler.policies[0], sampler.table
    is_short_chain = has_linear_budget(first) and first.domain.shape[0] <= LONG_CHAIN
    if first.is_searched or not (is_short_chain and table.model.structure.proves_concavity):
        return None
    today, x = problems[:-1], by_period(points[:-1])
    model, z = ageing([each.model for each in today]), table.shocks[: len(today)]
    y = interpolated(x[:, None], table.x[: len(today)], table.desired[:-1])
    B = model.discount * by_period([each.chain.transition for each in today])
    ends = table.ends[-len(today) :, None, None]
    found = cash_errors(
        model, x[:, None], y, z, ends, partial(summed_marginal_value, table, B, lead=1)
    )
    shocks = np.array([each.domain.grid.nodes for each in today])
    return found and EulerErrors(np.array(points[:-1]), shocks, *found)


def stacked(periods: Sequence[EulerErrors]) -> EulerErrors:
    """Returns the periods' errors as one, with a leading axis for the period."""
    return EulerErrors(*map(np.stack, zip(*(each.arrays() for each in periods), strict=True)))


def choices_of(policy: Policy, x: Floats, y: Floats, z: Floats) -> Period:
    """Returns the period at desired choices y.

    A choice past the budget is cut back only after a global search, which means it as a corner.
    """
    return (policy.model.affordable if policy.is_searched else policy.model.period)(x, y, z)


@np.errstate(all="ignore")
def pointwise_errors(
    policy: Policy, x: Floats, today: Period, W: Floats
) -> tuple[Floats, Floats, Bools]:
    """Returns the Euler error, the controls' error, and whether a point is rightly constrained.

    W is the expected marginal value at today's choices.
    """
    # Exact where marginal utility is a power of c, and right to first order elsewhere.
    curvature = np.where(today.risk_aversion == 0, 1.0, today.risk_aversion)
    error = np.abs(np.expm1(-np.log(np.maximum(W / today.marginal_cost, 0)) / curvature))
    zero_consumption = today.consumption == 0
    at_bound = today.next_state <= today.lower
    constrained = at_bound & ((today.marginal_cost >= W) | zero_consumption)
    if policy.is_searched:  # at c = 0 or a bliss point, the Euler equation measures nothing
        is_defined = np.isfinite(error) & (today.risk_aversion < _SATIATED)
        zero_consumption |= today.is_at_zero_consumption(x)
        constrained |= zero_consumption | ((today.consumption >= 0) & ~is_defined)
    static_error = np.where(zero_consumption, 0.0, today.static_error)
    return np.where(constrained, 0.0, error), static_error, constrained


def free_errors(policy: Policy, x: Floats, today: Period, W: Floats) -> Floats:
    """Returns the Euler errors at the points that are feasible and not constrained."""
    error, _, constrained = pointwise_errors(policy, x, today, W)
    return error[~constrained & ~np.isnan(error)]


@np.errstate(all="ignore")
def _traits(today: Period, ends: Floats) -> tuple[Bools, Bools, Bools]:
    """Returns the fields `outside`, `concave` and `falling` of `EulerErrors`."""
    x_next, outside = today.next_state, is_outside(today.next_state, ends)
    noise = today.curvature_rounding
    diagonal = today.marginal_value_x * today.marginal_cost_next  # -R_xx R_x'x'
    not_concave = diagonal + today.marginal_cost_x**2 * (1 - MATERIAL) > noise**2
    rise = np.diff(x_next, prepend=-np.inf) / today.consumption
    # Where the value is concave, its slope falls; a rise means that consumption fell.
    value_rise = np.diff(today.marginal_value, prepend=np.inf) / today.marginal_value
    saves_less = (rise < -MATERIAL) & (today.marginal_cost_x < 0)
    falling = saves_less | ((value_rise > MATERIAL) & ~not_concave)
    return outside, ~(not_concave | (today.marginal_cost_next < -noise)), falling


def points_between(space: Space, most: int) -> Floats:
    """Returns test points between the nodes, equally many in each cell.

    If `most` is fewer than the cells, there is one point in each of an even spread of them.
    """
    edges = cell_edges(space)
    cells, most = len(edges) - 1, min(max(most, _FEWEST_POINTS), _MOST_POINTS)
    each = max(min(math.ceil(_WANTED_POINTS / cells), most // cells), 1)
    chosen = np.linspace(0, cells - 1, min(cells, most)).round().astype(int)
    shares = (np.arange(each) + 0.5) / each
    return np.ravel(edges[chosen, None] + np.diff(edges)[chosen, None] * shares)


def _between_shock_nodes(problem: Problem) -> Floats:
    """Returns the shock's values (m, d) at the middle of each cell of its lattice."""
    lattice = problem.domain.grid.lattice
    assert lattice
    middles = [(z[1:] + z[:-1]) / 2 if len(z) > 1 else z for z in lattice.axes]
    return lattice.origin + tensor_points(middles) @ lattice.rotation
