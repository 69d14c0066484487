"""The best node to choose, at each node i and shock j: the l with the most R(i, l, j) + W[l, j].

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

_TRIALS_AT_ONCE = 500_000


class Best(NamedTuple):
    """Each is (nodes, shocks). Where every choice is ruinous, the lowest allowed is taken."""

    choice: Nodes
    flow: Floats  # R
    consumption: Floats
    consumption_unit: Floats  # c ∂U/∂c
    below: Floats  # R at the nodes on each side of the choice; ∞ if it is not known
    above: Floats


class Search:
    def __init__(self, problem: Problem, x: Floats, choices: Floats) -> None:
        self.model, self.choices, self.shape = problem.model, choices, shape_of(problem, choices)
        self.rewards, self.work = rewards(problem, x), problem.model.workspace()
        lower = self.rewards.lower
        if np.all(lower == lower[0]):  # then one row will do
            lower = lower[:1]
        self.first = np.empty(self.rewards.lower.shape, np.int32)
        self.first[:] = np.searchsorted(choices, lower - ROUNDING * np.abs(lower))
        shape = len(x), len(self.rewards.z)
        self.best = Best(np.zeros(shape, np.int32), *np.zeros((5, *shape)))
        self.best.above[:] = np.inf
        self._roof, self._tried = np.empty((len(choices), shape[1])), np.empty(len(choices))
        self._corners = np.empty(len(choices), np.int32)

    def __call__(self, W: Floats) -> Best:
        """Each call brings the same arrays up to date."""
        if self.shape.concave:
            concave_envelope(self.choices, W, self._corners, self._roof)
            arrays = self.choices, W, self._roof, self.first, self._tried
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
        """For states that are the choices too: the search on some, whose findings this keeps."""
        part, r = copy(self), self.rewards
        part.choices, part._roof = self.choices[rows], self._roof[rows]
        part.rewards = r._replace(x=r.x[rows], lower=r.lower[rows], cash=r.cash[rows])
        part.first = np.maximum(self.first[rows] - np.int32(rows.start), 0)
        part.best = best = Best._make(field[rows] for field in self.best)
        np.clip(best.choice - rows.start, 0, len(part.choices) - 1, out=best.choice)
        yield part
        best.above[(best.choice == 0) | (best.choice == len(part.choices) - 1)] = np.inf
        best.choice[:] += rows.start

    def _divide(self, W: Floats) -> None:
        """Each choice lies between those at a lower and a higher node, so halve the gaps."""
        n, choice = len(self.first), self.best.choice
        self._scan(W, np.array([0, n - 1]))
        for stride in 2 ** np.arange(n.bit_length())[::-1]:
            rows = np.arange(stride, n - 1, 2 * stride)
            self._scan(W, rows, choice[rows - stride], choice[np.minimum(rows + stride, n - 1)])

    def _scan(self, W: Floats, rows: Ints, low: Nodes | int = 0, high: Nodes | None = None) -> None:
        low = np.maximum(self.first[rows], low)
        high = np.full_like(low, len(W) - 1) if high is None else high
        arrays = self.choices, W, rows, low, high
        self.model.kernel(scan)(self.rewards, self.work, *arrays, self.best)


@helper
def _record(best: Best, i: int, j: int, node: int, R: float, c: float, u_c: float) -> None:
    best.choice[i, j], best.flow[i, j], best.consumption[i, j] = node, R, c
    best.consumption_unit[i, j] = c * u_c if c > 0 else math.inf


@kernel
def concave_envelope(y: Floats, W: Floats, corners: Nodes, roof: Floats) -> float:
    """The least concave function above each column of W, or ∞ where W is -∞."""
    for j in range(W.shape[1]):
        count = 0
        for node in range(len(y)):
            roof[node, j] = W[node, j] if W[node, j] > -math.inf else math.inf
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
                roof[node, j] = W[a, j] + (W[b, j] - W[a, j]) * (y[node] - y[a]) / (y[b] - y[a])
    return 0.0


@helper
def _stands(best: Best, i: int, j: int, W: Floats, roof: Floats) -> bool:
    """Whether the last search's choice is still the best, from the returns that it found."""
    node = best.choice[i, j]
    value = best.flow[i, j] + W[node, j]
    below = best.below[i, j] + roof[max(node - 1, 0), j]
    return below < value and best.above[i, j] + roof[min(node + 1, len(W) - 1), j] < value


@kernel
def climb(
    r: Rewards, w: Work, y: Floats, W: Floats, roof: Floats, first: Nodes, tried: Floats, best: Best
) -> float:
    """For R concave in the choice. It starts from the choice at the node below, and goes each way
    until R + roof, which is concave and never below R + W, has fallen under the best so far.
    """
    for i in range(len(r.x)):
        for j in range(len(r.z)):
            if _stands(best, i, j, W, roof):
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
                    tried[node], bound = R, R + roof[node, j] if -math.inf < R else R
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
