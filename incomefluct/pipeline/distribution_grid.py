"""Gives the distribution a grid of its own, fine enough that splitting mass does not widen it."""

from dataclasses import replace

import numpy as np

from incomefluct.analysis.distribution import fitted_grid
from incomefluct.notices import announce
from incomefluct.pipeline.run import Run, Solve
from incomefluct.solvers.shared.progress import Progress

_TOLERANCE = 2e-3  # of the change in the state's mean and s.d., over the s.d., on half the nodes
_MOST_POINTS = 250_000  # nodes times shocks, at that tolerance
_FEWEST_NODES, _ROUNDS = 800, 5  # the nodes of the first round, and the most rounds
_GROWTH = 1.5, 8  # the least and the most by which a round multiplies the nodes
_MARGIN, _POWER = 1.5, 0.6  # within those, it multiplies them by (margin gap / tolerance)^power
_TARGET_PARTS = 5  # the tolerance is at most one such part of `accuracy.moments`
_SD_OF_MEAN, _SD_OF_RANGE = 1e-4, 1e-7  # shares of each that stand in for an s.d. of zero


def refine_distribution(run: Run, progress: Progress, solve: Solve) -> Run:
    """Returns the run with its distribution refined, and its market cleared again if it has one."""
    if not run.refines_distribution or not run.distribution:
        return run
    tolerance = min(_TOLERANCE, (run.plan.accuracy.moments or 1) / _TARGET_PARTS)
    points_per_node = run.distribution.mass.shape[-2] * len(run.policies) ** 0.5
    most = max(int(_MOST_POINTS * _TOLERANCE / tolerance / points_per_node), _FEWEST_NODES)
    first, count = run, 0
    for _ in range(_ROUNDS):
        if count == most or not (gap := _gap(run)) > tolerance:
            break
        announce(f"Refining the distribution, whose spread may be {gap:.1%} off")
        # Fitting the nodes to the mass gains much by itself, so the first round adds none.
        growth = np.clip((_MARGIN * gap / tolerance) ** _POWER, *_GROWTH)
        count = int(np.clip(count * growth, _FEWEST_NODES, most))
        grid = fitted_grid(run.found_distribution, run.sampler, count)
        plan, seconds = replace(run.plan, distribution_grid=grid), run.distribution_seconds
        finer = replace(run, plan=plan, nearby=run.distribution, earlier_seconds=seconds)
        if not finer.distribution:
            break
        run = finer
    return solve(run.plan, progress) if run.market and run is not first else run


def _gap(run: Run) -> float:
    """Returns how far the means and s.d.s move on half the nodes, over the largest s.d."""
    fine, coarse = run.found_distribution, run.coarser_distribution
    if not coarse:
        return 0.0
    own, other = (each.mean_and_sd.reshape(-1, 2) for each in (fine, coarse))
    # With no risk the true s.d. is zero, so it is measured against the state's own size.
    space, (mean, sd) = run.problem.domain.space, np.abs(own).max(axis=0)
    scale = max(sd, _SD_OF_MEAN * mean, _SD_OF_RANGE * (space.high - space.low))
    # Mass on very few nodes may keep them, by luck, when the grid is halved.
    from_splitting = fine.split_variance.max() / (2 * scale**2)
    return float(max(np.abs(own - other).max() / scale, from_splitting))
