"""Gives the distribution a grid of its own, fine enough that splitting mass does not widen it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from incomefluct.analysis.distribution import Distribution, fitted_grid
from incomefluct.notices import announce
from incomefluct.pipeline.run import Run, Solve
from incomefluct.solvers.shared.progress import Progress

_TOLERANCE = 2e-3  # of the change in the state's mean and s.d., over the s.d., on half the nodes
_MOST_POINTS = 250_000  # nodes times shocks, at that tolerance
_FEWEST_NODES = 800
_GROWTH = 1.5, 8  # the least and the most by which a round multiplies the nodes
_ROUNDS = 5


def refine_distribution(run: Run, progress: Progress, solve: Solve) -> Run:
    """Returns the run with its distribution refined, and its market cleared again if it has one."""
    first = run
    if run.plan.approximation.distribution != "refined" or not run.distributions:
        return run
    tolerance = min(_TOLERANCE, (run.plan.accuracy.moments or 1) / 5)
    points_per_node = len(run.distributions[0].mass) * len(run.policies) ** 0.5
    most = max(int(_MOST_POINTS * _TOLERANCE / tolerance / points_per_node), _FEWEST_NODES)
    count = 0
    for _ in range(_ROUNDS):
        if (
            count == most
            or not (gap := _gap(run.distributions, run.coarser_distributions)) > tolerance
        ):
            break
        announce(f"Refining the distribution, whose spread may be {gap:.1%} off")
        # Fitting the nodes to the mass gains much by itself, so the first round adds none.
        count = int(
            np.clip(count * np.clip((1.5 * gap / tolerance) ** 0.6, *_GROWTH), _FEWEST_NODES, most)
        )
        grids = tuple(map(fitted_grid, run.distributions, run.policies, repeat(count)))
        plan, seconds = replace(run.plan, distribution_grids=grids), run.distribution_seconds
        finer = replace(run, plan=plan, nearby=run.distributions[0], earlier_seconds=seconds)
        if not finer.distributions:
            break
        run = finer
    return solve(run.plan, progress) if run.market and run is not first else run


def _gap(fine: Sequence[Distribution], coarse: Sequence[Distribution]) -> float:
    """Returns how far the means and s.d.s differ, over the largest s.d. at any age."""
    if not coarse:
        return 0.0
    own, other = (np.array([each.mean_and_sd for each in ages]) for ages in (fine, coarse))
    # With no risk the true s.d. is zero, so it is measured against the state's own size.
    space, (mean, sd) = fine[0].policy.domain.space, np.abs(own).max(axis=0)
    scale = max(sd, 1e-4 * mean, 1e-7 * (space.high - space.low))
    # Mass on very few nodes may keep them, by luck, when the grid is halved.
    graininess = max(each.split_variance for each in fine) / (2 * scale**2)
    return float(max(np.abs(own - other).max() / scale, graininess))
