"""Coarse grids, on which most steps are taken. The answer on each starts the next, finer one."""

from dataclasses import replace

from incomefluct.approximation import Linear, Space
from incomefluct.approximation.grids import resampled, spread
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.core import Problem

COARSE_NODES = 30  # enough to find a policy's shape


def nested_grids(nodes: Floats, refinement: int, fewest: int, enough: int) -> list[Floats]:
    """Returns ever finer grids that end with `nodes`. The first has `fewest` to `enough` nodes."""
    grids = [nodes]
    while len(grids[0]) > enough:
        grids.insert(0, spread(nodes, max(len(grids[0]) // refinement, fewest)))
    return grids


def coarsened(problem: Problem, count: int = COARSE_NODES, kind: type[Space] = Linear) -> Problem:
    """Returns the problem on `count` nodes spaced as its own, in a class that cannot overshoot."""
    x, space = resampled(problem.nodes, count), problem.domain.space
    x[[0, -1]] = space.low, space.high
    domain = problem.domain.on(kind(x, space.low, space.high, rays=space.rays))
    return problem.on(replace(domain, log_shift=None, complete=False))


def prolonged(values: Floats, coarse: Floats, fine: Floats, kind: type[Space] = Linear) -> Floats:
    """Returns each row of values, given at the `coarse` nodes, at the `fine` ones."""
    if kind is Linear:
        return interpolated(fine, coarse, values)
    return kind(coarse, coarse[0], coarse[-1]).fit(values).at(fine)[0].T
