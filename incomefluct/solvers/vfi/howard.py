"""Howard's step on a grid: V <- R + β P V[choice], with the choices held as the last search left them.

It costs no search, and moves V towards the value of the latest policy. Arrays are (nodes, shocks),
and B is β P.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core.expectation import expect
from incomefluct.core.value import ROUNDING
from incomefluct.jit import kernel
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import LinearSystem, empty_expectations, empty_system, solve_system
from incomefluct.solvers.vfi.search import Best, Nodes

_FORGETFUL = 0.5  # a policy's mean slope
_STEPS = 2
_REDUCTION = 0.1  # of the residual, by sweeps
_MOST_SWEEPS = 100


def howard_step(B: Floats, best: Best, V: Floats, W: Floats) -> Floats:
    """Returns the least and the most change (2, shocks) that one step makes in V, in place."""
    expect(B, V.T, out=W.T)
    _add_return(best.flow, best.choice, W, V, ends := np.empty((2, len(B))))
    return ends


@kernel
def _add_return(R: Floats, choice: Nodes, W: Floats, V: Floats, ends: Floats) -> float:
    for j in range(V.shape[1]):
        ends[0, j], ends[1, j] = math.inf, -math.inf
    for i in range(V.shape[0]):
        for j in range(V.shape[1]):
            value = R[i, j] + W[choice[i, j], j]
            if value > -math.inf:  # only a new search can say that no choice is viable
                change, V[i, j] = value - V[i, j], value
                ends[0, j], ends[1, j] = min(ends[0, j], change), max(ends[1, j], change)
    return 0.0


class Held(NamedTuple):
    """The policy, which does not swing between choices that only rounding tells apart."""

    choice: Nodes
    flow: Floats


@kernel
def update(y: Floats, W: Floats, old: Held, new: Best, V: Floats, r: Floats, out: Floats) -> float:
    """V becomes the searched value, and r its change. A choice is held until truly beaten.

    `out` gets the least and the most change; the largest as a share of consumption; the least
    stake; and the largest move in a choice, as a share of consumption. NaN if a value is not a
    number, and otherwise the count of nodes newly ruined.
    """
    least, most, share, consumption_unit, move, ruined = (
        math.inf,
        -math.inf,
        0.0,
        math.inf,
        0.0,
        0.0,
    )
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
                consumption_unit = min(consumption_unit, new.consumption_unit[i, j])
                if abs(change) - noise > share * new.consumption_unit[i, j]:
                    share = (abs(change) - noise) / new.consumption_unit[i, j]
            else:
                ruined += math.nan if not value < math.inf else value != V[i, j]
                change = 0.0
            V[i, j], r[i, j] = value, change
    out[0], out[1], out[2], out[3], out[4] = least, most, share, consumption_unit, move
    return ruined


class Evaluation:
    """Moves V most of the way to the policy's own value.

    If the policy soon forgets the state, a few of Howard's steps leave a change that depends on
    the shock alone, which is summed over all time at once. If not, sweeps solve for the change d
    that is left after a search's change r: d = r + B d[choice].
    """

    def __init__(self, B: Floats, V: Floats) -> None:
        self.B, self.V, self._impatience = B, V, 1 - B[0].sum()

    def __call__(self, best: Best, r: Floats, work: Floats) -> None:
        B, V = self.B, self.V
        if (best.choice[-1] - best.choice[0]).max() > _FORGETFUL * len(V):
            self._sweep(best, r)
            return
        for _ in range(_STEPS):
            ends = howard_step(B, best, V, work)
        V += np.linalg.solve(np.eye(len(B)) - B, B @ np.clip(0.0, *ends))

    @cached_property
    def _room(self) -> tuple[LinearSystem, Floats, Floats, History]:
        system = empty_system(self.B, len(self.V))
        system.far[:] = 0.0
        return system, np.empty(self.V.size), empty_expectations(system), history(self.V.size)

    def _sweep(self, best: Best, r: Floats) -> None:
        (system, d, e, past), V = self._room, self.V
        size = system.scale
        size[:] = best.consumption_unit + self._impatience * np.abs(
            V
        )  # values may differ by many orders
        system.cell[:], system.near[:] = best.choice, 1 / size
        if not size.max() < math.inf:  # at a node with nothing to consume
            usable = np.isfinite(size)
            size[~usable] = size.max(initial=1e-300, where=usable)
            system.near[:] = np.isfinite(V) / size
        left = (r / size).reshape(-1)
        goal = _REDUCTION * math.sqrt(left @ left)
        if math.isfinite(solve_system(system, left, d, e, past, goal, _MOST_SWEEPS)):
            V += size * (d + left).reshape(V.shape) - r
