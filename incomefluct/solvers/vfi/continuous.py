"""Value function iteration in which the continuation value is fitted, and any x' can be chosen.

    V(x, z) = max over x' of  R(x, x', z) + W(x', z),        W = β E[V(x', z') | z]

1. Maximize: fit W, and at each node climb to the nearest peak. That changes V by r.
2. Take the steps of Howard (1960), d <- r + K d, where K d is the change in W at the chosen x'
   when V changes by d. Move V by d.
3. Test: stop once the next maximization hardly changes consumption or V.

By default step 2 solves d = r + θ K d instead. At θ = 1 that gives the policy's own value, and is
Newton's method on Bellman's equation (Puterman and Brumelle, 1979). Far from the answer a fitted
value can mislead, so the damping θ starts lower: it rises after a step that helps, and falls
after one that does not.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Pchip, Polynomial
from incomefluct.approximation.hermite import ROUNDING
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem, value
from incomefluct.core.continuation_value import (
    Continuation,
    consumption_unit,
    flow,
    lifetime_equivalent,
)
from incomefluct.core.expectation import expect
from incomefluct.models.period import Period
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED, continued
from incomefluct.solvers.shared.safeguards import StallTest
from incomefluct.solvers.vfi.maximization import maximize_between
from incomefluct.solvers.vfi.search import Search

_COARSEST, _FINE = 40, 120  # nodes: the fewest of a coarse grid, and the most that need none
_REFINEMENT = 8  # from one grid to the next
_ROUGH = 1e-3  # the distance at which a coarse grid is left
_GRADE = 1.15  # the ratio of neighbouring nodes' distances from a singularity
_GRADED, _NEARER = 8, 60.0  # the first 8 nodes get more between them, 60 in the first cell
_FIRST_PERIODS = 4.0  # plain steps that the first step stands for, from a rough guess
_STALL = 200  # steps with no gain before giving up
_UNSETTLED = "The fitted value does not settle. Try another range, or the `linear` class."


def solve(problem: Problem, steps: int | None, progress: Progress) -> Policy:
    """Returns the stationary policy, with `steps` of Howard's, or Newton's step if that is None."""
    finer = _graded_against_singularity(problem)
    last = _by_newton(finer, progress) if steps is None else _by_howard(finer, steps, progress)
    kept = np.searchsorted(finer.nodes, problem.nodes)
    V = last.V + value.lifetime_constant(finer, finer.nodes, last.at)
    fitted = problem.domain.fit_values(last.y.take(kept, axis=1))
    return Policy(problem.model, problem.domain, fitted, arrays={"value": V.take(kept, axis=1)})


def _by_howard(problem: Problem, steps: int, progress: Progress) -> "Iterate":
    """Returns the fixed point, by the numbered steps above."""
    now = _from_coarse(problem, progress) if _spreads_kinks(problem) else _from_guess(problem)
    while not np.isnan(now.V).any():  # `now` is a maximization: step 1
        V = now.howard(steps)  # step 2
        before, now = now, now.maximize(V)  # step 1 again
        if progress.reached(_distance(before, now, steps + 1)):  # step 3
            return now
    raise progress.failure(_UNSETTLED)


def _by_newton(problem: Problem, progress: Progress, goal: float | None = None) -> "Iterate":
    """Returns the fixed point, to `goal` or the tolerance, with each policy's value solved for."""
    if _spreads_kinks(problem) or len(problem.nodes) > _FINE:
        now, periods = _from_coarse(problem, progress), UNDAMPED
    else:
        now, periods = _from_guess(problem), _FIRST_PERIODS
    now, converged = continued(now, periods, StallTest(_STALL), progress, goal)
    if not converged:
        raise progress.failure(_UNSETTLED)
    return now


def step_back(ahead: Continuation) -> tuple[Floats, Floats]:
    """Returns the desired next states and their values (m, n), one period before `ahead`."""
    y = first_guess(ahead.problem, ahead.problem.nodes)
    best = maximize(ahead, value.chosen(ahead.problem, y), y)
    return best.y, best.V


def maximize(ahead: Continuation, at: Period, y: Floats, search: Search | None = None) -> "Iterate":
    """Returns the maximization against `ahead`, which climbs from the choices y that give `at`."""
    problem, model = ahead.problem, ahead.problem.model
    search = search or Search(problem, problem.nodes, ahead.space.nodes)
    y = _avoid_lower_peaks(search, ahead, at, y)
    discounted = ahead.equivalent._replace(weight=model.discount * ahead.equivalent.weight)
    model.kernel(maximize_between)(search.rewards, search.work, ahead.curves, discounted, y)
    at = value.chosen(problem, y)
    return Iterate(search, ahead, y, at, flow(model, at) + ahead.at(at.next_state))


class Iterate(NamedTuple):
    """One maximization against the continuation value `ahead`: its choices y, and their value V."""

    search: Search
    ahead: Continuation
    y: Floats
    at: Period
    V: Floats

    def maximize(self, V: Floats) -> "Iterate":
        """Returns the next maximization, with V as tomorrow's value."""
        return maximize(replace(self.ahead, V=V), self.at, self.y, self.search)

    def howard(self, steps: int) -> Floats:
        """Returns the value after that many of Howard's steps, d <- r + K d."""
        d = r = self.change
        if steps and np.isfinite(r).all():
            K = self.ahead.response(self.at.next_state)
            for _ in range(steps):
                d = r + K(d)
        return self._moved_unless_divergent(d)

    def plain(self) -> "Iterate":
        """Returns the next maximization, with none of Howard's steps before it."""
        return self.maximize(self.howard(0))

    def accelerated(self, theta: float) -> tuple["Iterate", float]:
        """Returns the maximization after d = r + θ K d is solved for, and the distance."""
        d = r = self.change
        if theta and np.isfinite(r).all():
            d = self.ahead.correction(self.at.next_state, r, self.size, theta)
        new = self.maximize(self._moved_unless_divergent(d))
        return new, _distance(self, new, 1 / (1 - theta) if theta < 1 else math.inf)

    def _moved_unless_divergent(self, d: Floats) -> Floats:
        """Returns the last value moved by d, or just V if the policy's value does not converge.

        The sign of that is a change d that points against the maximization's own change r.
        """
        r = self.change
        converges = np.isfinite(r).all() and np.sum(r * d / self.size / self.size) > 0
        return value.advanced(self.ahead.equivalent, self.V, d - r) if converges else self.V

    @property
    def change(self) -> Floats:
        """Returns r, the change that the maximization made in the value."""
        return value.residual(self.ahead.V, self.V)

    @property
    def size(self) -> Floats:
        """Returns the size of the value at each node, to which errors are relative."""
        return value.magnitude(self.V, self.at, self.ahead.problem.model.discount)

    @property
    def error(self) -> float:
        """Returns the largest error in Bellman's equation, relative to the size of the value."""
        return float(np.max(np.abs(self.change) / self.size))


def _distance(old: Iterate, new: Iterate, periods: float) -> float:
    """Returns the larger of the gaps in consumption and in value, until only rounding is left.

    The step from `old` did the work of `periods` plain ones, which says how many are still to come.
    """
    if not new.error > ROUNDING:
        return new.error
    c, before = new.at.consumption, old.at.consumption
    move = np.max(np.abs(c - before) / c, initial=0.0, where=c > 0)
    gap = np.max(np.abs(new.change) / consumption_unit(new.at))
    lag = 1 + 2 / ((1 - new.ahead.problem.model.discount) * periods)
    return float(max(lag * move, gap)) if math.isfinite(new.error) else math.inf


def _from_guess(problem: Problem) -> Iterate:
    """Returns the first maximization, against the value of the first guess.

    Near a steady state that guess is good enough to be followed for ever.
    """
    model, y = problem.model, first_guess(problem, problem.nodes)
    at = value.chosen(problem, y)
    equivalent = lifetime_equivalent(model, at)
    V = value.lifetime_value(problem, at, equivalent) if problem.steady_state else None
    if V is None:
        V = flow(model, at) / (1 - model.discount)
    return maximize(Continuation(problem, problem.domain.space, equivalent, V), at, y)


def _from_coarse(problem: Problem, progress: Progress) -> Iterate:
    """Returns the first maximization, against a shape-preserving solution on few nodes."""
    space, x = problem.domain.space, problem.nodes
    coarse = coarsened(problem, min(max(len(x) // _REFINEMENT, _COARSEST), len(x)), Pchip)
    rough = _by_newton(coarse, progress, _ROUGH)
    equivalent, y = rough.ahead.equivalent, prolonged(rough.y, coarse.nodes, x, Pchip)
    V = equivalent.value(prolonged(equivalent.level(rough.V), coarse.nodes, x, Pchip))
    ahead, at = Continuation(problem, space, equivalent, V), value.chosen(problem, y)
    return maximize(ahead, at, np.where(y < at.lower, y, at.next_state))


def _spreads_kinks(problem: Problem) -> bool:
    """Returns whether a polynomial would carry a poor first guess's kinks over the whole range."""
    return isinstance(problem.domain.space, Polynomial) and not problem.steady_state


def _avoid_lower_peaks(search: Search, ahead: Continuation, at: Period, y: Floats) -> Floats:
    """Returns y, with the best node wherever that is better, since a climb finds only one peak."""
    model = ahead.problem.model
    best = search((model.discount * expect(ahead.problem.transition, ahead.V)).T.copy())
    node = search.choices[best.choice.T]
    beaten = best.reward.T + ahead.at(node) > flow(model, at) + ahead.at(at.next_state)
    return np.ascontiguousarray(np.where(beaten, node, y))


def _graded_against_singularity(problem: Problem) -> Problem:
    """Returns the problem with a spline's nodes closing in on a state of zero consumption, if any.

    V is singular there.
    """
    model, x, z, space = problem.model, problem.nodes, problem.domain.shocks, problem.domain.space
    if isinstance(space, Polynomial) or np.all(model.period(x[0], -np.inf, z).consumption != 0):
        return problem
    gaps = x[1:_GRADED] - x[0]
    pieces = [gaps[0] * _GRADE ** np.arange(-_NEARER, 0)]
    for near, far in pairwise(gaps):
        count = math.ceil(math.log(far / near, _GRADE))
        pieces.append(np.geomspace(near, far, count + 1)[1:-1])
    nodes = np.unique(np.concatenate([x, x[0] + np.concatenate(pieces)]))
    return problem.on(problem.domain.on(replace(space, nodes=nodes)))
