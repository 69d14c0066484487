"""One step of the endogenous grid method, for any model, shock and piecewise class.

At each of tomorrow's nodes x', the state x̂ that would choose it solves

    cost(x̂, x', z) = W(x', z),

in which W stays fixed, so no expectation is taken twice. The class then joins the points
x̂(x'), and today's choice at a node x is the y with x̂(y) = x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Curves, Linear
from incomefluct.arrays import Bools, Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import future
from incomefluct.models.model import Model
from incomefluct.numerics.roots import NewtonBracket
from incomefluct.solvers.egm.step import interpolated, require_rising

_LAST_STEP = 1e-8  # in relative consumption. Newton's method then leaves about its square


class Step(NamedTuple):
    desired: Floats  # (m, n), at today's nodes
    states: Floats  # x̂ at tomorrow's nodes, sorted
    unsorted: Floats  # a poor guess can make the grid turn back, but an answer may not
    sensitivity: Floats  # of W there, to tomorrow's choice at each next shock


def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    taken = step(problem, tomorrow)
    require_rising(taken.unsorted)
    return Policy(problem.model, problem.domain, taken.desired)


@np.errstate(all="ignore")
def step(problem: Problem, tomorrow: Policy, last: Step | None = None) -> Step:
    """The search for the endogenous grid starts from the `last` step's."""
    model, z, x = problem.model, problem.domain.shocks, problem.nodes
    space = tomorrow.domain.space
    choices = np.tile(space.nodes, (len(z), 1))
    ahead = future(tomorrow, problem.expectation, choices, repair=True)
    states = _balance(model, last.states if last else choices, choices, z, ahead.W, by_state=True)
    states = _completed(states, space.nodes)
    rising = np.sort(states)

    curves = space.fit(rising)
    y = np.stack([interpolated(x, row, space.nodes) for row in rising])
    if not isinstance(space, Linear) or space.rays:
        y = _inverse(curves, x, y)

    # Where the bound binds, the desired choice costs what a unit saved at the bound is worth.
    lower = model.lower(x, z)
    j, i = np.nonzero(y < lower)
    if len(j):
        threshold = curves.at(lower[j, i], j, 1)[0][:, 0]
        worth = model.period(threshold, lower[j, i], z[j, 0], bounded=False).marginal_cost
        desired = _balance(model, x[i], y[j, i], z[j, 0], worth, by_state=False)
        y[j, i] = np.fmin(desired, lower[j, i])
    return Step(y, rising, states, ahead.sensitivity)


def _completed(states: Floats, choices: Floats) -> Floats:
    """A choice that no state would make is given a place in line with its neighbours'."""
    for row in states:
        found = np.isfinite(row)
        if 2 <= found.sum() < len(row):
            row[~found] = interpolated(choices[~found], choices[found], row[found])
    return states


def _inverse(curves: Curves, x: Floats, y: Floats) -> Floats:
    """Where each row's curve equals x, by Newton's method from y."""
    rows = np.arange(len(y))[:, None]
    for _ in range(4):
        value, slope = (part[..., 0] for part in curves.at(y, rows, 1))
        y = np.where(slope > 0, y - (value - x) / slope, y)
    return y


def _balance(
    model: Model, x: Floats, x_next: Floats, z: Floats, W: Floats, by_state: bool
) -> Floats:
    """The x, or else the x', at which cost(x, x', z) = W. NaN where there is none."""
    shape = W.shape
    shocks = np.broadcast_to(z, (*shape, z.shape[-1])).reshape(W.size, -1)
    x, x_next, W = x.ravel(), x_next.ravel(), W.ravel()

    def excess(u: Floats, at: Bools) -> tuple[Floats, Floats]:
        pair = (u, x_next[at]) if by_state else (x[at], -u)
        period = model.period(*pair, shocks[at], bounded=False)
        kappa = np.where(period.risk_aversion > 0, period.risk_aversion, 1.0)
        fall = -period.marginal_cost_x if by_state else period.marginal_cost_next
        return 1 - (period.marginal_cost / W[at]) ** (1 / kappa), fall / (
            kappa * period.marginal_cost
        )

    root = _root(excess, x if by_state else -x_next, np.isinf(W)).reshape(shape)
    return root if by_state else -root


def _root(
    excess: Callable[[Floats, Bools], tuple[Floats, Floats]], start: Floats, at_edge: Bools
) -> Floats:
    """Newton's steps inside a bracket, on an excess of consumption that rises with u.

    The excess is relative, comes with its slope, and is NaN where u is too low to be feasible.
    A root that is `at_edge` leaves nothing to consume.
    """
    u, roots = start.copy(), np.full(len(start), np.nan)
    bracket = NewtonBracket.unbounded(u.shape)
    scale = max(np.abs(start).mean(), 1e-9)
    open_ = np.ones(len(u), bool)
    for attempt in range(120):
        now = u[open_]
        gap, slope = excess(now, open_)
        newton, stride = now - gap / slope, 0.01 * (scale + np.abs(now)) * 2.0 ** min(attempt, 7)
        u[open_] = bracket.step(now, gap > 0, newton, stride, open_)
        below, above = bracket.low[open_], bracket.high[open_]

        solved = (np.abs(gap) <= _LAST_STEP) & (slope > 0)
        closed = above - below <= 1e-14 * np.abs(now) + 1e-18 * scale
        edge = np.where(closed & at_edge[open_], above, np.nan)
        roots[open_] = np.where(solved, newton, edge)
        open_[open_] = ~(solved | closed)
        if not open_.any():
            break
    return roots
