"""Tries one method after another until a result is verified, and keeps a record of each attempt.

`planning/fallback.py` gives the order of the methods.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from incomefluct.errors import SolveError, Unattainable
from incomefluct.notices import Notice
from incomefluct.pipeline.distribution_grid import refine_distribution
from incomefluct.pipeline.moment_errors import MomentErrors
from incomefluct.pipeline.moment_target import meet_moment_target
from incomefluct.pipeline.refinement import refine
from incomefluct.pipeline.run import Run, Solve
from incomefluct.pipeline.widening import run_widening
from incomefluct.planning.fallback import next_plan
from incomefluct.planning.plan import Plan
from incomefluct.solvers.shared.guess import USERS_START
from incomefluct.solvers.shared.progress import Progress, Start

_SLIGHT_GAIN = 1e-6  # of a period's consumption: what a mistake of about 0.1% in it costs
_SLIGHT_MEAN_ERROR, _SLIGHT_MAX_ERROR = 1e-4, 1e-2  # above these, the policy may be 0.1% off


class Attempt(NamedTuple):
    """A method and a starting point, and how it ended: `solved`, `failed` or `set_aside`."""

    plan: Plan
    start: str
    outcome: str
    reason: str | None

    def report(self) -> dict[str, Any]:
        """Returns an entry of the report's `attempts`."""
        solver, kind = self.plan.solver, self.plan.approximation.class_
        ending = {"start": self.start, "outcome": self.outcome, "reason": self.reason}
        return {"method": solver.method, "class": kind, "search": solver.search} | ending


@dataclass
class Outcome:
    """The run that is reported, with the count and the time of every solve on the way to it."""

    moment_errors: MomentErrors = field(init=False)
    attempts: list[Attempt] = field(default_factory=list)
    iterations: int = 0
    seconds: float = 0.0

    @property
    def run(self) -> Run:
        """Returns the run that is reported."""
        return self.moment_errors.run

    @property
    def notices(self) -> Iterator[Notice]:
        """Yields a warning for each thing that the user asked for and that was given up."""
        starts = [each for each in self.attempts if each.start == USERS_START]
        if starts and all(each.outcome != "solved" for each in starts):
            yield Notice(
                "initial_not_used",
                f"The start in solver.initial was given up. {starts[0].reason} The result is from "
                f"{self.attempts[-1].start}; the report's `attempts` has each start.",
            )
        asked = self.attempts[0].plan.economy.spec.approximation.class_
        if asked not in (None, used := self.run.plan.approximation.class_):
            yield Notice(
                "class_not_used",
                f"No method found the best policy on the `{asked}` class, so the result is on "
                f"`{used}`. To insist on the class, name a solver.method.",
            )


def try_methods(first: Plan, solve: Solve) -> Outcome:
    """Returns the first verified run that leaves no doubt, or else the first that was verified."""
    outcome, set_aside, errors = Outcome(), None, list[SolveError]()
    plan: Plan | None = first
    while plan:
        progress, run, doubt = Progress(plan.solver), None, None
        try:
            run = _verified_run(plan, progress, solve)
            doubt = _doubt(run.run)
        except SolveError as error:
            errors.append(error)
            at_users_limit = progress.exhausted and first.economy.spec.solver.max_iterations
            if (isinstance(error, Unattainable) or at_users_limit) and not set_aside:
                raise
        outcome.iterations += len(progress.distances)
        outcome.seconds += progress.seconds
        following = None if run and not doubt else next_plan(first, plan, converged=bool(run))
        ending = ("set_aside", doubt) if following else ("solved", None)
        ending = ending if run else ("failed", str(errors[-1]))
        outcome.attempts += _attempts(plan, progress, *ending)
        if run and not following:
            outcome.moment_errors = run
            return outcome
        set_aside, plan = set_aside or run, following
    if not set_aside:
        later = [f"The next method failed too: {error}" for error in errors[1:]]
        raise SolveError(str(errors[0]), *later) if later else errors[0]
    outcome.moment_errors = set_aside
    outcome.attempts.append(Attempt(set_aside.run.plan, "the result set aside", "solved", None))
    return outcome


def refined_run(plan: Plan, progress: Progress, solve: Solve) -> Run:
    """Returns the plan's run, not yet verified, on a range and grids that are good enough."""
    run = run_widening(plan, progress, solve)
    if plan.accuracy.target:
        run = refine(plan, run, progress, solve)
    return refine_distribution(run, progress, solve)


def _verified_run(plan: Plan, progress: Progress, solve: Solve) -> MomentErrors:
    """Returns a verified run that meets the spec's targets, with the errors of its moments."""

    def accurate(plan: Plan) -> MomentErrors:
        run = refined_run(plan, progress, solve)
        _ = run.verification  # raises unless the policy is a solution
        return MomentErrors(run)

    errors = accurate(plan)
    if plan.accuracy.moments and errors.run.distribution:
        return meet_moment_target(plan, errors, accurate)
    return errors


def _doubt(run: Run) -> str | None:
    """Returns why a global search may find a better policy than this verified one, if it may."""
    model, economy, counted = run.problem.model, run.plan.economy, run.errors.counted
    if run.policy.is_searched or run.plan.method.local or model.structure.proves_concavity:
        return None
    if not run.errors.concave.all():
        return "The return is not concave along the policy, so the Euler equation proves nothing."
    on_users_grid = not economy.is_default("nodes") or economy.spec.approximation.class_
    if (run.deviation.distant_gain if on_users_grid else run.deviation.gain) > _SLIGHT_GAIN:
        return f"The one-step check found that {run.deviation.describe(run.policy)}."
    if on_users_grid or not counted.size:
        return None
    if counted.mean() > _SLIGHT_MEAN_ERROR or counted.max() > _SLIGHT_MAX_ERROR:
        return f"Euler errors average {counted.mean():.2g}, and reach {counted.max():.2g}."
    return None


def _attempts(plan: Plan, progress: Progress, ending: str, reason: str | None) -> Iterator[Attempt]:
    """Yields an attempt for each start, once, though a loop over prices or ranges repeats it."""
    *earlier, last = progress.starts or [Start("the method's own first guess", None)]
    for name, failure in dict.fromkeys(earlier):
        if name != last.name and (failure or name == USERS_START):
            yield Attempt(plan, name, "failed" if failure else "solved", failure)
    yield Attempt(plan, last.name, ending, reason)
