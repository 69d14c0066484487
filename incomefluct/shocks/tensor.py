"""A chain on a tensor grid, whose coordinates move independently given the current state."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.shocks.farmer_toda import split_rows
from incomefluct.shocks.frame import Frame
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.shocks.mixture import Mixture
from incomefluct.shocks.process import Process

Axes = Sequence[Floats]  # the nodes of each coordinate
# Probabilities (m, n) on an axis (n,) for conditional means (m,), in innovation s.d.s.
Rows = Callable[[Floats, Floats, Mixture], Floats]


def tensor_points(axes: Axes) -> Floats:
    """Returns every combination (m, d) of the axes' values, the last axis varying fastest."""
    if len(axes) < 2:
        return axes[0][:, None] if axes else np.empty((1, 0))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def tensor_grid(process: Process, frame: Frame, axes: Axes) -> ShockGrid:
    """Returns the values of the process on the tensor grid of these axes in the frame."""
    nodes = process.mean + tensor_points(axes) @ frame.basis.T
    lattice = Lattice(tuple(axes), process.mean, frame.inverse, np.arange(len(nodes)))
    return ShockGrid(nodes, process.loadings, lattice)


def tensor_transition(frame: Frame, axes: Axes, shape: Mixture, rows: Rows) -> Floats:
    """Returns the transition matrix P(w, w') = Π_k P_k(w'_k | w), with each P_k from `rows`.

    A lag, which has no innovation, lands on a node exactly.
    """
    means = tensor_points(axes) @ frame.matrix.T
    factors = []
    for axis, mean, sigma in zip(axes, means.T, frame.sigmas, strict=True):
        if len(axis) == 1:
            factors.append(np.ones((len(mean), 1)))
        elif sigma == 0:
            factors.append(split_rows(axis, mean))
        else:
            factors.append(rows(axis / sigma, mean / sigma, shape))
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), factors)
