"""Checks that the range of the state is wide enough to hold the distribution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from incomefluct.analysis.edges import EdgeMass, edge_mass
from incomefluct.core import Problem
from incomefluct.core.table import PolicyTable
from incomefluct.notices import Notice

MATERIAL_MASS = 1e-6  # more than this at an end of the range means that the range is too short


class Leak(NamedTuple):
    """The share of the mass that reaches or passes each end of the range."""

    below: float
    above: float


def leak(policy: PolicyTable, edges: EdgeMass | None = None) -> Leak:
    """Returns the share that reaches each end of the range, in the period in which it is largest.

    Without the `edges` of a distribution, every node counts alike.
    """
    edges = edges or edge_mass(policy, np.full(policy.desired.shape, 1 / policy.desired.size))
    return Leak(float(edges.below.max()), float(edges.above.max()))


def range_notices(problem: Problem, leaked: Leak) -> Iterator[Notice]:
    """Yields warnings if the range leaves out the steady state, or mass passes one of its ends."""
    space, steady = problem.domain.space, problem.steady_state
    if steady and not space.low <= steady.state <= space.high:
        yield Notice(
            "steady_state_outside_range",
            f"The range [{space.low:.6g}, {space.high:.6g}] leaves out the steady state, "
            f"{steady.state:.6g}, so the policy rests on extrapolation and may be wrong by more "
            "than its Euler errors show. Change approximation.min and approximation.max.",
        )
    remedies = "Lower approximation.min", "Raise approximation.max"
    for share, end, remedy in zip(leaked, (space.low, space.high), remedies, strict=True):
        if share > MATERIAL_MASS:
            yield Notice(
                "grid_too_short",
                f"A share {share:.2g} of the distribution chooses to pass the range's end, "
                f"{end:.6g}, beyond which the policy is only extrapolated. {remedy}.",
            )
