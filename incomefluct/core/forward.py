"""The forward step, which takes today's distribution to tomorrow's, by Young's (2010) lottery.

1. The mass at node x[i] and shock j chooses x', which lies between nodes x[l] and x[l + 1].
2. A share (x' - x[l]) / (x[l + 1] - x[l]) of it goes to x[l + 1], and the rest to x[l]. That keeps
   the mean of x'.
3. All the mass then draws tomorrow's shock from row j of the transition matrix P.

The stationary distribution is the step's fixed point. Its equations are the transpose of those in
`numerics/sweeps.py`, and are solved in the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.numerics.krylov import History, history, minimize_residual
from incomefluct.numerics.vectors import add, clear, dot, padded, row_product, total


class Lottery(NamedTuple):
    """Mass at (i, j) goes to node cell[i, j], but for a share far[i, j] that goes to the next."""

    P: Floats  # padded
    cell: NDArray[np.int32]
    far: Floats


def lottery(nodes: Floats, x_next: Floats, P: Floats) -> Lottery:
    """Keeps the mean of `x_next` (nodes, shocks), but for what leaves the nodes' range."""
    place = np.ascontiguousarray(np.interp(x_next.T, nodes, np.arange(len(nodes))).T)
    cell = np.minimum(place, len(nodes) - 2).astype(np.int32)
    return Lottery(padded(P), cell, place - cell)


def forward_step(mass: Floats, x_next: Floats, nodes: Floats, P: Floats) -> Floats:
    """Returns tomorrow's mass (shocks, nodes), from today's mass and choices (shocks, points)."""
    return P.T @ split_between_nodes(mass, x_next, nodes)


def split_between_nodes(mass: Floats, x_next: Floats, nodes: Floats) -> Floats:
    """Returns the mass (shocks, nodes) after the lottery, and before any new shock."""
    arrived = np.zeros((len(nodes), len(mass)))
    _push_all(lottery(nodes, x_next.T, np.eye(1)), np.ascontiguousarray(mass.T), arrived)
    return np.ascontiguousarray(arrived.T)


def stationary(
    moves: Lottery, start: Floats, tolerance: float, near: bool = False
) -> Floats | None:
    """The law (nodes, shocks) that `start` tends to, or None. It may be `near` already."""
    mass, past = start.flatten(), history(start.size)
    arrived, r = np.zeros((len(start) + 1, moves.P.shape[1])), np.empty(start.size)
    if not near:
        improve_law(moves, mass, r, arrived, past, -1.0)
    for _ in range(200):
        mass = np.maximum(mass, 0)
        mass /= mass.sum()
        change = improve_law(moves, mass, r, arrived, past, tolerance)
        if not change > 10 * tolerance:
            return mass.reshape(start.shape) if change <= 10 * tolerance else None
    return None


@helper
def _push(moves: Lottery, i: int, j: int, mass: float, arrived: Floats) -> None:
    left, far = moves.cell[i, j], moves.far[i, j] * mass
    arrived[left, j] += mass - far
    arrived[left + 1, j] += far


@kernel
def _push_all(moves: Lottery, mass: Floats, arrived: Floats) -> float:
    for i in range(mass.shape[0]):
        for j in range(mass.shape[1]):
            _push(moves, i, j, mass[i, j], arrived)
    return 0.0


@helper
def _collect(moves: Lottery, arrived: Floats, r: Floats) -> None:
    """Draws new shocks for all that has arrived, and moves it into r."""
    n, m = moves.cell.shape
    for i in range(n):
        row_product(arrived[i], moves.P, arrived[n])
        for j in range(m):
            r[i * m + j] += arrived[n, j]
            arrived[i, j] = 0.0


@helper
def _sweep(moves: Lottery, r: Floats, d: Floats, arrived: Floats, start: int, step: int) -> None:
    """Settles each node's residual mass into d, and sends it on."""
    n, m = moves.cell.shape
    for visited in range(n):
        i = start + step * visited
        row_product(arrived[i], moves.P, arrived[n])
        for j in range(m):
            at, above = i * m + j, i - moves.cell[i, j]
            mass = settled = r[at] + arrived[n, j]
            if 0 <= above <= 1:  # settle what would come straight back too
                stays = moves.P[j, j] * (moves.far[i, j] if above else 1 - moves.far[i, j])
                settled = mass / (1 - stays) if stays < 0.999 else mass
            d[at], r[at], arrived[i, j] = d[at] + settled, mass - settled, 0.0
            _push(moves, i, j, settled, arrived)


@helper
def _settle(moves: Lottery, r: Floats, d: Floats, arrived: Floats) -> None:
    """From d = 0, one sweep each way. Leaves in r what is still moving."""
    clear(d)
    _sweep(moves, r, d, arrived, 0, 1)
    _sweep(moves, r, d, arrived, len(moves.cell) - 1, -1)
    _collect(moves, arrived, r)


@kernel
def improve_law(
    moves: Lottery, mass: Floats, r: Floats, arrived: Floats, past: History, goal: float
) -> float:
    """One cycle of conjugate residuals. Returns how much a period would change the mass given.

    A negative goal only spreads the mass along the paths that it takes. The search needs that
    first: from nodes that are never returned to, sweeps find no direction.
    """
    n, m = moves.cell.shape
    if goal < 0:
        _settle(moves, mass, r, arrived)
        add(mass, 1.0, r)
        return math.inf
    for i in range(n):
        for j in range(m):
            r[i * m + j] = -mass[i * m + j]
            _push(moves, i, j, mass[i * m + j], arrived)
    _collect(moves, arrived, r)
    first = left = math.sqrt(dot(r, r))
    for k in range(len(past.images)):
        if not left > goal or first <= 10 * goal:
            break
        direction, image = past.directions[k], past.images[k]
        for at in range(n * m):
            image[at] = r[at]
        _settle(moves, image, direction, arrived)
        added = total(direction)  # taken back in proportion, or no mass at all would be a solution
        for at in range(n * m):  # the direction settles r, but for what the sweeps left over
            image[at] = (1 + added) * r[at] - image[at]
            direction[at] -= added * mass[at]
        left = minimize_residual(past, k, mass, r)
    return first
