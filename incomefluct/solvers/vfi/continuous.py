"""Value function iteration in which the continuation value is fitted, and any x' can be chosen.

By default each policy's value is solved for, which is Newton's method on Bellman's equation. Far
from the answer a fitted value can mislead, so that looks only so many periods ahead: more after
each step that helps, and fewer after one that does not.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Pchip, Polynomial
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.continuation_value import Continuation, consumption_unit, flow, lasting_scale
from incomefluct.core.expectation import expect
from incomefluct.core.value import (
    ROUNDING,
    advanced,
    chosen,
    lasting_constant,
    lasting_value,
    magnitude,
    residual,
)
from incomefluct.models.period import Period
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED, continued
from incomefluct.solvers.shared.safeguards import StallTest
from incomefluct.solvers.vfi.maximization import maximize_between
from incomefluct.solvers.vfi.search import Search

_COARSEST = 40  # nodes
_REFINEMENT = 8  # from one grid to the next
_ROUGH = 1e-3  # the distance at which a coarse grid is left
_GRADE = 1.15  # of neighbouring nodes' distances from a singularity
_FIRST_PERIODS = 4.0  # plain steps' worth in the first step, from a rough guess
_STALL = 200


class Iterate(NamedTuple):
    """One maximization, against the continuation value `ahead`."""

    bellman: "Bellman"
    ahead: Continuation
    y: Floats
    at: Period
    V: Floats

    def plain(self, steps: int = 0) -> "Iterate":
        """Returns the next maximization, after that many of Howard's steps."""
        d = r = self.change
        if steps and np.isfinite(r).all():
            respond = self.ahead.response(self.at.next_state)
            for _ in range(steps):
                d = r + respond(d)
        return self._after(d)

    def accelerated(self, theta: float) -> tuple["Iterate", float]:
        """Returns the maximization after the policy's value is solved for, and the distance."""
        d = r = self.change
        if theta and np.isfinite(r).all():
            d = self.ahead.correction(self.at.next_state, r, self.size, theta)
        new = self._after(d)
        return new, _distance(self, new, 1 / (1 - theta) if theta < 1 else math.inf)

    def _after(self, d: Floats) -> "Iterate":
        """Returns the maximization after the change d, unless the policy's value does not converge."""
        V, r = self.V, self.change
        if np.isfinite(r).all() and np.sum(r * d / self.size / self.size) > 0:
            V = advanced(self.ahead.scale, V, d - r)
        return self.bellman(replace(self.ahead, V=V), self.at, self.y)

    @property
    def change(self) -> Floats:
        return residual(self.ahead.V, self.V)

    @property
    def size(self) -> Floats:
        return magnitude(self.V, self.at, self.ahead.problem.model.discount)

    @property
    def error(self) -> float:
        """In Bellman's equation, relative to the size of the value."""
        return float(np.max(np.abs(self.change) / self.size))


class Bellman:
    """The maximization. It climbs from the last choice, or from the best node if that is better."""

    def __init__(self, problem: Problem, choices: Floats) -> None:
        self.problem, self.search = problem, Search(problem, problem.nodes, choices)

    def __call__(self, ahead: Continuation, start: Period, y: Floats) -> Iterate:
        problem, model, search = self.problem, self.problem.model, self.search
        W = model.discount * expect(problem.transition, ahead.V)
        best = search(W.T.copy())
        node = search.choices[best.choice.T]
        beaten = best.flow.T + ahead.at(node) > flow(model, start) + ahead.at(start.next_state)
        y = np.ascontiguousarray(np.where(beaten, node, y))
        discounted = ahead.scale._replace(weight=model.discount * ahead.scale.weight)
        model.kernel(maximize_between)(search.rewards, search.work, ahead.curves, discounted, y)
        at = chosen(problem, y)
        return Iterate(self, ahead, y, at, flow(model, at) + ahead.at(at.next_state))


def solve(problem: Problem, steps: int | None, progress: Progress) -> Policy:
    """With `steps` of Howard's after each maximization. None solves for each policy's value."""
    domain, finer = problem.domain, _graded(problem)
    last = _iterate(finer, steps, progress, None)
    kept = np.searchsorted(finer.nodes, problem.nodes)
    value = last.V + lasting_constant(finer, finer.nodes, last.at)
    fitted = domain.fit_values(last.y.take(kept, axis=1))
    return Policy(problem.model, domain, fitted, arrays={"value": value.take(kept, axis=1)})


def _graded(problem: Problem) -> Problem:
    """Where there is nothing to consume V is singular, so a spline gets nodes that close in."""
    model, x, z, space = problem.model, problem.nodes, problem.domain.shocks, problem.domain.space
    if isinstance(space, Polynomial) or np.all(model.period(x[0], -np.inf, z).consumption != 0):
        return problem
    gaps = x[1:8] - x[0]
    pieces = [gaps[0] * _GRADE ** np.arange(-60.0, 0)]
    for near, far in pairwise(gaps):
        count = math.ceil(math.log(far / near, _GRADE))
        pieces.append(np.geomspace(near, far, count + 1)[1:-1])
    nodes = np.unique(np.concatenate([x, x[0] + np.concatenate(pieces)]))
    return problem.on(problem.domain.on(replace(space, nodes=nodes)))


def _iterate(
    problem: Problem, steps: int | None, progress: Progress, goal: float | None
) -> Iterate:
    bellman = Bellman(problem, problem.nodes)
    # A polynomial would carry the kinks of a poor first guess over the whole range.
    fragile = isinstance(problem.domain.space, Polynomial) and not problem.steady_state
    if fragile or (steps is None and len(problem.nodes) > 3 * _COARSEST):
        now, periods = bellman(*_refined(problem, progress)), UNDAMPED
    else:
        now, periods = bellman(*_start(problem)), _FIRST_PERIODS
    if steps is None:
        now, converged = continued(now, periods, StallTest(_STALL), progress, goal)
        if converged:
            return now
    while steps is not None and not np.isnan(now.V).any():
        now, before = now.plain(steps), now
        if progress.reached(_distance(before, now, steps + 1), goal):
            return now
    raise progress.failure(
        "The fitted value does not settle. Try another range, or the `linear` class."
    )


def step_back(ahead: Continuation) -> tuple[Floats, Floats]:
    """The desired next states and their values (m, n), one period earlier."""
    problem = ahead.problem
    y = first_guess(problem, problem.nodes)
    best = Bellman(problem, ahead.space.nodes)(ahead, chosen(problem, y), y)
    return best.y, best.V


def _start(problem: Problem) -> tuple[Continuation, Period, Floats]:
    """Near a steady state the first guess is good enough to be followed for ever."""
    model, y = problem.model, first_guess(problem, problem.nodes)
    at = chosen(problem, y)
    scale = lasting_scale(model, at)
    V = lasting_value(problem, at, scale) if problem.steady_state else None
    if V is None:
        V = flow(model, at) / (1 - model.discount)
    return Continuation(problem, problem.domain.space, scale, V), at, y


def _refined(problem: Problem, progress: Progress) -> tuple[Continuation, Period, Floats]:
    """A start from the solution in a class that keeps its shape, on few nodes."""
    space, x = problem.domain.space, problem.nodes
    coarse = coarsened(problem, min(max(len(x) // _REFINEMENT, _COARSEST), len(x)), Pchip)
    rough = _iterate(coarse, None, progress, _ROUGH)
    scale, y = rough.ahead.scale, prolonged(rough.y, coarse.nodes, x, Pchip)
    V = scale.value(prolonged(scale.level(rough.V), coarse.nodes, x, Pchip))
    at = chosen(problem, y)
    return Continuation(problem, space, scale, V), at, np.where(y < at.lower, y, at.next_state)


def _distance(old: Iterate, new: Iterate, periods: float) -> float:
    """The larger of the gaps in consumption and in value, until only rounding is left of them.

    The step from `old` did the work of `periods` plain ones, which says how many are still to come.
    """
    if not new.error > ROUNDING:
        return new.error
    c, before = new.at.consumption, old.at.consumption
    move = np.max(np.abs(c - before) / c, initial=0.0, where=c > 0)
    gap = np.max(np.abs(new.change) / consumption_unit(new.at))
    lag = 1 + 2 / ((1 - new.ahead.problem.model.discount) * periods)
    return float(max(lag * move, gap)) if math.isfinite(new.error) else math.inf
