"""Solves linear equations in which today's value is an expectation of tomorrow's:

    d[i, j] = r[i, j] + near[i, j] e[l, j] + far[i, j] e[l + 1, j],    l = cell[i, j]
    e[i, j] = Σ_k P[j, k] scale[i, k] d[i, k]

Here i is a node of the state, j and k are shocks, and a policy leads from (i, j) into cell l.
A Gauss–Seidel sweep up the nodes settles every path that runs down at once, and a sweep down
settles those that run up. Conjugate residuals deal with the paths that turn.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper, kernel
from incomefluct.numerics.krylov import History, add_correction, minimize_residual
from incomefluct.numerics.vectors import clear, dot, padded, row_product

_MIN_PIVOT = 0.01  # keeps a sweep from dividing by zero at a node that is almost never left


class LinearSystem(NamedTuple):
    """The equations above. Every array but the first is (nodes, shocks)."""

    weights: Floats  # P, as `row_product` wants it
    cell: NDArray[np.int32]
    near: Floats
    far: Floats
    scale: Floats


def empty_system(P: Floats, nodes: int) -> LinearSystem:
    """Returns a system with the transition matrix P, whose other arrays are yet to be filled."""
    shape = nodes, len(P)
    return LinearSystem(padded(P.T), np.empty(shape, np.int32), *np.empty((3, *shape)))


def cells(nodes: Floats, x: Floats) -> tuple[Ints, Floats]:
    """Returns the cell that holds each x, or the nearest, and the share of the way along it."""
    cell = np.searchsorted(nodes[1:-1], x)
    return cell, np.clip((x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0, 1)


def empty_expectations(system: LinearSystem) -> Floats:
    """Returns storage for e, with padded columns and the spare row that a sweep needs.

    It starts as zeros, since a choice of the last node reads the spare row with a weight of 0.
    """
    return np.zeros((len(system.cell) + 1, system.weights.shape[1]))


@helper
def _sweep(system: LinearSystem, r: Floats, d: Floats, e: Floats, start: int, step: int) -> None:
    """Updates d and e node by node. r and d are flat; e is padded, and has a row to spare."""
    weights, cell, near, far, scale = system
    n, m = cell.shape
    for visited in range(n):
        i = start + step * visited
        for j in range(m):
            left, at = cell[i, j], i * m + j
            value = r[at] + near[i, j] * e[left, j] + far[i, j] * e[left + 1, j]
            if 0 <= i - left <= 1:  # the node leads back to itself, so solve for it
                own = (near[i, j] if left == i else far[i, j]) * weights[j, j] * scale[i, j]
                value += (value - d[at]) * own / max(1 - own, _MIN_PIVOT)
            d[at], e[n, j] = value, scale[i, j] * value
        row_product(e[n], weights, e[i])


@helper
def relax(system: LinearSystem, r: Floats, d: Floats, e: Floats) -> float:
    """Fills d and e by one sweep each way from d = 0, which is the preconditioner."""
    n = len(system.cell)
    clear(d)
    for i in range(n):
        clear(e[i])
    _sweep(system, r, d, e, n - 1, -1)
    _sweep(system, r, d, e, 0, 1)
    return 0.0


@helper
def solve_in_place(
    system: LinearSystem, r: Floats, d: Floats, e: Floats, past: History, goal: float, steps: int
) -> float:
    """Solves for d until the norm of the residual r is below `goal`, and returns that norm.

    It takes at most `steps` steps, and overwrites r.
    """
    _, cell, near, far, _ = system
    n, m = cell.shape
    clear(d)
    norm, k = math.sqrt(dot(r, r)), 0
    for _ in range(steps):
        if not norm > goal:
            break
        if k == len(past.images):
            add_correction(past, k, d)
            k = 0
        direction, image = past.directions[k], past.images[k]
        relax(system, r, direction, e)
        for i in range(n):
            for j in range(m):
                ahead = near[i, j] * e[cell[i, j], j] + far[i, j] * e[cell[i, j] + 1, j]
                image[i * m + j] = direction[i * m + j] - ahead
        norm, k = minimize_residual(past, k, r), k + 1
    add_correction(past, k, d)
    return norm


_relax = kernel(relax)
solve_system = kernel(solve_in_place)


def preconditioner(system: LinearSystem) -> Callable[[Floats], Floats]:
    """Returns `relax` as a function for a loop in Python, where arrays are (shocks, nodes)."""
    e = empty_expectations(system)

    def sweep(r: Floats) -> Floats:
        d = np.empty(system.cell.shape)
        _relax(system, np.ravel(r.T), d.reshape(-1), e)
        return d.T

    return sweep
