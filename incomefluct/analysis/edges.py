"""The mass whose choices lie at the lower bound, or at an end of the range."""

from typing import Any, NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core.table import PolicyTable
from incomefluct.jit import any_order, kernel
from incomefluct.numerics.broadcasting import compact, entry, row

RANGE_SLACK = 1e-9  # of the range: a choice this near an end is at that end, but for rounding


class EdgeMass(NamedTuple):
    """Shares of the mass. For a life, each has an entry for every age."""

    constrained: Any  # the bound binds
    at_the_kink: Any  # it is on the first node at which the bound no longer binds
    below: Any  # it freely chooses the range's lower end, or less
    above: Any  # it chooses the upper end, or more


def edge_mass(policy: PolicyTable, mass: Floats) -> EdgeMass:
    """Returns the shares of `mass`, which lies on the policy's nodes, at each edge."""
    y, ends = compact(policy.desired), compact(policy.ends[..., None, :])
    sums = np.zeros((len(EdgeMass._fields), len(y)))
    _add_up(y, compact(policy.lower), ends, compact(mass), np.empty(y.shape[-1]), sums)
    return EdgeMass._make(sums if mass.ndim == 3 else sums[:, 0])


@kernel
@any_order
def _add_up(
    y: Floats, lower: Floats, ends: Floats, mass: Floats, spare: Floats, sums: Floats
) -> float:
    """Adds to `sums` (fields, ages) the fields of `EdgeMass`."""
    for t in range(len(y)):
        low, high = entry(ends, t, 0, 0), entry(ends, t, 0, 1)
        slack = RANGE_SLACK * (high - low)
        constrained = at_the_kink = below = above = 0.0
        for j in range(y.shape[1]):
            bound = row(lower, t, j, spare)
            for i in range(y.shape[2]):
                choice, held = y[t, j, i], mass[t, j, i]
                constrained += held if choice <= bound[i] else 0.0
                below += held if (bound[i] + slack < choice) & (choice <= low + slack) else 0.0
                above += held if choice >= high - slack else 0.0
            for i in range(1, y.shape[2]):
                is_first_free = (y[t, j, i - 1] <= bound[i - 1]) & (y[t, j, i] > bound[i])
                at_the_kink += is_first_free * mass[t, j, i]
        sums[0, t], sums[1, t], sums[2, t], sums[3, t] = constrained, at_the_kink, below, above
    return 0.0
