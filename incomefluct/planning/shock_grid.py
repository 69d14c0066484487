"""The nodes on a continuous shock, from `shock_nodes`, `shock_min` and `shock_max`."""

import math
from typing import Any

import numpy as np

from incomefluct.approximation import POLYNOMIALS, spaced
from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.shocks import Chain, Continuous
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.shocks.tensor import tensor_points

MAX_SHOCK_NODES = 2000
_WIDTH = 4.0  # unconditional standard deviations each way
_COUNTS = {1: 15, 2: 7, 3: 5}  # on each axis, by the number of axes


def shock_grid(shock: Chain | Continuous, keys: dict[str, Any]) -> ShockGrid:
    """`keys` are those of `[approximation]`."""
    if isinstance(shock, Chain):
        return shock.grid
    sd = np.sqrt(np.diag(shock.covariance))
    usual = _COUNTS.get(len(sd), 3)
    if len(sd) == 1:
        usual = {"linear": 41, "chebyshev": 9, "monomial": 9}.get(keys.get("class_", ""), usual)
    counts = _each(keys, "shock_nodes", np.full(len(sd), usual))
    low = _each(keys, "shock_min", shock.mean - _WIDTH * sd)
    high = _each(keys, "shock_max", shock.mean + _WIDTH * sd)
    if np.any((low >= high) & (sd > 0)):
        raise SpecError("approximation.shock_min: must be below approximation.shock_max.")
    if (total := math.prod(counts.tolist())) > MAX_SHOCK_NODES:
        raise SpecError(
            f"approximation.shock_nodes: {total:,} in all is past the limit of {MAX_SHOCK_NODES:,}."
        )
    spacing = "chebyshev_extrema" if keys.get("class_") in POLYNOMIALS else "uniform"
    axes = tuple(
        spaced(spacing, low[i], high[i], counts[i]) if sd[i] else shock.mean[[i]]
        for i in range(len(sd))
    )
    nodes = tensor_points(axes)
    lattice = Lattice(axes, np.zeros(len(sd)), np.eye(len(sd)), np.arange(len(nodes)))
    return ShockGrid(nodes, shock.loadings, lattice)


def shock_keys(grid: ShockGrid) -> dict[str, Any]:
    """The settings that give this grid again."""
    assert grid.lattice
    keys: dict[str, list[float]] = {
        "shock_nodes": [max(len(axis), 2) for axis in grid.lattice.axes],
        "shock_min": [float(axis[0]) for axis in grid.lattice.axes],
        "shock_max": [float(axis[-1]) for axis in grid.lattice.axes],
    }
    return {key: values if len(values) > 1 else values[0] for key, values in keys.items()}


def _each(keys: dict[str, Any], key: str, default: Floats) -> Any:
    value = keys.get(key, default)
    if np.ndim(value) and len(value) != len(default):
        raise SpecError(
            f"approximation.{key}: give one number, or one for each of the shock's "
            f"{len(default)} components."
        )
    return np.broadcast_to(value, default.shape)
