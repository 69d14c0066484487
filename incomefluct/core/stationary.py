"""The stationary distribution, which is the fixed point D' = D of the step in `forward.py`.

Its equations are the transpose of those in `numerics/sweeps.py`, and are solved in the same way: by
conjugate residuals, with Gauss-Seidel sweeps as the preconditioner. Nodes that the mass can never
reach are left out. If that is slow, `slow_mixing.py` solves them directly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats, Ints
from incomefluct.core.forward import lottery
from incomefluct.core.slow_mixing import cycles_to_factor, settled
from incomefluct.jit import helper, kernel
from incomefluct.numerics.krylov import History, add_correction, history, minimize_residual
from incomefluct.numerics.vectors import add, clear, dot, padded, row_product, total

# The search for the fixed point gives up after so many cycles. It accepts this multiple of the
# tolerance, so that a cycle that aims at the tolerance is the last.
_MAX_CYCLES, _SLACK = 200, 10
_FEWEST_CYCLES = 4  # before a direct solve, which loads SciPy; most searches need one or two
_ABSORBING = 0.999  # if this share of a node's mass stays, 1 / (1 - share) is too large to use


class Lottery(NamedTuple):
    """Where the mass at each node i and shock j goes. Each array is (nodes, shocks)."""

    cell: NDArray[np.int32]  # l, the node below the choice
    share_above: Floats  # ω, the share that goes to node l + 1
    visits: Floats  # 1 / (1 - the share that returns to the same node and shock at once)


@np.errstate(invalid="ignore")
def stationary(
    start: Floats, x_next: Floats, nodes: Floats, P: Floats, tolerance: float, near: bool = False
) -> Floats | None:
    """Returns the distribution (shocks, nodes) that `start` tends to, or None if none is found.

    `tolerance` is for the change over one period. `near` says that `start` is close already.
    """
    moves, some = _reachable_moves(start, x_next, nodes, P := padded(P))
    mass = start[:, some].T.flatten()
    arrived, rows = np.zeros((len(moves.cell) + 1, P.shape[1])), np.empty((2, mass.size))
    past = history(mass.size)
    if not near:
        _improve_distribution(moves, P, mass, rows, arrived, past, -1.0)  # only spreads the mass
    direct_cycle = math.inf
    for cycle in range(_MAX_CYCLES):
        mass = np.maximum(mass, 0)
        if cycle == _FEWEST_CYCLES:  # no sooner, so that a quick search pays for no estimate
            direct_cycle = max(cycle, np.ceil(cycles_to_factor(moves.cell)))
        if cycle == direct_cycle:
            mass = settled(mass, moves.cell, moves.share_above, P[:, : len(start)])
        mass /= mass.sum()
        change = _improve_distribution(moves, P, mass, rows, arrived, past, tolerance)
        if not change > _SLACK * tolerance:
            break
    if not change <= _SLACK * tolerance:
        return None
    found = np.zeros(start.shape)
    found[:, some] = mass.reshape(-1, len(start)).T
    return found


def _reachable_moves(start: Floats, x_next: Floats, x: Floats, P: Floats) -> tuple[Lottery, slice]:
    """Returns the lotteries on the span of the nodes x that `start` can reach, and that span."""
    held, size = np.flatnonzero(start.any(axis=0)), start.shape[::-1]
    moves, ends = Lottery(np.empty(size, np.int32), np.empty(size), np.empty(size)), held[[0, -1]]
    _fill_lotteries(np.ascontiguousarray(x), np.ascontiguousarray(x_next), P, moves, ends)
    some = slice(ends[0], ends[1] + 1)
    cell, share_above, visits = (field[some] for field in moves)
    return Lottery(cell - np.int32(ends[0]), share_above, visits), some


@kernel
def _fill_lotteries(nodes: Floats, x_next: Floats, P: Floats, moves: Lottery, ends: Ints) -> float:
    """Fills `moves` from one of the `ends` to the other, and widens them until no move leaves."""
    low = high = ends[0]  # the nodes from `low` up to `high` are done
    while low > ends[0] or high <= ends[1]:
        first, stop = (high, ends[1] + 1) if high <= ends[1] else (ends[0], low)
        low, high = min(low, first), max(high, stop)
        for j in range(len(x_next)):
            below = 0
            for i in range(first, stop):
                below, share = lottery(nodes, x_next[j, i], below)
                stays = P[j, j] * (1 - share if below == i else share if below == i - 1 else 0.0)
                moves.cell[i, j], moves.share_above[i, j] = below, share
                moves.visits[i, j] = 1 / (1 - stays) if stays < _ABSORBING else 1.0
                ends[0], ends[1] = min(ends[0], below), max(ends[1], below + 1)
    return 0.0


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
            at = i * m + j
            mass = r[at] + arrived[n, j]
            settled = mass * moves.visits[i, j]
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
    moves: Lottery,
    P: Floats,
    mass: Floats,
    rows: Floats,
    arrived: Floats,
    past: History,
    goal: float,
) -> float:
    """Returns how much one period would change `mass`, and then improves `mass` in place.

    It makes one cycle of conjugate residuals, which ends once the change is below `goal`. A
    negative goal only spreads the mass along the paths that it takes. The search needs that first:
    from nodes that are never returned to, sweeps find no direction.
    """
    (n, m), change, r = moves.cell.shape, rows[0], rows[1]
    if goal < 0:
        _precondition(moves, P, mass, r, arrived)
        add(mass, 1.0, r)
        return math.inf
    for i in range(n):
        for j in range(m):
            change[i * m + j] = -mass[i * m + j]
            _push(moves, i, j, mass[i * m + j], arrived)
    _collect(moves, P, arrived, change)
    for at in range(n * m):
        r[at] = change[at]
    first = left = math.sqrt(dot(r, r))
    k = 0
    while k < len(past.images) and left > goal and first > _SLACK * goal:
        direction, image = past.directions[k], past.images[k]
        for at in range(n * m):
            image[at] = r[at]
        _precondition(moves, P, image, direction, arrived)
        added = total(direction)  # taken back in proportion, or no mass at all would be a solution
        for at in range(n * m):  # the direction settles r, but for what the sweeps left over
            image[at] = r[at] - image[at] + added * change[at]
            direction[at] -= added * mass[at]
        left, k = minimize_residual(past, k, r), k + 1
    add_correction(past, k, mass)
    return first
