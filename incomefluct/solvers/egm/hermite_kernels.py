"""The endogenous grid step on cubic Hermite pieces, when cash = R x + income and x' ≥ x[0].

The unknowns are consumption c and its slope in cash, the MPC, on each side of each node. The step
is that of Carroll (2006), with slopes:

1. The marginal value of the state is V = R c^-γ, and its expectation is W = β P V.
2. The Euler equation gives both unknowns at the endogenous points:

       ĉ = W^(-1/γ),    dĉ/dx' = ĉ / W · β P (R V MPC / c),    MPC = dĉ/dx' / (1 + dĉ/dx').

3. Today's c and MPC are read from the cubics through those points.
"""

import math
from typing import NamedTuple

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper, kernel
from incomefluct.models.primitives import raised
from incomefluct.numerics.krylov import History
from incomefluct.numerics.sweeps import LinearSystem, solve_in_place
from incomefluct.numerics.vectors import add, clear, dot, row_product

_FREE = 0.999999  # the highest MPC off the bound. An MPC of 1 marks where it binds
_REDUCTION, _USABLE = 0.1, 0.5  # of its residual: what a linear solve aims at, and what will do
_LARGEST_FALL = 0.5  # of consumption in one step, which keeps it positive
_MARGIN, _LEAST_MPC = 3, 1e-9  # the distance is so many Newton steps, or a plain step over the MPC
_NEGLIGIBLE = 1e-12  # a kink that leaves a smaller relative error gets no node


class Grid(NamedTuple):
    """The nodes and the budget.

    At a kink, the agent with shock `owner` saves just enough to reach node `parent`.
    """

    x: Floats
    owner: Ints  # -1 at a node that is no kink
    parent: Ints
    R: Floats  # this and the next are by shock
    income: Floats


class Consumption(NamedTuple):
    """Consumption, and the MPC on each side of each node. Each is (nodes, shocks)."""

    c: Floats
    left: Floats  # the MPC
    right: Floats


class Tree(NamedTuple):
    """Candidate kinks. All but the last are (kinks, shocks)."""

    state: Floats
    jump: Floats  # in the MPC
    loss: Floats  # the relative error of missing it; or, once it is taken, minus its own row
    saved: Floats  # the choice that is made at each of a row's states


@helper
def _expect(
    grid: Grid, gamma: float, now: Consumption, hat: Consumption, J: LinearSystem, W: Floats, i: int
) -> None:
    """Fills row i of `hat` from tomorrow's consumption, and leaves ĉ / W in W."""
    n, m = now.c.shape
    for k in range(m):
        V = W[n, k] = grid.R[k] * raised(now.c[i, k], -gamma)
        J.scale[i, k] = V if now.right[i, k] < 1 else 0.0
        hat.left[n, k] = grid.R[k] * V / now.c[i, k] * now.left[i, k]
        hat.right[n, k] = grid.R[k] * V / now.c[i, k] * now.right[i, k]
    row_product(W[n], J.weights, W[i])
    row_product(hat.left[n], J.weights, hat.left[i])
    row_product(hat.right[n], J.weights, hat.right[i])
    for j in range(m):
        hat.c[i, j] = raised(W[i, j], -1 / gamma)
        W[i, j] = hat.c[i, j] / W[i, j]
        hat.left[i, j] = 1 - 1 / (1 + W[i, j] * hat.left[i, j]) if i else 1.0
        hat.right[i, j] = 1 - 1 / (1 + W[i, j] * hat.right[i, j])


@helper
def _cubic(t: float, secant: float, first: float, last: float) -> tuple[float, float]:
    """Returns the rise and the slope at t, on a piece of width 1 that is straight past its end."""
    if t > 1:
        return secant + last * (t - 1), last
    bend = first + last - 2 * secant
    curve = secant - first - bend
    return t * (first + t * (curve + t * bend)), first + t * (2 * curve + 3 * t * bend)


@helper
def _choose(
    grid: Grid, now: Consumption, hat: Consumption, J: LinearSystem, W: Floats, i: int, j: int
) -> float:
    """Updates the MPC at one node, and returns the relative change that a step makes in c.

    J takes the derivative of the step on straight lines, which stands in for this one's.
    """
    x, cell = grid.x, J.cell[i - 1, j] if i else 0
    cash, inverse = grid.R[j] * x[i] + grid.income[j], 1 / now.c[i, j]
    while cell < len(x) - 2 and hat.c[cell + 1, j] + x[cell + 1] <= cash:
        cell += 1
    while cell > 0 and hat.c[cell, j] + x[cell] > cash:
        cell -= 1
    rise = hat.c[cell + 1, j] - hat.c[cell, j]
    width = x[cell + 1] - x[cell] + rise
    t = (cash - x[cell] - hat.c[cell, j]) / width
    new, mpc = cash - x[0], 1.0
    if t > 0 or cell:
        gain, mpc = _cubic(t, rise / width, hat.right[cell, j], hat.left[cell + 1, j])
        new, mpc = hat.c[cell, j] + width * gain, min(max(mpc, 0.0), _FREE)
    now.left[i, j] = hat.left[grid.parent[i], j] if grid.owner[i] == j else mpc
    now.right[i, j] = hat.right[grid.parent[i], j] if grid.owner[i] == j else mpc
    J.cell[i, j] = cell
    J.near[i, j] = (1 - mpc) * inverse * (1 - t) * W[cell, j]
    J.far[i, j] = (1 - mpc) * inverse * t * W[cell + 1, j]
    return new * inverse - 1


@helper
def _improve(
    grid: Grid,
    gamma: float,
    now: Consumption,
    hat: Consumption,
    J: LinearSystem,
    W: Floats,
    flat: Floats,
    past: History,
    newton_steps: int,
) -> float:
    """Moves `now` towards the fixed point, and returns how far from it it was.

    The Jacobian on straight lines misses how a kink changes the slopes at higher nodes. So before
    Newton's step, one Gauss–Seidel sweep carries those changes to the top of the grid.
    """
    r, d, rhs, (n, m) = flat[0], flat[1], flat[2], now.c.shape
    for i in range(n):
        _expect(grid, gamma, now, hat, J, W, i)
    for i in range(n if newton_steps else 0):
        for j in range(m):
            now.c[i, j] *= 1 + _choose(grid, now, hat, J, W, i, j)
        _expect(grid, gamma, now, hat, J, W, i)
    least_mpc, plain = 1.0, 0.0
    for i in range(n):
        for j in range(m):
            r[i * m + j] = _choose(grid, now, hat, J, W, i, j)
            least_mpc, plain = min(least_mpc, now.right[i, j]), max(plain, abs(r[i * m + j]))
    size, largest = math.sqrt(dot(r, r)), 0.0
    clear(rhs)
    add(rhs, 1.0, r)
    newton = solve_in_place(J, rhs, d, W, past, _REDUCTION * size, newton_steps) < _USABLE * size
    for i in range(n):
        for j in range(m):
            change = max(d[i * m + j] if newton else r[i * m + j], -_LARGEST_FALL)
            now.c[i, j] *= 1 + change
            largest = max(largest, abs(change))
    # Newton's step is only approximate, so the plain step's contraction bounds the distance too.
    distance = max(_MARGIN * largest, plain / max(least_mpc, _LEAST_MPC))
    return distance if math.isfinite(size) else math.nan


@kernel
def iterate(
    grid: Grid,
    gamma: float,
    now: Consumption,
    hat: Consumption,
    J: LinearSystem,
    W: Floats,
    flat: Floats,
    past: History,
    newton_steps: int,
    goal: float,
    distances: Floats,
) -> float:
    """Iterates until `goal` is met or `distances` is full, and returns how many times."""
    for count in range(len(distances)):
        distances[count] = _improve(grid, gamma, now, hat, J, W, flat, past, newton_steps)
        if not distances[count] > goal:
            return count + 1
    return len(distances)


@kernel
def find_kinks(
    grid: Grid, gamma: float, P: Floats, hat: Consumption, spacing: Floats, tree: Tree
) -> float:
    """Fills `tree` with the kinks that matter most, and returns their number.

    It follows the bound's kink back in time, always from the kink that would leave the largest
    error if missed. Row q of `tree` describes, for each shock, the kink from which kink q is
    reached, and row 0 is the bound's. `spacing` is the width of the plain grid's cell at each node.
    """
    x, m = grid.x, len(P)
    state, jump, loss, saved = tree
    row = k = 0
    for q in range(len(state)):
        choice = state[row, k] if q else x[0]
        cell = locate(x, choice, 0)
        width = x[cell + 1] - x[cell]
        for j in range(m):
            first, last = hat.right[cell, j], hat.left[cell + 1, j]
            secant = (hat.c[cell + 1, j] - hat.c[cell, j]) / width
            t = (choice - x[cell]) / width
            gain, slope = _cubic(t, secant, first / (1 - first), last / (1 - last))
            c = hat.c[cell, j] + width * gain
            state[q, j] = (c + choice - grid.income[j]) / grid.R[j]
            jump[q, j] = 1 - first
            if q:
                ratio = c / (grid.R[k] * choice + grid.income[k] - saved[row])
                weight = P[j, k] * grid.R[k] ** 2 * ratio * raised(1 / ratio, -gamma)
                jump[q, j] = jump[row, k] * weight / (1 + slope) ** 2
            inside = x[0] < state[q, j] < x[len(x) - 1]
            loss[q, j] = jump[q, j] * spacing[locate(x, state[q, j], cell)] / c if inside else 0.0
        saved[q], most = choice, 0.0
        for earlier in range(q + 1):
            for j in range(m):
                if loss[earlier, j] > most:
                    most, row, k = loss[earlier, j], earlier, j
        if most < _NEGLIGIBLE:
            return q
        loss[row, k] = -(q + 1)
    return len(state)
