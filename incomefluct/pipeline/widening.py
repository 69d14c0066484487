"""A default range that proves too short is widened, and the problem solved afresh."""

from collections.abc import Callable

from incomefluct.analysis.ranges import MATERIAL_MASS, leak
from incomefluct.errors import SolveError
from incomefluct.pipeline.run import Run
from incomefluct.planning.plan import Plan, make_plan
from incomefluct.planning.ranges import Widenings
from incomefluct.solvers.shared.progress import Progress

_MOST_WIDENINGS = 4


def run_widening(plan: Plan, progress: Progress, solve: Callable[[Plan, Progress], Run]) -> Run:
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
    """No choice may leave a narrow range around a steady state, and next to no mass any other."""
    space, negligible = run.problem.domain.space, MATERIAL_MASS / 100
    if run.problem.steady_state and not run.is_life and space.high < 20 * space.low:
        below, above = leak([run.policy], [None])
    elif run.distributions:
        below, above = leak(
            [each.policy for each in run.distributions], [each.mass for each in run.distributions]
        )
    else:
        return False, False
    return below > negligible, above > negligible
