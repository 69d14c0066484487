"""Quadrature rules for ∫ f(x) dx on a bounded interval."""

from functools import cache
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats

KRONROD_NODES = 15  # in a panel


class Rule(NamedTuple):
    """The rule Σ weights · f(nodes). A nested one also embeds a lower-order rule on its nodes."""

    nodes: Floats
    weights: Floats
    embedded: Floats | None = None


def gauss_legendre(count: int) -> Rule:
    """Returns the Gauss–Legendre rule on [−1, 1], which is exact to degree 2 count − 1."""
    return Rule(*np.polynomial.legendre.leggauss(count))


def gauss_chebyshev(count: int) -> Rule:
    """Returns the Gauss–Chebyshev rule on [−1, 1].

    It is exact for p(x) / √(1 − x²), with p of degree up to 2 count − 1.
    """
    nodes, weights = np.polynomial.chebyshev.chebgauss(count)
    return Rule(nodes[::-1], weights * np.sqrt(1 - nodes**2))


def trapezoid(count: int) -> Rule:
    """Returns the trapezoid rule on [−1, 1], for an odd count.

    It is exact to degree 1, and embeds the rule of twice the step.
    """
    return Rule(np.linspace(-1, 1, count), _trapezoids(count, 1), _trapezoids(count, 2))


def simpson(count: int) -> Rule:
    """Returns Simpson's rule on [−1, 1], for an odd count.

    It is exact to degree 3, and embeds the trapezoid rule.
    """
    fine, coarse = _trapezoids(count, 1), _trapezoids(count, 2)
    return Rule(np.linspace(-1, 1, count), (4 * fine - coarse) / 3, fine)


def romberg(count: int) -> Rule:
    """Returns Romberg's rule on [−1, 1], for a count of 2^k + 1.

    It is exact to degree 2k + 1, and embeds the rule for k − 1.

    R(i, 0) is the trapezoid rule with 2^i steps, and
    R(i, j) = R(i, j − 1) + (R(i, j − 1) − R(i − 1, j − 1)) / (4^j − 1).
    """
    levels = (count - 1).bit_length()
    column = np.array([_trapezoids(count, 2**k) for k in reversed(range(levels))])
    for j in range(1, levels):
        embedded = column[0]
        column = column[1:] + (column[1:] - column[:-1]) / (4**j - 1)
    return Rule(np.linspace(-1, 1, count), column[0], embedded)


def gauss_kronrod(edges: Floats) -> Rule:
    """Returns the Gauss–Kronrod rule with 15 nodes between each pair of `edges`.

    It is exact to degree 23, and embeds Gauss's rule of 7 nodes.
    """
    nodes, kronrod, gauss = _kronrod_panel()
    middle, half = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return Rule((middle + half * nodes).ravel(), (half * kronrod).ravel(), (half * gauss).ravel())


# The rules on [−1, 1] that take a count of nodes.
BY_NAME = {f.__name__: f for f in (gauss_legendre, gauss_chebyshev, trapezoid, simpson, romberg)}


def _trapezoids(count: int, stride: int) -> Floats:
    """Returns the weights of the trapezoid rule that uses every `stride`th of `count` nodes."""
    weights = np.zeros(count)
    weights[::stride] = 2 * stride / (count - 1)
    weights[[0, -1]] /= 2
    return weights


@cache
def _kronrod_panel() -> tuple[Floats, Floats, Floats]:
    """Returns the 15 nodes on [−1, 1], Kronrod's weights, and Gauss's.

    Kronrod adds to Gauss's nodes the roots of E₈, for which ∫ E₈ P₇ P_k = 0 for every k below 8.
    """
    legendre, n = np.polynomial.legendre, KRONROD_NODES // 2
    x, w = legendre.leggauss(2 * n)
    basis = legendre.legvander(x, n + 1)
    products = (basis[:, : n + 1].T * w * basis[:, n]) @ basis
    stieltjes = np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1)
    nodes, gauss = np.empty(KRONROD_NODES), np.zeros(KRONROD_NODES)
    nodes[::2] = np.sort(legendre.legroots(stieltjes).real)
    nodes[1::2], gauss[1::2] = legendre.leggauss(n)
    integrals = 2 * np.eye(KRONROD_NODES)[0]
    kronrod = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, integrals)
    return nodes, kronrod.astype(float), gauss
