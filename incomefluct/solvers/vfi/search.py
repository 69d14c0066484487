"""The best node to choose, at each node i and shock j: the l with the most R(i, l, j) + W[l, j].

The search takes the first of these that applies:

1. If R is concave in the choice, climb from the neighbour's choice, for as long as the concave
   envelope of W, here `hull`, allows a better one.
2. If the policy is monotone, divide and conquer, as in Gordon and Qiu (2018).
3. Try every choice.

Every search is exact. W need not be concave, and on a grid it seldom quite is.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats, Ints
from incomefluct.core import Problem
from incomefluct.jit import helper, kernel
from incomefluct.models.controls import Work
from incomefluct.models.primitives import ROUNDING
from incomefluct.solvers.vfi.reward import Rewards, reward, rewards, shape_of

Nodes = NDArray[np.int32]

_TRIALS_AT_ONCE = 500_000  # in one call of a kernel, which Ctrl-C cannot stop


class Best(NamedTuple):
    """The best choices and what follows from them, each (nodes, shocks).

    Where every choice has a value of -∞, the lowest allowed is taken.
    """

    choice: Nodes
    reward: Floats  # R
    consumption: Floats
    consumption_unit: Floats  # c ∂U/∂c
    below: Floats  # R at the nodes on each side of the choice; ∞ if it is not known
    above: Floats


class Search:
    """The search among `choices` at the states x. It keeps its arrays from one call to the next."""

    def __init__(self, problem: Problem, x: Floats, choices: Floats) -> None:
        self.problem, self.model = problem, problem.model
        self.choices, self.shape = choices, shape_of(problem, choices)
        self.rewards, self.work = rewards(problem, x), problem.model.workspace()
        lower = self.rewards.lower
        if np.all(lower == lower[0]):  # then one row will do
            lower = lower[:1]
        self.first = np.empty(self.rewards.lower.shape, np.int32)
        self.first[:] = np.searchsorted(choices, lower - ROUNDING * np.abs(lower))
        shape = len(x), len(self.rewards.z)
        self.best = Best(np.zeros(shape, np.int32), *np.zeros((5, *shape)))
        self.best.above[:] = np.inf
        self._hull, self._tried = np.empty((len(choices), shape[1])), np.empty(len(choices))
        self._corners = np.empty(len(choices), np.int32)

    def __call__(self, W: Floats) -> Best:
        """Returns the best choices given W (choices, shocks), in the same arrays at every call."""
        if self.shape.concave:
            concave_envelope(self.choices, W, self._corners, self._hull)
            arrays = self.choices, W, self._hull, self.first, self._tried
            self.model.kernel(climb)(self.rewards, self.work, *arrays, self.best)
        elif self.shape.monotone and np.isfinite(W).all():
            self._divide(W)
        else:
            n = len(self.first)
            for rows in np.array_split(np.arange(n), 1 + n * W.size // _TRIALS_AT_ONCE):
                self._scan(W, rows)
        return self.best

    @contextmanager
    def within(self, rows: slice) -> Iterator["Search"]:
        """Yields the search on some `rows` alone, and keeps its results.

        The states must be the choices too.
        """
        part, r = copy(self), self.rewards
        part.choices, part._hull = self.choices[rows], self._hull[rows]
        part.rewards = r._replace(x=r.x[rows], lower=r.lower[rows], cash=r.cash[rows])
        part.first = np.maximum(self.first[rows] - np.int32(rows.start), 0)
        part.best = best = Best._make(field[rows] for field in self.best)
        np.clip(best.choice - rows.start, 0, len(part.choices) - 1, out=best.choice)
        yield part
        best.above[(best.choice == 0) | (best.choice == len(part.choices) - 1)] = np.inf
        best.choice[:] += rows.start

    def _divide(self, W: Floats) -> None:
        """Searches by halving: a monotone choice lies between those at nodes on either side."""
        n, choice = len(self.first), self.best.choice
        self._scan(W, np.array([0, n - 1]))
        for stride in 2 ** np.arange(n.bit_length())[::-1]:
            rows = np.arange(stride, n - 1, 2 * stride)
            self._scan(W, rows, choice[rows - stride], choice[np.minimum(rows + stride, n - 1)])

    def _scan(self, W: Floats, rows: Ints, low: Nodes | int = 0, high: Nodes | None = None) -> None:
        """Tries every allowed choice from `low` to `high`, at the nodes in `rows`."""
        low = np.maximum(self.first[rows], low)
        high = np.full_like(low, len(W) - 1) if high is None else high
        arrays = self.choices, W, rows, low, high
        self.model.kernel(scan)(self.rewards, self.work, *arrays, self.best)


@helper
def _record(best: Best, i: int, j: int, node: int, R: float, c: float, u_c: float) -> None:
    """Records `node` as the best choice at node i and shock j."""
    best.choice[i, j], best.reward[i, j], best.consumption[i, j] = node, R, c
    best.consumption_unit[i, j] = c * u_c if c > 0 else math.inf


@kernel
def concave_envelope(y: Floats, W: Floats, corners: Nodes, hull: Floats) -> float:
    """Fills `hull` with the least concave function above each column of W.

    It is ∞ outside the span of the nodes at which W is finite.
    """
    for j in range(W.shape[1]):
        count = 0
        for node in range(len(y)):
            hull[node, j] = W[node, j] if W[node, j] > -math.inf else math.inf
            if W[node, j] > -math.inf:
                while count > 1:
                    a, b = corners[count - 2], corners[count - 1]
                    rise, onward = W[b, j] - W[a, j], W[node, j] - W[b, j]
                    if rise * (y[node] - y[b]) >= onward * (y[b] - y[a]):
                        break
                    count -= 1
                corners[count] = node
                count += 1
        for k in range(1, count):
            a, b = corners[k - 1], corners[k]
            for node in range(a + 1, b):
                hull[node, j] = W[a, j] + (W[b, j] - W[a, j]) * (y[node] - y[a]) / (y[b] - y[a])
    return 0.0


@helper
def _is_still_best(best: Best, i: int, j: int, W: Floats, hull: Floats) -> bool:
    """Returns whether the last search's choice is still the best, by the returns it found."""
    node = best.choice[i, j]
    value = best.reward[i, j] + W[node, j]
    below = best.below[i, j] + hull[max(node - 1, 0), j]
    return below < value and best.above[i, j] + hull[min(node + 1, len(W) - 1), j] < value


@kernel
def climb(
    r: Rewards, w: Work, y: Floats, W: Floats, hull: Floats, first: Nodes, tried: Floats, best: Best
) -> float:
    """Fills `best`, for an R that is concave in the choice.

    It starts from the choice at the node below, and goes each way until R + hull, which is concave
    and never below R + W, has fallen under the best so far.
    """
    for i in range(len(r.x)):
        for j in range(len(r.z)):
            if _is_still_best(best, i, j, W, hull):
                continue
            low = first[i, j]
            start = max(best.choice[i - 1, j], low) if i else low
            most, bound_at_start = -math.inf, math.inf
            _record(best, i, j, min(low, len(y) - 1), -math.inf, math.nan, 0.0)
            node, step = start, 1
            while True:
                onward = low <= node < len(y)
                if onward:
                    R, c, u_c, _ = reward(r, w, i, j, y[node])
                    if R + W[node, j] > most or (most == -math.inf and node == low):
                        most = R + W[node, j]
                        _record(best, i, j, node, R, c, u_c)
                    tried[node], bound = R, R + hull[node, j] if -math.inf < R else R
                    bound_at_start = bound if node == start else bound_at_start
                    onward = bound >= most
                if onward:
                    node += step
                elif step == 1 and bound_at_start >= most:
                    node, step = min(start, len(y)) - 1, -1
                else:
                    break
            node = best.choice[i, j]
            best.below[i, j] = tried[node - 1] if node > low else -math.inf
            best.above[i, j] = tried[node + 1] if node < len(y) - 1 else -math.inf
    return 0.0


@kernel
def scan(
    r: Rewards, w: Work, y: Floats, W: Floats, rows: Ints, low: Nodes, high: Nodes, best: Best
) -> float:
    """Tries every choice from `low` to `high`, at each of the nodes in `rows`."""
    for k in range(len(rows)):
        for j in range(len(r.z)):
            i, most = rows[k], -math.inf
            _record(best, i, j, min(low[k, j], len(y) - 1), -math.inf, math.nan, 0.0)
            for node in range(low[k, j], high[k, j] + 1):
                R, c, u_c, _ = reward(r, w, i, j, y[node])
                if R + W[node, j] > most or node == low[k, j]:
                    most = R + W[node, j]
                    _record(best, i, j, node, R, c, u_c)
    return 0.0
