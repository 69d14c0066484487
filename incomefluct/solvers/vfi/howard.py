"""What discrete iteration does between searches. Arrays are (nodes, shocks), and B is β P.

When a search has changed V by r, following its policy for ever would change V by d, where

    d[i, j] = r[i, j] + Σ_k B[j, k] d[choice[i, j], k].
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import kernel
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import Lookahead, empty_lookahead, expectations, solve_system
from incomefluct.optimality.value import ROUNDING
from incomefluct.solvers.vfi.search import Best, Nodes

_FORGETFUL = 0.5  # a policy's mean slope
_STEPS = 2
_REDUCTION = 0.1  # of the residual, by sweeps
_MOST_SWEEPS = 100


class Held(NamedTuple):
    """The policy, which does not swing between choices that only rounding tells apart."""

    choice: Nodes
    flow: Floats


def expect(B: Floats, V: Floats, W: Floats) -> None:
    """W = B V, in which -∞ counts only where it can happen."""
    np.matmul(V, B.T, out=W)
    if not math.isfinite(W.sum()):
        ruined = np.isneginf(V)
        W[:] = np.where(ruined @ B.T > 0, -np.inf, np.where(ruined, 0.0, V) @ B.T)


@kernel
def update(y: Floats, W: Floats, old: Held, new: Best, V: Floats, r: Floats, out: Floats) -> float:
    """V becomes the searched value, and r its change. A choice is held until truly beaten.

    `out` gets the least and the most change; the largest as a share of consumption; the least
    stake; and the largest move in a choice, as a share of consumption. NaN if a value is not a
    number, and otherwise the count of nodes newly ruined.
    """
    least, most, share, stake, move, ruined = math.inf, -math.inf, 0.0, math.inf, 0.0, 0.0
    for i in range(V.shape[0]):
        for j in range(V.shape[1]):
            node, before = new.choice[i, j], old.choice[i, j]
            value = new.flow[i, j] + W[node, j]
            noise = ROUNDING * (abs(new.flow[i, j]) + abs(W[node, j]))
            if not (value > -math.inf and value - (old.flow[i, j] + W[before, j]) <= noise / 8):
                old.choice[i, j], old.flow[i, j] = node, new.flow[i, j]
                if value > -math.inf and node != before:
                    move = max(move, abs(y[node] - y[before]) / new.consumption[i, j])
            change = value - V[i, j]
            if math.isfinite(change):
                least, most = min(least, change), max(most, change)
                stake = min(stake, new.stake[i, j])
                if abs(change) - noise > share * new.stake[i, j]:
                    share = (abs(change) - noise) / new.stake[i, j]
            else:
                ruined += math.nan if not value < math.inf else value != V[i, j]
                change = 0.0
            V[i, j], r[i, j] = value, change
    out[0], out[1], out[2], out[3], out[4] = least, most, share, stake, move
    return ruined


@kernel
def _follow(choice: Nodes, ahead: Floats, r: Floats, V: Floats, ends: Floats) -> float:
    """Passes the change r back one more period, into V. `ends` gets its range at each shock."""
    for j in range(V.shape[1]):
        ends[0, j], ends[1, j] = math.inf, -math.inf
    for i in range(V.shape[0]):
        for j in range(V.shape[1]):
            r[i, j] = change = ahead[choice[i, j], j]
            V[i, j] += change
            ends[0, j], ends[1, j] = min(ends[0, j], change), max(ends[1, j], change)
    return 0.0


def follow(B: Floats, choice: Nodes, r: Floats, V: Floats, work: Floats) -> Floats:
    """One of Howard's steps. Returns the least and the most change (2, shocks)."""
    ends = np.empty((2, len(B)))
    _follow(choice, np.matmul(r, B.T, out=work), r, V, ends)
    return ends


class Evaluation:
    """Moves V most of the way to the policy's own value.

    If the policy soon forgets the state, a few of Howard's steps leave a change that depends on
    the shock alone, which is summed over all time at once. If not, sweeps are quicker.
    """

    def __init__(self, B: Floats, V: Floats) -> None:
        self.B, self.V, self._impatience = B, V, 1 - B[0].sum()

    def __call__(self, best: Best, r: Floats, work: Floats) -> None:
        B, V = self.B, self.V
        if (best.choice[-1] - best.choice[0]).max() > _FORGETFUL * len(V):
            self._sweep(best, r)
            return
        for _ in range(_STEPS):
            ends = follow(B, best.choice, r, V, work)
        V += np.linalg.solve(np.eye(len(B)) - B, B @ np.clip(0.0, *ends))

    @cached_property
    def _room(self) -> tuple[Lookahead, Floats, Floats, History]:
        system = empty_lookahead(self.B, len(self.V))
        system.far[:] = 0.0
        return system, np.empty(self.V.size), expectations(system), history(self.V.size)

    def _sweep(self, best: Best, r: Floats) -> None:
        (system, d, e, past), V = self._room, self.V
        size = system.scale
        size[:] = best.stake + self._impatience * np.abs(V)  # values may differ by many orders
        system.cell[:], system.near[:] = best.choice, 1 / size
        if not size.max() < math.inf:  # at a node with nothing to consume
            usable = np.isfinite(size)
            size[~usable] = size.max(initial=1e-300, where=usable)
            system.near[:] = np.isfinite(V) / size
        left = (r / size).reshape(-1)
        goal = _REDUCTION * math.sqrt(left @ left)
        if math.isfinite(solve_system(system, left, d, e, past, goal, _MOST_SWEEPS)):
            V += size * (d + left).reshape(V.shape) - r
