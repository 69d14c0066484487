"""What the moments would be under the stated process, in place of the chain that stands for it.

The model is solved twice more on one coarse grid: with its own chain, and with an accurate one.
The grid's error is much the same in both, so their difference is the chain's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from incomefluct.analysis.distribution import (
    Distribution,
    cohorts,
    initial_state,
    sampled,
    stationary_distribution,
)
from incomefluct.approximation import Linear
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.solvency import has_choice_near
from incomefluct.notices import Notice, announce
from incomefluct.pipeline.run import ROUGH_TOLERANCE, Run
from incomefluct.planning.methods import METHODS
from incomefluct.shocks import Chain
from incomefluct.shocks.accurate import accurate_settings
from incomefluct.solvers.homogeneous import discounted_growth
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings
from incomefluct.spec.shock import ShockSettings

_COARSE_ERROR = 0.03  # that the coarse grid may bring into both solves alike
_FEWEST_POLICY_NODES, _FEWEST_NODES = 48, 120
_NARROWER = 3.5, 3.0  # s.d.s each way, tried in turn where debt cannot be repaid at the widest
_EXISTENCE_WIDTH = 8.0  # s.d.s: whether a value is finite depends on very rare histories
_ROUGH = SolverSettings("egm", tolerance=1e-5, max_iterations=200, acceleration="newton")


def is_discretized(run: Run) -> bool:
    """Returns whether the run's chain stands for a process that has risk."""
    shock = run.problem.shock
    is_typed = run.plan.shock.process == "markov"
    return isinstance(shock, Chain) and not is_typed and len(shock.stationary) > 1


def finer_settings(run: Run, width: float | None = None) -> ShockSettings:
    """Returns the `[shock]` table of an accurate chain, which is finer than the run's own."""
    settings, shock = run.plan.shock, run.problem.shock
    assert isinstance(shock, Chain)
    if len(run.plan.economy.shocks) > 1 or shock.process is None:  # it varies with age
        return msgspec.structs.replace(settings, states=3 * len(shock.stationary))
    for level in range(20):
        finer = accurate_settings(shock.process, settings, level, width)
        is_alike = finer.discretizer == settings.discretizer
        if not is_alike or np.max(finer.states or 0) > 1.2 * np.max(settings.states or 0):
            break
    return finer


def chain_comparison(run: Run, grid_error: float, policy_error: float) -> list[list[Distribution]]:
    """Returns coarse populations under the run's chain and an accurate one, or none if it fails."""
    announce("Measuring what the chain does to the moments")
    if not (chains := _feasible_chains(run)):
        return []
    nodes, count = len(run.problem.nodes), len(run.distributions[0].nodes)
    nodes = int(np.clip(nodes * (policy_error / _COARSE_ERROR) ** 0.5, _FEWEST_POLICY_NODES, 2000))
    count = int(np.clip(count * (grid_error / _COARSE_ERROR) ** 0.7, _FEWEST_NODES, count))
    grids = [resampled(grid, count) for grid in run.grids]
    own = [each.chain for each in run.distributions]
    # Near a steady state, a policy is smooth in the shock and hardly depends on its higher moments.
    if not (run.problem.steady_state or run.policy.is_searched or run.plan.method.local):
        try:
            return [_solved_again(run, each, nodes, grids) for each in (own, chains)]
        except (SolveError, SpecError):
            pass
    if not run.problem.domain.grid.lattice:
        return []
    return [_followed(run, run.policies, each, grids) for each in (own, chains)]


@np.errstate(all="ignore")
def existence_notices(run: Run) -> Iterator[Notice]:
    """Yields a warning if the value is finite only because the chain leaves out rare histories."""
    model, shock = run.problem.model, run.problem.shock
    if run.is_life or not is_discretized(run) or not model.structure.proves_concavity:
        return
    # With income to fall back on, a saver more averse to risk than log always has a solution.
    if not (model.structure.homogeneous or model.risk_aversion < 1) or shock.process is None:
        return
    returns = model.cash_and_slope(np.ones(1), run.problem.domain.shocks)[1]
    if np.ptp(returns) == 0:
        return
    (chain,) = _chains(run, accurate_settings(shock.process, run.plan.shock, 1, _EXISTENCE_WIDTH))
    R = model.cash_and_slope(np.ones(1), chain.grid.shocks(chain.grid.nodes))[1]
    A = np.nan_to_num(discounted_growth(model, chain.transition, R), posinf=1e300)
    if (radius := np.abs(np.linalg.eigvals(A)).max()) >= 1:
        yield Notice(
            "chain_moves_results",
            "The stated process has no solution: with it, the spectral radius of beta P "
            f"diag(return^(1 - gamma)) is at least {radius:.4f}, not below 1. The model solves "
            "only because the chain leaves out the most extreme returns.",
        )


def _chains(run: Run, settings: ShockSettings) -> list[Chain]:
    chains = [each for each in run.plan.economy.shocks_under(settings) if isinstance(each, Chain)]
    return chains * (len(run.problems) // len(chains))


def _feasible_chains(run: Run) -> list[Chain]:
    """Returns an accurate chain for each period, as wide as leaves the lowest state viable."""
    for width in (None, *_NARROWER):
        try:
            chains = _chains(run, finer_settings(run, width))
        except SpecError:
            return []
        some = list(zip(run.problems, chains, strict=True))[:: 1 + len(chains) // 4]
        if all(
            has_choice_near(p.model, p.domain.space.low, c.grid.shocks(c.grid.nodes))
            for p, c in some
        ):
            return chains
    return []


def _solved_again(
    run: Run, chains: Sequence[Chain], nodes: int, grids: Sequence[Floats]
) -> list[Distribution]:
    problems = []
    for period, (problem, chain) in enumerate(zip(run.plan.problems, chains, strict=True)):
        space, following = problem.domain.space, chains[min(period + 1, len(chains) - 1)]
        lines = Linear(resampled(cell_edges(space), nodes), space.low, space.high)
        coarse = problem.on(Domain((lines,), chain.grid))
        problems.append(replace(coarse, shock=chain, next_grid=following.grid, start=None))
    egm = METHODS["egm"].module
    if run.is_life:
        return _followed(run, egm.solve_life(problems, _ROUGH), chains, grids)
    return _followed(run, [egm.solve(problems[0], _ROUGH, Progress(_ROUGH))], chains, grids)


def _followed(
    run: Run, policies: Sequence[Policy], chains: Sequence[Chain], grids: Sequence[Floats]
) -> list[Distribution]:
    on_grids = list(map(sampled, policies, chains, grids))
    if run.is_life:
        return cohorts(on_grids, chains, initial_state(run.problem))
    found = stationary_distribution(on_grids[0], chains[0], run.distributions[0], ROUGH_TOLERANCE)
    return [found] if found else []
