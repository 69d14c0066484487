"""The two steps of value function iteration on a grid: maximization, and that of Howard (1960).

1. Maximize: V <- max of R + B V[choice], over the choices.
2. Howard's step: V <- R + B V[choice], with the choices that the last search made. It needs
   no search, and moves V towards the value of the latest policy.

Arrays are (nodes, shocks), and B is β P.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.hermite import ROUNDING
from incomefluct.arrays import Floats
from incomefluct.core.expectation import expect
from incomefluct.jit import kernel
from incomefluct.numerics.krylov import History, history
from incomefluct.numerics.sweeps import LinearSystem, empty_expectations, empty_system, solve_system
from incomefluct.solvers.vfi.search import Best, Nodes, Search

_STEEP = 0.5  # a policy with a higher mean slope forgets the state too slowly for a few steps
_STEPS = 2  # of Howard's, which then leave a change that depends on the shock alone
_REDUCTION, _MOST_SWEEPS = 0.1, 100  # a rough solve will do, since the policy will change again
_TIE, _TINY = 8, 1e-300  # a gain under 1/8 of rounding is a tie; a size that can be divided by


class GridValue:
    """A value V on the nodes of a search, which maximizing and Howard's steps change in place.

    `summary` and `switched` describe the last maximization, as `_update` leaves them.
    """

    def __init__(self, search: Search, V: Floats) -> None:
        self.search, self.best, self.V = search, search.best, V
        self.B = search.model.discount * search.problem.transition
        self.W, self.change, self.summary = np.empty(V.shape), np.empty(V.shape), np.empty(5)
        self.held = Held(np.zeros(V.shape, np.int32), np.full(V.shape, -np.inf))

    def maximize(self) -> None:
        """Sets V to the maximum of R + W over the choices, and records the change in V."""
        search, V, W = self.search, self.V, self.W
        expect(self.B, V.T, out=W.T)
        best = search(W)
        self.switched = _update(search.choices, W, self.held, best, V, self.change, self.summary)

    def evaluate_policy(self, steps: int | None) -> None:
        """Takes that many of Howard's steps. With None, moves V most of the way to their limit."""
        if steps is None and not self.switched:
            self._solve_for_value()
        for _ in range(steps or 0):
            self.howard_step()

    def present_value(self, flow: Floats) -> Floats:
        """Returns Σ B^t flow, for a flow that depends on the shock alone."""
        return np.linalg.solve(np.eye(len(self.B)) - self.B, flow)

    def howard_step(self) -> Floats:
        """Takes one of Howard's steps, and returns the least and the most change (2, shocks)."""
        R, choice, V, W = self.best.reward, self.best.choice, self.V, self.W
        ends = np.empty((2, len(self.B)))
        expect(self.B, V.T, out=W.T)  # W = β P V
        _apply_policy(R, choice, W, V, ends)  # V = R + W[choice]
        return ends

    def _solve_for_value(self) -> None:
        """Moves V most of the way to the policy's own value.

        If the policy soon forgets the state, a few steps leave a change that depends on the shock
        alone, which is summed over all time at once. If not, sweeps solve for the change.
        """
        if (self.best.choice[-1] - self.best.choice[0]).max() > _STEEP * len(self.V):
            self._sweep()
            return
        for _ in range(_STEPS):
            ends = self.howard_step()
        self.V += self.present_value(self.B @ np.clip(0.0, *ends))

    def _sweep(self) -> None:
        """Moves V by Gauss–Seidel sweeps on d = r + B d[choice], the change after a search's r."""
        (system, d, e, past), V = self._workspace, self.V
        size = system.scale  # each equation has its own, since values may differ by many orders
        size[:] = self.best.consumption_unit + (1 - self.B[0].sum()) * np.abs(V)
        system.cell[:], system.near[:] = self.best.choice, 1 / size
        if not size.max() < math.inf:  # at a node with nothing to consume
            usable = np.isfinite(size)
            size[~usable] = size.max(initial=_TINY, where=usable)
            system.near[:] = np.isfinite(V) / size
        left = (self.change / size).reshape(-1)
        goal = _REDUCTION * math.sqrt(left @ left)
        if math.isfinite(solve_system(system, left, d, e, past, goal, _MOST_SWEEPS)):
            V += size * (d + left).reshape(V.shape) - self.change

    @cached_property
    def _workspace(self) -> tuple[LinearSystem, Floats, Floats, History]:
        """Returns the arrays in which the sweeps work."""
        system = empty_system(self.B, len(self.V))
        system.far[:] = 0.0
        return system, np.empty(self.V.size), empty_expectations(system), history(self.V.size)


@kernel
def _apply_policy(R: Floats, choice: Nodes, W: Floats, V: Floats, ends: Floats) -> float:
    """Sets V to R + W[choice], and `ends` to the least and the most change at each shock."""
    for j in range(V.shape[1]):
        ends[0, j], ends[1, j] = math.inf, -math.inf
    for i in range(V.shape[0]):
        for j in range(V.shape[1]):
            value = R[i, j] + W[choice[i, j], j]
            if value > -math.inf:  # only a new search can say that no choice is feasible
                change, V[i, j] = value - V[i, j], value
                ends[0, j], ends[1, j] = min(ends[0, j], change), max(ends[1, j], change)
    return 0.0


class Held(NamedTuple):
    """The policy, which does not swing between choices that only rounding tells apart."""

    choice: Nodes
    reward: Floats


@kernel
def _update(y: Floats, W: Floats, old: Held, new: Best, V: Floats, r: Floats, out: Floats) -> float:
    """Sets V to the searched value and r to its change. A choice is held until truly beaten.

    Returns the count of nodes whose value switched between finite and -∞, or NaN if some value is
    NaN or +∞. `out` gets the least and the most change; the largest as a share of consumption; the
    least c ∂U/∂c; and the largest move in a choice, as a share of consumption.
    """
    least, most, share, unit, move, switched = math.inf, -math.inf, 0.0, math.inf, 0.0, 0.0
    for i in range(V.shape[0]):
        for j in range(V.shape[1]):
            node, before = new.choice[i, j], old.choice[i, j]
            value = new.reward[i, j] + W[node, j]
            noise = ROUNDING * (abs(new.reward[i, j]) + abs(W[node, j]))
            if not (
                value > -math.inf and value - (old.reward[i, j] + W[before, j]) <= noise / _TIE
            ):
                old.choice[i, j], old.reward[i, j] = node, new.reward[i, j]
                if value > -math.inf and node != before:
                    move = max(move, abs(y[node] - y[before]) / new.consumption[i, j])
            change = value - V[i, j]
            if math.isfinite(change):
                least, most = min(least, change), max(most, change)
                unit = min(unit, new.consumption_unit[i, j])
                if abs(change) - noise > share * new.consumption_unit[i, j]:
                    share = (abs(change) - noise) / new.consumption_unit[i, j]
            else:
                switched += math.nan if not value < math.inf else value != V[i, j]
                change = 0.0
            V[i, j], r[i, j] = value, change
    out[0], out[1], out[2], out[3], out[4] = least, most, share, unit, move
    return switched
