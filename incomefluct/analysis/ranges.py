"""Checks that the range of the state is wide enough to hold the distribution."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from incomefluct.analysis.euler_errors import RANGE_SLACK
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.notices import Notice

MATERIAL_MASS = 1e-6  # more than this at an end of the range means that the range is too short


class Leak(NamedTuple):
    """The share of the mass that reaches or passes each end of the range."""

    below: float
    above: float


def leak(policies: Sequence[Policy], masses: Sequence[Floats | None]) -> Leak:
    """Returns the share that reaches each end of the range, in the period in which it is largest.

    Without a mass, every node counts alike.
    """
    shares = []
    for policy, mass in zip(policies, masses, strict=True):
        space, y = policy.domain.space, policy.desired
        slack = RANGE_SLACK * (space.high - space.low)
        free = y > policy.model.lower(space.nodes, policy.domain.shocks) + slack
        weights = np.full(y.shape, 1 / y.size) if mass is None else mass
        ends = free & (y <= space.low + slack), y >= space.high - slack
        shares.append([weights[end].sum() for end in ends])
    return Leak(*np.max(shares, axis=0))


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
