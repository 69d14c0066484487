"""The forward step, which takes today's distribution D to tomorrow's, by Young's (2010) lottery:

    D'(x_l, z_k) = Σ_j P[j, k] Σ_i ω_l(x'(x_i, z_j)) D(x_i, z_j).

1. The mass at node x_i and shock z_j chooses x', which lies between nodes x_l and x_{l+1}.
2. A share ω_{l+1} = (x' - x_l) / (x_{l+1} - x_l) of it goes to x_{l+1}, and the rest, ω_l, to x_l.
   That keeps the mean of x'.
3. All the mass then draws tomorrow's shock from row j of the transition matrix P.

`stationary.py` finds the step's fixed point.
"""

import numpy as np

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.core.expectation import expect_in_kernel
from incomefluct.jit import helper, kernel
from incomefluct.numerics.broadcasting import compact, layer
from incomefluct.numerics.vectors import clear


@helper
def forward_step(
    mass: Floats, x_next: Floats, nodes: Floats, P_transposed: Floats, arrived: Floats, out: Floats
) -> None:
    """Fills `out` with tomorrow's mass (shocks, nodes), from today's mass and choices."""
    for j in range(len(mass)):
        _split(mass[j], x_next[j], nodes, arrived[j])  # steps 1 and 2
    expect_in_kernel(P_transposed, arrived, out)  # step 3


@helper
def _split(mass: Floats, x_next: Floats, nodes: Floats, arrived: Floats) -> None:
    """Fills `arrived` with the mass of one shock, put on the two nodes around each choice."""
    clear(arrived)
    below = 0
    for i in range(len(mass)):
        if mass[i] != 0:
            below, share_above = lottery(nodes, x_next[i], below)
            arrived[below] += (1 - share_above) * mass[i]
            arrived[below + 1] += share_above * mass[i]


@helper
def lottery(nodes: Floats, x_next: float, hint: int) -> tuple[int, float]:
    """Returns l and ω for one choice. A choice beyond the nodes goes wholly to the nearest end."""
    below = locate(nodes, x_next, hint)  # step 1
    share_above = (x_next - nodes[below]) / (nodes[below + 1] - nodes[below])  # step 2
    return below, min(max(share_above, 0.0), 1.0)


def forward_steps(first: Floats, x_next: Floats, nodes: Floats, P: Floats) -> Floats:
    """Returns the mass (periods, shocks, nodes) that the choices `x_next` lead to from `first`.

    `nodes` and P have a first axis for the period too, of length 1 if they do not change.
    """
    mass = np.empty(x_next.shape)
    mass[0], tables = first, (x_next, nodes, P.transpose(0, 2, 1))
    x_next, nodes, P_transposed = map(np.ascontiguousarray, tables)
    _forward_steps(x_next, nodes, P_transposed, np.empty(first.shape), mass)
    return mass


@kernel
def _forward_steps(
    x_next: Floats, nodes: Floats, P_transposed: Floats, arrived: Floats, mass: Floats
) -> float:
    """Fills each period of `mass` from the one before."""
    for t in range(len(mass) - 1):
        tomorrow = layer(nodes, t + 1)
        forward_step(mass[t], x_next[t], tomorrow, layer(P_transposed, t), arrived, mass[t + 1])
    return 0.0


def split_between_nodes(mass: Floats, x: Floats, nodes: Floats) -> Floats:
    """Returns the mass, which is at the points x, after a lottery between the nodes."""
    arrived = np.empty((*mass.shape[:-1], len(nodes)))
    _split_rows(compact(mass), compact(x), np.ascontiguousarray(nodes), compact(arrived))
    return arrived


@kernel
def _split_rows(mass: Floats, x: Floats, nodes: Floats, arrived: Floats) -> float:
    """Fills `arrived` with the mass of each period and shock, split between the nodes."""
    for t in range(mass.shape[0]):
        for j in range(mass.shape[1]):
            _split(mass[t, j], layer(layer(x, t), j), nodes, arrived[t, j])
    return 0.0
