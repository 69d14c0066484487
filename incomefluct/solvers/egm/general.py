"""One step of the endogenous grid method, for any model, shock and piecewise class.

With R the period's return, the Euler equation sets the marginal cost of saving equal to the
expected marginal value:

    -∂R/∂x'(x̂, x', z) = W(x', z).

1. At each of tomorrow's nodes x', find W from tomorrow's policy.
2. Solve for the state x̂ that would choose x'. W stays fixed, so no expectation is taken twice.
3. Join the points x̂(x') in the class. Today's choice at a node x is the y with x̂(y) = x.
4. Where y is below the bound, solve for the desired choice, which implies the multiplier.

This is the step of Carroll (2006), with a root in place of his closed form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Curves, Linear
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Bools, Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import future
from incomefluct.models.model import Model
from incomefluct.numerics.roots import NewtonBracket
from incomefluct.solvers.egm.rising import require_rising

_LAST_STEP = 1e-8  # in relative consumption. Newton's method then leaves about its square
_INVERSE_STEPS, _ROOT_STEPS = 4, 120  # of Newton's: from a near start, and with bisections too
_STRIDE, _DOUBLINGS = 0.01, 7  # the search for a bracket starts at this share of u, and doubles
_CLOSED, _CLOSED_AT_ZERO, _LEAST_SIZE = 1e-14, 1e-18, 1e-9  # a bracket so narrow is only rounding


class Step(NamedTuple):
    """Today's choices, with the endogenous grid from which they were found."""

    desired: Floats  # (m, n), at today's nodes
    states: Floats  # x̂ at tomorrow's nodes, sorted
    unsorted: Floats  # a poor guess can make the grid turn back, but an answer may not
    sensitivity: Floats  # of W there, to tomorrow's choice at each next shock


def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """Returns today's policy from tomorrow's, and raises if the endogenous grid turns back."""
    taken = step(problem, tomorrow)
    require_rising(taken.unsorted)
    return Policy(problem.model, problem.domain, taken.desired)


@np.errstate(all="ignore")
def step(problem: Problem, tomorrow: Policy, last: Step | None = None) -> Step:
    """Returns the step from tomorrow's policy. The search for x̂ starts from the `last` step's."""
    model, z, x = problem.model, problem.domain.shocks, problem.nodes
    space = tomorrow.domain.space
    choices = np.tile(space.nodes, (len(z), 1))
    ahead = future(tomorrow, problem.expectation, choices, repair=True)  # step 1
    start = last.states if last else choices
    states = _euler_root(model, start, choices, z, ahead.W, by_state=True)  # step 2
    _fill_missing_roots(states, space.nodes)
    rising = np.sort(states)

    curves = space.fit(rising)  # step 3
    y = interpolated(x, rising, space.nodes)
    if not isinstance(space, Linear) or space.rays:
        y = _inverse(curves, x, y)

    # Where the bound binds, the desired choice has a marginal cost equal to W at the bound.
    j, i = np.nonzero(y < (lower := model.lower(x, z)))  # step 4
    if len(j):
        threshold = curves.at(lower[j, i], j, 1)[0][:, 0]
        W = model.period(threshold, lower[j, i], z[j, 0], bounded=False).marginal_cost
        desired = _euler_root(model, x[i], y[j, i], z[j, 0], W, by_state=False)
        y[j, i] = np.fmin(desired, lower[j, i])
    return Step(y, rising, states, ahead.sensitivity)


def _fill_missing_roots(states: Floats, choices: Floats) -> None:
    """Gives each choice that no state would make a state in line with its neighbours'."""
    for row in states:
        found = np.isfinite(row)
        if 2 <= found.sum() < len(row):
            row[~found] = interpolated(choices[~found], choices[found], row[found])


def _inverse(curves: Curves, x: Floats, y: Floats) -> Floats:
    """Returns the points at which each row's curve equals x, by Newton's method from y."""
    rows = np.arange(len(y))[:, None]
    for _ in range(_INVERSE_STEPS):
        value, slope = (part[..., 0] for part in curves.at(y, rows, 1))
        y = np.where(slope > 0, y - (value - x) / slope, y)
    return y


def _euler_root(
    model: Model, x: Floats, x_next: Floats, z: Floats, W: Floats, by_state: bool
) -> Floats:
    """Returns the x, or else the x', at which the marginal cost of saving is W, or NaN if none."""
    shape = W.shape
    shocks = np.broadcast_to(z, (*shape, z.shape[-1])).reshape(W.size, -1)
    x, x_next, W = x.ravel(), x_next.ravel(), W.ravel()

    def excess(u: Floats, at: Bools) -> tuple[Floats, Floats]:
        """Returns consumption's relative excess and its slope, where the unknown u is x or -x'."""
        pair = (u, x_next[at]) if by_state else (x[at], -u)
        period = model.period(*pair, shocks[at], bounded=False)
        kappa = np.where(period.risk_aversion > 0, period.risk_aversion, 1.0)
        fall = -period.marginal_cost_x if by_state else period.marginal_cost_next
        slope = fall / (kappa * period.marginal_cost)
        return 1 - (period.marginal_cost / W[at]) ** (1 / kappa), slope

    root = _root(excess, x if by_state else -x_next, np.isinf(W)).reshape(shape)
    return root if by_state else -root


def _root(
    excess: Callable[[Floats, Bools], tuple[Floats, Floats]], start: Floats, at_edge: Bools
) -> Floats:
    """Returns the roots of an excess of consumption that rises with u, by bracketed Newton steps.

    The excess is relative, comes with its slope, and is NaN where u is too low to be feasible.
    A root that is `at_edge` leaves nothing to consume. A root that is not found is NaN.
    """
    u, roots = start.copy(), np.full(len(start), np.nan)
    bracket = NewtonBracket.unbounded(u.shape)
    size = max(np.abs(start).mean(), _LEAST_SIZE)
    open_ = np.ones(len(u), bool)
    for attempt in range(_ROOT_STEPS):
        now = u[open_]
        gap, slope = excess(now, open_)
        newton = now - gap / slope
        stride = _STRIDE * (size + np.abs(now)) * 2.0 ** min(attempt, _DOUBLINGS)
        u[open_] = bracket.step(now, gap > 0, newton, stride, open_)
        below, above = bracket.low[open_], bracket.high[open_]

        solved = (np.abs(gap) <= _LAST_STEP) & (slope > 0)
        closed = above - below <= _CLOSED * np.abs(now) + _CLOSED_AT_ZERO * size
        edge = np.where(closed & at_edge[open_], above, np.nan)
        roots[open_] = np.where(solved, newton, edge)
        open_[open_] = ~(solved | closed)
        if not open_.any():
            break
    return roots
