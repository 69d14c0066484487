"""Gives the distribution a grid of its own, fine enough that splitting mass does not widen it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from incomefluct.analysis.distribution import Population, fitted_grid
from incomefluct.notices import announce
from incomefluct.pipeline.run import Run, Solve
from incomefluct.solvers.progress import Progress

_TOLERANCE = 2e-3  # of the change in the state's mean and s.d., over the s.d., on half the nodes
_MOST_POINTS = 250_000  # nodes times shocks, over all ages
_FEWEST_NODES = 800
_ROUNDS = 4


def refine_distribution(run: Run, progress: Progress, solve: Solve) -> Run:
    """Returns the run with its distribution refined, and its market cleared again if it has one."""
    spec, first = run.plan.spec, run
    if spec.approximation.distribution != "refined" or not run.populations:
        return run
    tolerance = min(_TOLERANCE, (spec.accuracy.moments or 1) / 5)
    most = (
        _MOST_POINTS
        * _TOLERANCE
        / tolerance
        / (len(run.populations[0].mass) * len(run.policies) ** 0.5)
    )
    for attempt in range(_ROUNDS):
        count, gap = len(run.populations[0].nodes), _gap(run.populations, run.coarser_populations)
        if not gap > tolerance or (attempt and count >= int(most)):
            break
        # Fitting the nodes to the mass gains much by itself, so the first round adds none.
        count = (
            count * np.clip((1.5 * gap / tolerance) ** 0.6, 1.5, 8) if attempt else _FEWEST_NODES
        )
        announce(f"Refining the distribution, whose spread may be {gap:.1%} off")
        pairs = zip(run.populations, run.policies, strict=True)
        grids = tuple(
            fitted_grid(*pair, int(min(count, max(most, _FEWEST_NODES)))) for pair in pairs
        )
        plan, seconds = replace(run.plan, distribution_grids=grids), run.distribution_seconds
        finer = replace(run, plan=plan, nearby=run.populations[0], earlier_seconds=seconds)
        if not finer.populations:
            break
        run = finer
    return solve(run.plan, progress) if run.market and run is not first else run


def _gap(fine: Sequence[Population], coarse: Sequence[Population]) -> float:
    """Returns how far the means and s.d.s differ, over the largest s.d. at any age."""
    if not coarse:
        return 0.0
    (means, sds), (other_means, other_sds) = (
        np.transpose([*map(_mean_and_sd, each)]) for each in (fine, coarse)
    )
    # With no risk the true s.d. is zero, so it is measured against the state's own size.
    scale = max(
        sds.max(),
        1e-4 * np.abs(means).max(),
        1e-7 * np.ptp(fine[0].nodes[fine[0].nodes <= fine[0].policy.domain.space.high]),
    )
    return float(max(np.abs(sds - other_sds).max(), np.abs(means - other_means).max()) / scale)


def _mean_and_sd(population: Population) -> tuple[float, float]:
    mean = float(population.marginal @ population.nodes)
    return mean, float(np.sqrt(population.marginal @ (population.nodes - mean) ** 2))
