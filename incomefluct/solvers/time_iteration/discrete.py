"""Time iteration when only nodes can be chosen: Perri's first algorithm.

The bound is chosen if saving there costs more than it is worth. Otherwise the gap cost - W changes
sign between two nodes, and the nearer is chosen. No node makes it zero, so the choices may cycle.
"""

import math
from collections.abc import Iterator
from itertools import islice
from zlib import crc32

import numpy as np

from incomefluct.arrays import Bools, Floats, Ints
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import envelope
from incomefluct.core.expectation import expect
from incomefluct.jit import kernel
from incomefluct.notices import Notice
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress

_AROUND = np.arange(-1, 2)[:, None]


class Chooser:
    """Today's choices among `options`, flat over shocks and nodes.

    It remembers the cost of each choice and of its two neighbours, so that the model is called
    only for the few choices that a new W moves.
    """

    def __init__(self, problem: Problem, options: Floats, guess: Floats) -> None:
        self.model, self.options, self.shape = problem.model, options, guess.shape
        self.row, node = np.divmod(np.arange(guess.size), guess.shape[1])
        self.x, self.z = problem.nodes[node], problem.domain.shocks[self.row, 0]
        self.at_bound = self.model.period(self.x, self.model.lower(self.x, self.z), self.z)
        self.first = np.minimum(np.searchsorted(options, self.at_bound.lower), len(options) - 1)
        nearest = np.searchsorted((options[1:] + options[:-1]) / 2, guess.ravel())
        self.choice = np.maximum(nearest, self.first)
        self.costs = self._cost(np.arange(guess.size), self.choice + _AROUND)

    def desired(self, W: Floats) -> Floats:
        """y (m, n), given W (m, options)."""
        at = self.at_bound
        worth = self._worth_at_bound(W)
        binds = (at.marginal_cost >= worth) | (at.consumption == 0)
        arriving = np.flatnonzero(binds & (self.choice > self.first))
        self._move(arriving, self.first[arriving])
        self._settle(W, np.flatnonzero(~binds))
        y = np.where(binds, at.lower, self.options[self.choice])
        if self.model.structure.bound_moves:
            y[binds] = self._below_bound(binds, worth[binds])
        return y.reshape(self.shape)

    def _worth_at_bound(self, W: Floats) -> Floats:
        bounds = self.at_bound.lower.reshape(self.shape)
        bounds = bounds if self.model.structure.bound_moves else bounds[:, :1]
        worth = [np.interp(bound, self.options, row) for bound, row in zip(bounds, W, strict=True)]
        return np.broadcast_to(worth, self.shape).ravel()

    def _settle(self, W: Floats, points: Ints) -> None:
        """Moves each choice that a neighbour beats, by strides that grow and then halve."""
        way = self._way(W, points)
        moving = np.flatnonzero(way != 0)
        points, way = points[moving], way[moving]
        low, high, stride = self.first[points], np.full(len(points), len(self.options) - 1), 1.0
        while len(points):
            k = self.choice[points]
            low, high = np.where(way > 0, k + 1, low), np.where(way < 0, k - 1, high)
            middle = (low + high) // 2
            self._move(points, np.clip(middle, k - int(stride), k + int(stride)))
            way, stride = self._way(W, points), 1.5 * stride
            left = (way != 0) & (low < high)
            points, way, low, high = points[left], way[left], low[left], high[left]

    def _move(self, points: Ints, k: Ints) -> None:
        """Costs that are known already slide along, and only the rest are worked out."""
        source = k - self.choice[points] + _AROUND + 1
        costs = self.costs[np.clip(source, 0, 2), points]
        side, new = np.nonzero((source < 0) | (source > 2))
        costs[side, new] = self._cost(points[new], k[new] + side - 1)
        self.choice[points], self.costs[:, points] = k, costs

    def _way(self, W: Floats, points: Ints) -> Ints:
        way = np.empty(len(points), np.int64)
        compare_neighbours(points, self.row, self.choice, self.first, self.costs, W, way)
        return way

    def _cost(self, points: Ints, k: Ints) -> Floats:
        x_next = self.options[np.clip(k, 0, len(self.options) - 1)]
        at = self.model.period(self.x[points], x_next, self.z[points])
        return np.where(at.consumption > 0, at.marginal_cost, np.inf)

    def _below_bound(self, binds: Bools, worth: Floats) -> Floats:
        """The y whose cost is `worth`, which carries the multiplier, by Newton's steps."""
        x, z, y = self.x[binds], self.z[binds], self.at_bound.lower[binds]
        for _ in range(4):
            at = self.model.period(x, y, z, bounded=False)
            error = (at.marginal_cost / worth) ** (1 / at.risk_aversion) - 1
            y = y - np.nan_to_num(
                error * at.risk_aversion * at.marginal_cost / at.marginal_cost_next, posinf=1e30
            )
        return y


@kernel
def compare_neighbours(
    points: Ints, row: Ints, choice: Ints, first: Ints, costs: Floats, W: Floats, way: Ints
) -> float:
    """-1, 0 or 1 in `way`: towards the neighbour that is nearer to where cost = W."""
    last = W.shape[1] - 1
    for i in range(len(points)):
        p = points[i]
        j, k = row[p], choice[p]
        gap, way[i] = costs[1, p] - W[j, k], 0
        if k > first[p] and (costs[1, p] == math.inf or costs[0, p] - W[j, k - 1] + gap > 0):
            way[i] = -1
        elif k < last and costs[2, p] < math.inf and costs[2, p] - W[j, k + 1] + gap < 0:
            way[i] = 1
    return 0.0


def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """One period of a life. Its choices are tomorrow's nodes."""
    options, z = tomorrow.domain.space.nodes, tomorrow.domain.shocks
    value = envelope(tomorrow.model, options, tomorrow.fitted, z).value
    chooser = Chooser(problem, options, first_guess(problem, problem.nodes))
    return Policy(problem.model, problem.domain, chooser.desired(_discounted(problem, value)))


def iterate(problem: Problem, guess: Floats, progress: Progress) -> Policy:
    """Until the policy repeats: at once, or after a cycle."""
    seen: dict[int, int] = {}
    steps = _steps(problem, guess)
    while True:
        y, choice, distance = next(steps)
        count, key = len(progress.distances), crc32(choice.data)
        period, seen[key] = count - seen.get(key, count), count
        if period > 1 and (notice := _cycle(choice, islice(steps, period), progress)):
            progress.reached(0.0)
            return Policy(problem.model, problem.domain, y, notices=(notice,))
        if progress.reached(distance):
            return Policy(problem.model, problem.domain, y)


def _steps(problem: Problem, guess: Floats) -> Iterator[tuple[Floats, Ints, float]]:
    """Each policy, its choices' numbers, and how far it would go if such steps were kept up."""
    model, chooser = problem.model, Chooser(problem, problem.nodes, guess)
    y = guess
    V = envelope(model, problem.nodes, y, problem.domain.shocks, repair=True)
    value = V.value.copy()
    while True:
        before, y = y, chooser.desired(_discounted(problem, value))
        moved = np.flatnonzero(y != before)
        V = envelope(model, chooser.x[moved], y.flat[moved], chooser.z[moved])
        value.flat[moved] = V.value
        unit = np.where(
            V.period.consumption == 0, 0, V.period.consumption_next / V.period.consumption
        )
        size = np.max(np.abs((y - before).flat[moved] * unit), initial=0.0)
        yield y, chooser.choice.astype(np.int32), float(size) / (1 - model.discount)


def _discounted(problem: Problem, value: Floats) -> Floats:
    """W from tomorrow's V_x. A state with nothing to consume is worth any price to avoid."""
    return problem.model.discount * expect(
        problem.transition, np.where(value < np.inf, value, np.inf)
    )


def _cycle(
    start: Ints, steps: Iterator[tuple[Floats, Ints, float]], progress: Progress
) -> Notice | None:
    """Goes round once more. None if that does not lead back to the start after all."""
    low = high = choice = start
    for _, choice, _ in steps:
        low, high = np.minimum(low, choice), np.maximum(high, choice)
    if np.any(choice != start) or np.all(low == high):
        return None
    if (width := int(np.max(high - low))) > 1:
        raise progress.failure(
            f"Its choices cycle among nodes up to {width} apart. Use `vfi` on this class, or a "
            "continuous class."
        )
    return Notice(
        "policy_cycles",
        f"{np.count_nonzero(high - low):,} of the {start.size:,} choices cycle between two "
        "neighbouring nodes, and one of the two is reported. Use `vfi` for the best of them.",
    )
