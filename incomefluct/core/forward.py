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

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.numerics.krylov import History, history, minimize_residual
from incomefluct.numerics.vectors import add, clear, dot, padded, row_product, total

# The search for the fixed point gives up after so many cycles. It accepts this multiple of the
# tolerance, so that a cycle that aims at the tolerance is the last.
_MAX_CYCLES, _SLACK = 200, 10
_ABSORBING = 0.999  # if this share of a node's mass stays, 1 / (1 - share) is too large to use


class Lottery(NamedTuple):
    """Where the mass at each node i and shock j goes. Both arrays are (nodes, shocks)."""

    cell: NDArray[np.int32]  # l, the node below the choice
    share_above: Floats  # ω, the share that goes to node l + 1


def forward_step(mass: Floats, x_next: Floats, nodes: Floats, P: Floats) -> Floats:
    """Returns tomorrow's mass (shocks, nodes), from today's mass and choices (shocks, points)."""
    arrived = split_between_nodes(mass, x_next, nodes)  # steps 1 and 2
    return P.T @ arrived  # step 3


def split_between_nodes(mass: Floats, x_next: Floats, nodes: Floats) -> Floats:
    """Returns the mass (shocks, nodes) after the lottery, and before any new shock."""
    arrived = np.zeros((len(mass), len(nodes)))
    _split(np.ascontiguousarray(mass), np.ascontiguousarray(x_next), nodes, arrived)
    return arrived


@kernel
def _split(mass: Floats, x_next: Floats, nodes: Floats, arrived: Floats) -> float:
    """Adds all the mass to `arrived`, at the two nodes around each choice."""
    for j in range(mass.shape[0]):
        below = 0
        for i in range(mass.shape[1]):
            below, share_above = _place(nodes, x_next[j, i], below)
            arrived[j, below] += (1 - share_above) * mass[j, i]
            arrived[j, below + 1] += share_above * mass[j, i]
    return 0.0


@helper
def _place(nodes: Floats, x_next: float, hint: int) -> tuple[int, float]:
    """Returns l and ω for one choice. A choice beyond the nodes goes wholly to the nearest end."""
    below = locate(nodes, x_next, hint)  # step 1
    share_above = (x_next - nodes[below]) / (nodes[below + 1] - nodes[below])  # step 2
    return below, min(max(share_above, 0.0), 1.0)


def lottery(nodes: Floats, x_next: Floats) -> Lottery:
    """Returns the lottery for the choices `x_next` (shocks, nodes), to be drawn many times."""
    moves = Lottery(np.empty(x_next.shape[::-1], np.int32), np.empty(x_next.shape[::-1]))
    _fill_lottery(nodes, np.ascontiguousarray(x_next), moves)
    return moves


@kernel
def _fill_lottery(nodes: Floats, x_next: Floats, moves: Lottery) -> float:
    """Fills `moves` with l and ω for each choice."""
    for j in range(x_next.shape[0]):
        below = 0
        for i in range(x_next.shape[1]):
            below, moves.share_above[i, j] = _place(nodes, x_next[j, i], below)
            moves.cell[i, j] = below
    return 0.0


@np.errstate(invalid="ignore")
def stationary(
    moves: Lottery, P: Floats, start: Floats, tolerance: float, near: bool = False
) -> Floats | None:
    """Returns the distribution (nodes, shocks) that `start` tends to, or None if none is found.

    `tolerance` is for the change over one period. `near` says that `start` is close already.
    """
    P, mass, past = padded(P), start.flatten(), history(start.size)
    arrived, r = np.zeros((len(start) + 1, P.shape[1])), np.empty(start.size)
    if not near:
        _improve_distribution(moves, P, mass, r, arrived, past, -1.0)  # only spreads the mass
    for _ in range(_MAX_CYCLES):
        mass = np.maximum(mass, 0)
        mass /= mass.sum()
        change = _improve_distribution(moves, P, mass, r, arrived, past, tolerance)
        if not change > _SLACK * tolerance:
            return mass.reshape(start.shape) if change <= _SLACK * tolerance else None
    return None


@helper
def _push(moves: Lottery, i: int, j: int, mass: float, arrived: Floats) -> None:
    """Adds the mass from node i and shock j to `arrived`, at the two nodes around its choice."""
    below, moved_above = moves.cell[i, j], moves.share_above[i, j] * mass
    arrived[below, j] += mass - moved_above
    arrived[below + 1, j] += moved_above


@helper
def _collect(moves: Lottery, P: Floats, arrived: Floats, r: Floats) -> None:
    """Draws new shocks for all the mass in `arrived`, and moves it into r.

    The last row of `arrived` is working space.
    """
    n, m = moves.cell.shape
    for i in range(n):
        row_product(arrived[i], P, arrived[n])
        for j in range(m):
            r[i * m + j] += arrived[n, j]
            arrived[i, j] = 0.0


@helper
def _sweep(
    moves: Lottery, P: Floats, r: Floats, d: Floats, arrived: Floats, start: int, step: int
) -> None:
    """Makes one Gauss-Seidel sweep over the nodes, from `start` in the direction `step`.

    Each node's residual mass r is added to the correction d, and then sent on by the lottery.
    """
    n, m = moves.cell.shape
    for visited in range(n):
        i = start + step * visited
        row_product(arrived[i], P, arrived[n])
        for j in range(m):
            at, above = i * m + j, i - moves.cell[i, j]
            mass = settled = r[at] + arrived[n, j]
            if 0 <= above <= 1:  # some returns to this node at once, so sum the geometric series
                stays = P[j, j] * (
                    moves.share_above[i, j] if above else 1 - moves.share_above[i, j]
                )
                settled = mass / (1 - stays) if stays < _ABSORBING else mass
            d[at], r[at], arrived[i, j] = d[at] + settled, mass - settled, 0.0
            _push(moves, i, j, settled, arrived)


@helper
def _precondition(moves: Lottery, P: Floats, r: Floats, d: Floats, arrived: Floats) -> None:
    """Finds a correction d by one sweep each way from d = 0, and leaves its residual in r."""
    clear(d)
    _sweep(moves, P, r, d, arrived, 0, 1)
    _sweep(moves, P, r, d, arrived, len(moves.cell) - 1, -1)
    _collect(moves, P, arrived, r)


@kernel
def _improve_distribution(
    moves: Lottery, P: Floats, mass: Floats, r: Floats, arrived: Floats, past: History, goal: float
) -> float:
    """Returns how much one period would change `mass`, and then improves `mass` in place.

    It makes one cycle of conjugate residuals, which ends once the change is below `goal`. A
    negative goal only spreads the mass along the paths that it takes. The search needs that first:
    from nodes that are never returned to, sweeps find no direction.
    """
    n, m = moves.cell.shape
    if goal < 0:
        _precondition(moves, P, mass, r, arrived)
        add(mass, 1.0, r)
        return math.inf
    for i in range(n):
        for j in range(m):
            r[i * m + j] = -mass[i * m + j]
            _push(moves, i, j, mass[i * m + j], arrived)
    _collect(moves, P, arrived, r)
    first = left = math.sqrt(dot(r, r))
    for k in range(len(past.images)):
        if not left > goal or first <= _SLACK * goal:
            break
        direction, image = past.directions[k], past.images[k]
        for at in range(n * m):
            image[at] = r[at]
        _precondition(moves, P, image, direction, arrived)
        added = total(direction)  # taken back in proportion, or no mass at all would be a solution
        for at in range(n * m):  # the direction settles r, but for what the sweeps left over
            image[at] = (1 + added) * r[at] - image[at]
            direction[at] -= added * mass[at]
        left = minimize_residual(past, k, mass, r)
    return first
