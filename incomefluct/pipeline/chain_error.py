"""Estimates each moment's relative error from the chain that stands for the stated process.

1. Find an accurate chain, as wide as leaves the lowest state a feasible choice.
2. On one coarse grid, solve the model twice more: with its own chain, and with the accurate one.
   Where that is needless or fails, interpolate the run's policy at each chain's states instead.
3. Compare the moments of the two distributions. The coarse grid's error is much the same in both,
   so their difference is the chain's.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np

from incomefluct.analysis.distribution import Distribution, distribution_of
from incomefluct.analysis.sampling import Sampler
from incomefluct.approximation import Linear, Space
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy, Problem
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.solvency import has_choice_near
from incomefluct.notices import announce
from incomefluct.numerics.broadcasting import once_each
from incomefluct.pipeline.moment_changes import ByMoment, MomentTable
from incomefluct.pipeline.run import ROUGH_TOLERANCE, Run
from incomefluct.planning.methods import METHODS
from incomefluct.shocks import Chain
from incomefluct.shocks.accurate import accurate_settings
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings
from incomefluct.spec.shock import ShockSettings

_COARSE_ERROR = 0.03  # that the coarse grid may bring into both solves alike
_POLICY_NODES, _FEWEST_NODES = (48, 2000), 120  # limits for the coarse policy, and distribution
_POLICY_POWER, _GRID_POWER = 0.5, 0.7  # the nodes that each needs grow as 1 / error to this power
_WIDTHS = None, 3.5, 3.0  # s.d.s each way: the usual, then less if debt cannot be repaid there
_PERIODS_CHECKED = 4  # about how many periods of a life are checked for a feasible choice
_MOST_LEVELS, _STATES_GROWTH = 20, 1.2  # levels of accuracy tried for this many times the states
_AGEING_GROWTH = 3  # times the states, for a chain that varies with age
_ROUGH = SolverSettings("egm", tolerance=1e-5, max_iterations=200, acceleration="newton")


def chain_errors(table: MomentTable, sd_error: float, policy_error: float) -> ByMoment:
    """Returns each moment's error, or NaNs if the model cannot be solved on an accurate chain.

    The run's own relative errors, in the state's s.d. and in the policy, say how far its grids can
    be coarsened.
    """
    announce("Measuring what the chain does to the moments")
    run = table.run
    if not (accurate := _feasible_chains(run)):
        return table.relative_change(None, None)
    chains = run.found_distribution.chains, accurate
    nodes, grid = _coarse_grids(run, sd_error, policy_error)
    found = None
    # Near a steady state, a policy is smooth in the shock and hardly depends on its higher moments.
    if not (run.problem.steady_state or run.policy.is_searched or run.plan.method.local):
        with suppress(SolveError, SpecError):
            found = [_distribution(run, _solved(run, each, nodes), each, grid) for each in chains]
    if not found and run.problem.domain.grid.lattice:  # on which a policy can be interpolated
        found = [_distribution(run, run.sampler, each, grid) for each in chains]
    return table.relative_change(*(found or [None, None]))


def finer_settings(run: Run, width: float | None = None) -> ShockSettings:
    """Returns the `[shock]` table of an accurate chain, which is finer than the run's own."""
    own, shock = run.plan.shock, run.problem.shock
    assert isinstance(shock, Chain)
    if len(run.plan.economy.shocks) > 1 or shock.process is None:  # it varies with age
        return msgspec.structs.replace(own, states=_AGEING_GROWTH * len(shock.stationary))
    for level in range(_MOST_LEVELS):
        finer = accurate_settings(shock.process, own, level, width)
        is_larger = np.max(finer.states or 0) > _STATES_GROWTH * np.max(own.states or 0)
        if is_larger or finer.discretizer != own.discretizer:
            break
    return finer


def chains_under(run: Run, settings: ShockSettings) -> list[Chain]:
    """Returns the chain that this `[shock]` table gives in each of the run's periods."""
    chains = [each for each in run.plan.economy.shocks_under(settings) if isinstance(each, Chain)]
    return chains * (len(run.problems) // len(chains))


def _feasible_chains(run: Run) -> list[Chain]:
    """Returns an accurate chain for each period, as wide as leaves the lowest state viable.

    The list is empty if there is no such chain.
    """
    for width in _WIDTHS:
        try:
            chains = chains_under(run, finer_settings(run, width))
        except SpecError:
            return []
        some = slice(None, None, 1 + len(chains) // _PERIODS_CHECKED)
        if all(once_each(_is_viable, run.problems[some], chains[some])):
            return chains
    return []


def _is_viable(problem: Problem, chain: Chain) -> bool:
    """Returns whether the lowest state has a feasible choice at each of the chain's states."""
    shocks = chain.grid.shocks(chain.grid.nodes)
    return has_choice_near(problem.model, problem.domain.space.low, shocks)


def _coarse_grids(run: Run, sd_error: float, policy_error: float) -> tuple[int, Floats]:
    """Returns the number of nodes for a coarse policy, and a coarse grid for the distribution."""
    nodes = len(run.problem.nodes) * (policy_error / _COARSE_ERROR) ** _POLICY_POWER
    own = run.grid.shape[-1]
    count = int(np.clip(own * (sd_error / _COARSE_ERROR) ** _GRID_POWER, _FEWEST_NODES, own))
    return int(np.clip(nodes, *_POLICY_NODES)), resampled(run.grid, count)


def _solved(run: Run, chains: Sequence[Chain], nodes: int) -> Sampler:
    """Returns each period's policy under these chains, solved roughly on so many nodes."""

    def coarse_domain(space: Space, chain: Chain) -> Domain:
        lines = Linear(resampled(cell_edges(space), nodes), space.low, space.high)
        return Domain((lines,), chain.grid)

    def coarse(problem: Problem, domain: Domain, chain: Chain, following: Chain) -> Problem:
        return replace(problem, domain=domain, shock=chain, next_grid=following.grid, start=None)

    domains = once_each(coarse_domain, [each.domain.space for each in run.plan.problems], chains)
    problems = once_each(coarse, run.plan.problems, domains, chains, [*chains[1:], chains[-1]])
    egm, problem = METHODS["egm"].module, problems[0]
    if run.is_life:
        return Sampler(egm.solve_life(problems, _ROUGH), is_life=True)
    if run.problem.domain.grid.lattice:  # on which the run's policy can be interpolated
        start = run.sampler.sampled(chains, problem.nodes).desired
        problem = replace(problem, start=Policy(problem.model, problem.domain, start))
    return Sampler([egm.solve(problem, _ROUGH, Progress(_ROUGH))], is_life=False)


def _distribution(
    run: Run, sampler: Sampler, chains: Sequence[Chain], grid: Floats
) -> Distribution | None:
    """Returns the distribution that these policies and chains lead to, or None if not found."""
    return distribution_of(run.problem, sampler, chains, grid, run.distribution, ROUGH_TOLERANCE)
