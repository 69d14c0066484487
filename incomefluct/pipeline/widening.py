"""Widens a default range that proves too short, and solves the problem afresh."""

from incomefluct.analysis.ranges import MATERIAL_MASS, leak
from incomefluct.errors import SolveError
from incomefluct.pipeline.run import Run, Solve
from incomefluct.planning.plan import Plan, make_plan
from incomefluct.planning.ranges import Widenings
from incomefluct.solvers.shared.progress import Progress

_MOST_WIDENINGS = 4  # each multiplies the range, so more would seldom help
_NARROW_RATIO = 20  # of its ends: below this, a range counts as narrow around its steady state
_NEGLIGIBLE_MASS = MATERIAL_MASS / 100  # well below what would earn a warning


def run_widening(plan: Plan, progress: Progress, solve: Solve) -> Run:
    """Returns the plan's run, on a wider range if choices leave the default one."""
    economy, widenings = plan.economy, Widenings()
    is_open = economy.is_default("min"), economy.is_default("max")
    if plan.method.local or not any(is_open):
        return solve(plan, progress)
    for _ in range(_MOST_WIDENINGS):
        run, short = None, is_open
        try:
            run = solve(plan, progress)
            short = _too_short(run)
        except SolveError:  # around a steady state, often the fault of extrapolating too far
            if progress.exhausted or not economy.steady_state:
                raise
        widenings = Widenings(widenings.below + short[0], widenings.above + short[1])
        wider = make_plan(economy, widenings) if any(short) else plan
        if wider.approximation == plan.approximation and run:
            return run
        plan = wider
    return solve(plan, progress)


def _too_short(run: Run) -> tuple[bool, bool]:
    """Returns whether the range is too short below, and whether above.

    No choice may leave a narrow range around a steady state, and next to no mass any other.
    """
    space = run.problem.domain.space
    if run.problem.steady_state and not run.is_life and space.high < _NARROW_RATIO * space.low:
        below, above = leak(run.policy.table)
    else:
        below, above = run.leak if run.distribution else (0.0, 0.0)
    return below > _NEGLIGIBLE_MASS, above > _NEGLIGIBLE_MASS
