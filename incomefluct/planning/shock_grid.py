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

MAX_SHOCK_NODES = 2000  # over all axes: each expectation's cost grows with them
POLYNOMIAL_SHOCK_NODES, _LINEAR_SHOCK_NODES = 9, 41  # on one axis: straight lines need more
_WIDTH = 4.0  # unconditional standard deviations each way
_COUNTS = 15, 7, 5, 3  # on each axis, with one, two, three and more axes


def shock_grid(shock: Chain | Continuous, keys: dict[str, Any]) -> ShockGrid:
    """Returns a chain's own grid, or the one that these keys of `[approximation]` describe."""
    if isinstance(shock, Chain):
        return shock.grid
    sd = np.sqrt(np.diag(shock.covariance))
    usual = _COUNTS[min(len(sd), len(_COUNTS)) - 1]
    is_polynomial = keys.get("class_") in POLYNOMIALS
    if len(sd) == 1 and (is_polynomial or keys.get("class_") == "linear"):
        usual = POLYNOMIAL_SHOCK_NODES if is_polynomial else _LINEAR_SHOCK_NODES
    counts = _each(keys, "shock_nodes", np.full(len(sd), usual))
    low = _each(keys, "shock_min", shock.mean - _WIDTH * sd)
    high = _each(keys, "shock_max", shock.mean + _WIDTH * sd)
    if np.any((low >= high) & (sd > 0)):
        raise SpecError("approximation.shock_min: must be below approximation.shock_max.")
    if (total := math.prod(counts.tolist())) > MAX_SHOCK_NODES:
        raise SpecError(
            f"approximation.shock_nodes: {total:,} in all is past the limit of {MAX_SHOCK_NODES:,}."
        )
    spacing = "chebyshev_extrema" if is_polynomial else "uniform"
    axes = tuple(
        spaced(spacing, low[i], high[i], counts[i]) if sd[i] else shock.mean[[i]]
        for i in range(len(sd))
    )
    nodes = tensor_points(axes)
    lattice = Lattice(axes, np.zeros(len(sd)), np.eye(len(sd)), np.arange(len(nodes)))
    return ShockGrid(nodes, shock.loadings, lattice)


def shock_keys(grid: ShockGrid) -> dict[str, Any]:
    """Returns the keys of `[approximation]` that give this grid again."""
    assert grid.lattice
    keys: dict[str, list[float]] = {
        "shock_nodes": [max(len(axis), 2) for axis in grid.lattice.axes],
        "shock_min": [float(axis[0]) for axis in grid.lattice.axes],
        "shock_max": [float(axis[-1]) for axis in grid.lattice.axes],
    }
    return {key: values if len(values) > 1 else values[0] for key, values in keys.items()}


def _each(keys: dict[str, Any], key: str, default: Floats) -> Any:
    """Returns a key's value for each axis, from one number, a list or the default."""
    value = keys.get(key, default)
    if np.ndim(value) and len(value) != len(default):
        raise SpecError(
            f"approximation.{key}: give one number, or one for each of the shock's "
            f"{len(default)} components."
        )
    return np.broadcast_to(value, default.shape)
