"""Time iteration when only nodes can be chosen: the first algorithm of Perri's (2008) notes.

With MC the marginal cost of saving, the Euler equation is MC(x, x', z) = W(x', z).

1. From tomorrow's policy, find the expected marginal value W at each node x'.
2. Choose the bound if MC ≥ W there.
3. Otherwise MC - W changes sign between two nodes. Choose the one at which it is nearer to zero.
4. Go back to step 1 until the choices repeat. No node makes MC - W zero, so they may cycle.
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

Step = tuple[Floats, Ints, float]  # a policy, its choices' indices, and its estimated distance

_AROUND = np.arange(-1, 2)[:, None]  # the node below a choice, the choice, and the node above
_STRIDE_GROWTH = 1.5  # most choices move by a node or two, so the search starts near and widens
_NEWTON_STEPS, _HUGE = 4, 1e30  # enough for a nearly linear equation; a cap on an infinite step


def iterate(problem: Problem, guess: Floats, progress: Progress) -> Policy:
    """Returns the policy at which the steps repeat, with a warning if they do so in a cycle."""
    seen: dict[int, int] = {}
    steps = _steps(problem, guess)
    while True:
        y, choice, distance = next(steps)
        count, key = len(progress.distances), crc32(choice.data)
        period, seen[key] = count - seen.get(key, count), count
        if period > 1 and (notice := _check_cycle(choice, islice(steps, period), progress)):
            progress.reached(0.0)
            return Policy(problem.model, problem.domain, y, notices=(notice,))
        if progress.reached(distance):
            return Policy(problem.model, problem.domain, y)


def _steps(problem: Problem, y: Floats) -> Iterator[Step]:
    """Yields each policy after y, its choices' indices, and how far such steps would take it."""
    model, search = problem.model, NodeSearch(problem, problem.nodes, y)
    V_x = envelope(model, problem.nodes, y, problem.domain.shocks, repair=True).value.copy()
    while True:
        before, y = y, search.desired(_expected_marginal_value(problem, V_x))
        moved = np.flatnonzero(y != before)
        V = envelope(model, search.x[moved], y.flat[moved], search.z[moved])
        V_x.flat[moved] = V.value
        c, slope = V.period.consumption, V.period.consumption_next
        unit = np.where(c == 0, 0, slope / c)
        size = np.max(np.abs((y - before).flat[moved] * unit), initial=0.0)
        yield y, search.choice.astype(np.int32), float(size) / (1 - model.discount)


def step_back(problem: Problem, tomorrow: Policy) -> Policy:
    """Returns today's policy from tomorrow's, whose nodes are today's possible choices."""
    options, z = tomorrow.domain.space.nodes, tomorrow.domain.shocks
    V_x = envelope(tomorrow.model, options, tomorrow.fitted, z).value
    search = NodeSearch(problem, options, first_guess(problem, problem.nodes))
    W = _expected_marginal_value(problem, V_x)
    return Policy(problem.model, problem.domain, search.desired(W))


def _expected_marginal_value(problem: Problem, V_x: Floats) -> Floats:
    """Returns W from tomorrow's V_x, which is infinite where consumption is zero or infeasible."""
    return problem.model.discount * expect(problem.transition, np.where(V_x < np.inf, V_x, np.inf))


class NodeSearch:
    """The search for today's choices among `options`, with arrays flat over shocks and nodes.

    It keeps the marginal cost MC of each choice and of its two neighbours, so that the model is
    called only for the few choices that a new W moves.
    """

    def __init__(self, problem: Problem, options: Floats, guess: Floats) -> None:
        self.model, self.options, self.shape = problem.model, options, guess.shape
        self.row, node = np.divmod(np.arange(guess.size), guess.shape[1])
        self.x, self.z = problem.nodes[node], problem.domain.shocks[self.row, 0]
        self.at_bound = self.model.period(self.x, self.model.lower(self.x, self.z), self.z)
        self.first = np.minimum(np.searchsorted(options, self.at_bound.lower), len(options) - 1)
        nearest = np.searchsorted((options[1:] + options[:-1]) / 2, guess.ravel())
        self.choice = np.maximum(nearest, self.first)
        self.MC = self._marginal_cost(np.arange(guess.size), self.choice + _AROUND)

    def desired(self, W: Floats) -> Floats:
        """Returns the desired next state (m, n) by steps 2 and 3, given W (m, options)."""
        at, W_bound = self.at_bound, self._expected_at_bound(W)
        binds = (at.marginal_cost >= W_bound) | (at.consumption == 0)
        arriving = np.flatnonzero(binds & (self.choice > self.first))
        self._move(arriving, self.first[arriving])
        self._search(W, np.flatnonzero(~binds))
        y = np.where(binds, at.lower, self.options[self.choice])
        if self.model.structure.bound_moves:
            y[binds] = self._below_bound(binds, W_bound[binds])
        return y.reshape(self.shape)

    def _expected_at_bound(self, W: Floats) -> Floats:
        """Returns W at each point's lower bound, interpolated between the options."""
        bounds = self.at_bound.lower.reshape(self.shape)
        bounds = bounds if self.model.structure.bound_moves else bounds[:, :1]
        rows = [np.interp(bound, self.options, row) for bound, row in zip(bounds, W, strict=True)]
        return np.broadcast_to(rows, self.shape).ravel()

    def _search(self, W: Floats, points: Ints) -> None:
        """Moves each choice that a neighbour beats, by strides that grow and then by bisection."""
        direction = self._direction(W, points)
        moving = np.flatnonzero(direction != 0)
        points, direction = points[moving], direction[moving]
        low, high, stride = self.first[points], np.full(len(points), len(self.options) - 1), 1.0
        while len(points):
            k = self.choice[points]
            low, high = np.where(direction > 0, k + 1, low), np.where(direction < 0, k - 1, high)
            middle = (low + high) // 2
            self._move(points, np.clip(middle, k - int(stride), k + int(stride)))
            direction, stride = self._direction(W, points), _STRIDE_GROWTH * stride
            left = (direction != 0) & (low < high)
            points, direction, low, high = points[left], direction[left], low[left], high[left]

    def _move(self, points: Ints, k: Ints) -> None:
        """Sets the choices at `points` to k, and computes only the MC that are not known yet."""
        source = k - self.choice[points] + _AROUND + 1
        MC = self.MC[np.clip(source, 0, 2), points]
        side, new = np.nonzero((source < 0) | (source > 2))
        MC[side, new] = self._marginal_cost(points[new], k[new] + side - 1)
        self.choice[points], self.MC[:, points] = k, MC

    def _direction(self, W: Floats, points: Ints) -> Ints:
        """Returns -1, 0 or 1 at each of the points: the way to a better choice, if there is one."""
        direction = np.empty(len(points), np.int64)
        compare_neighbours(points, self.row, self.choice, self.first, self.MC, W, direction)
        return direction

    def _marginal_cost(self, points: Ints, k: Ints) -> Floats:
        """Returns MC at the points if they choose options k, or ∞ where those are infeasible."""
        x_next = self.options[np.clip(k, 0, len(self.options) - 1)]
        at = self.model.period(self.x[points], x_next, self.z[points])
        return np.where(at.consumption > 0, at.marginal_cost, np.inf)

    def _below_bound(self, binds: Bools, W_bound: Floats) -> Floats:
        """Returns the y at which MC is W at the bound, by Newton's method.

        That y lies below the bound, and carries its multiplier.
        """
        x, z, y = self.x[binds], self.z[binds], self.at_bound.lower[binds]
        for _ in range(_NEWTON_STEPS):
            at = self.model.period(x, y, z, bounded=False)
            error = (at.marginal_cost / W_bound) ** (1 / at.risk_aversion) - 1
            step = error * at.risk_aversion * at.marginal_cost / at.marginal_cost_next
            y = y - np.nan_to_num(step, posinf=_HUGE)
        return y


@kernel
def compare_neighbours(
    points: Ints, row: Ints, choice: Ints, first: Ints, MC: Floats, W: Floats, direction: Ints
) -> float:
    """Writes -1, 0 or 1 in `direction`, towards any neighbour that is nearer to where MC = W."""
    last = W.shape[1] - 1
    for i in range(len(points)):
        p = points[i]
        j, k = row[p], choice[p]
        gap, direction[i] = MC[1, p] - W[j, k], 0
        if k > first[p] and (MC[1, p] == math.inf or MC[0, p] - W[j, k - 1] + gap > 0):
            direction[i] = -1
        elif k < last and MC[2, p] < math.inf and MC[2, p] - W[j, k + 1] + gap < 0:
            direction[i] = 1
    return 0.0


def _check_cycle(start: Ints, steps: Iterator[Step], progress: Progress) -> Notice | None:
    """Returns a warning of a cycle between neighbouring nodes, and raises if the cycle is wider.

    It takes the steps of one more cycle, and returns None if they stay at `start` or do not lead
    back to it.
    """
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
