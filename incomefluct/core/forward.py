"""The forward step, which takes today's distribution D to tomorrow's, by Young's (2010) lottery:

    D'(x_l, z_k) = Σ_j P[j, k] Σ_i ω_l(x'(x_i, z_j)) D(x_i, z_j).

1. The mass at node x_i and shock z_j chooses x', which lies between nodes x_l and x_{l+1}.
2. A share ω_{l+1} = (x' - x_l) / (x_{l+1} - x_l) of it goes to x_{l+1}, and the rest, ω_l, to x_l.
   That keeps the mean of x'.
3. All the mass then draws tomorrow's shock from row j of the transition matrix P.

The stationary distribution is the step's fixed point, D' = D. Its equations are the transpose of
those in `numerics/sweeps.py`, and are solved in the same way: by conjugate residuals, with
Gauss-Seidel sweeps as the preconditioner.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.numerics.krylov import History, history, minimize_residual
from incomefluct.numerics.vectors import add, clear, dot, padded, row_product, total

# The search for the fixed point gives up after so many cycles. It accepts this multiple of the
# tolerance, so that a cycle that aims at the tolerance is the last.
_MAX_CYCLES, _SLACK = 200, 10
_ABSORBING = 0.999  # if this share of a node's mass stays, 1 / (1 - share) is too large to use


class Lottery(NamedTuple):
    """The moves of the mass at each node i and shock j, and the shock's transition matrix."""

    P: Floats  # padded
    cell: NDArray[np.int32]  # (nodes, shocks): l, the node below the choice
    far: Floats  # (nodes, shocks): the share that goes to node l + 1


def forward_step(mass: Floats, x_next: Floats, nodes: Floats, P: Floats) -> Floats:
    """Returns tomorrow's mass (shocks, nodes), from today's mass and choices (shocks, points)."""
    return P.T @ split_between_nodes(mass, x_next, nodes)


def split_between_nodes(mass: Floats, x_next: Floats, nodes: Floats) -> Floats:
    """Returns the mass (shocks, nodes) after the lottery, and before any new shock."""
    arrived = np.zeros((len(nodes), len(mass)))
    _push_all(lottery(nodes, x_next.T, np.eye(1)), np.ascontiguousarray(mass.T), arrived)
    return np.ascontiguousarray(arrived.T)


def lottery(nodes: Floats, x_next: Floats, P: Floats) -> Lottery:
    """Returns the lottery between nodes whose mean is each choice `x_next` (nodes, shocks).

    A choice beyond the nodes goes wholly to the nearest end.
    """
    place = np.ascontiguousarray(np.interp(x_next.T, nodes, np.arange(len(nodes))).T)
    cell = np.minimum(place, len(nodes) - 2).astype(np.int32)
    return Lottery(padded(P), cell, place - cell)


@np.errstate(invalid="ignore")
def stationary(
    moves: Lottery, start: Floats, tolerance: float, near: bool = False
) -> Floats | None:
    """Returns the distribution (nodes, shocks) that `start` tends to, or None if none is found.

    `tolerance` is for the change over one period. `near` says that `start` is close already.
    """
    mass, past = start.flatten(), history(start.size)
    arrived, r = np.zeros((len(start) + 1, moves.P.shape[1])), np.empty(start.size)
    if not near:
        _improve_distribution(moves, mass, r, arrived, past, -1.0)  # only spreads the mass
    for _ in range(_MAX_CYCLES):
        mass = np.maximum(mass, 0)
        mass /= mass.sum()
        change = _improve_distribution(moves, mass, r, arrived, past, tolerance)
        if not change > _SLACK * tolerance:
            return mass.reshape(start.shape) if change <= _SLACK * tolerance else None
    return None


@helper
def _push(moves: Lottery, i: int, j: int, mass: float, arrived: Floats) -> None:
    """Adds the mass from node i and shock j to `arrived`, at the two nodes around its choice."""
    left, far = moves.cell[i, j], moves.far[i, j] * mass
    arrived[left, j] += mass - far
    arrived[left + 1, j] += far


@kernel
def _push_all(moves: Lottery, mass: Floats, arrived: Floats) -> float:
    """Adds all the mass (nodes, shocks) to `arrived`, at the nodes around its choices."""
    for i in range(mass.shape[0]):
        for j in range(mass.shape[1]):
            _push(moves, i, j, mass[i, j], arrived)
    return 0.0


@helper
def _collect(moves: Lottery, arrived: Floats, r: Floats) -> None:
    """Draws new shocks for all the mass in `arrived`, and moves it into r.

    The last row of `arrived` is working space.
    """
    n, m = moves.cell.shape
    for i in range(n):
        row_product(arrived[i], moves.P, arrived[n])
        for j in range(m):
            r[i * m + j] += arrived[n, j]
            arrived[i, j] = 0.0


@helper
def _sweep(moves: Lottery, r: Floats, d: Floats, arrived: Floats, start: int, step: int) -> None:
    """Makes one Gauss-Seidel sweep over the nodes, from `start` in the direction `step`.

    Each node's residual mass r is added to the correction d, and then sent on by the lottery.
    """
    n, m = moves.cell.shape
    for visited in range(n):
        i = start + step * visited
        row_product(arrived[i], moves.P, arrived[n])
        for j in range(m):
            at, above = i * m + j, i - moves.cell[i, j]
            mass = settled = r[at] + arrived[n, j]
            if 0 <= above <= 1:  # some returns to this node at once, so sum the geometric series
                stays = moves.P[j, j] * (moves.far[i, j] if above else 1 - moves.far[i, j])
                settled = mass / (1 - stays) if stays < _ABSORBING else mass
            d[at], r[at], arrived[i, j] = d[at] + settled, mass - settled, 0.0
            _push(moves, i, j, settled, arrived)


@helper
def _precondition(moves: Lottery, r: Floats, d: Floats, arrived: Floats) -> None:
    """Finds a correction d by one sweep each way from d = 0, and leaves its residual in r."""
    clear(d)
    _sweep(moves, r, d, arrived, 0, 1)
    _sweep(moves, r, d, arrived, len(moves.cell) - 1, -1)
    _collect(moves, arrived, r)


@kernel
def _improve_distribution(
    moves: Lottery, mass: Floats, r: Floats, arrived: Floats, past: History, goal: float
) -> float:
    """Returns how much one period would change `mass`, and then improves `mass` in place.

    It makes one cycle of conjugate residuals, which ends once the change is below `goal`. A
    negative goal only spreads the mass along the paths that it takes. The search needs that first:
    from nodes that are never returned to, sweeps find no direction.
    """
    n, m = moves.cell.shape
    if goal < 0:
        _precondition(moves, mass, r, arrived)
        add(mass, 1.0, r)
        return math.inf
    for i in range(n):
        for j in range(m):
            r[i * m + j] = -mass[i * m + j]
            _push(moves, i, j, mass[i * m + j], arrived)
    _collect(moves, arrived, r)
    first = left = math.sqrt(dot(r, r))
    for k in range(len(past.images)):
        if not left > goal or first <= _SLACK * goal:
            break
        direction, image = past.directions[k], past.images[k]
        for at in range(n * m):
            image[at] = r[at]
        _precondition(moves, image, direction, arrived)
        added = total(direction)  # taken back in proportion, or no mass at all would be a solution
        for at in range(n * m):  # the direction settles r, but for what the sweeps left over
            image[at] = (1 + added) * r[at] - image[at]
            direction[at] -= added * mass[at]
        left = minimize_residual(past, k, mass, r)
    return first
