"""Tries one method after another until a result is verified, and keeps a record of each attempt.

A method that the user named is never swapped. Otherwise the order is the method that suits the
model best, the endogenous grid method, and `vfi` with a global search, which assumes least.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec

from incomefluct.errors import SolveError, Unattainable
from incomefluct.notices import Notice
from incomefluct.pipeline.approximation_choice import is_default
from incomefluct.pipeline.distribution_grid import refine_distribution
from incomefluct.pipeline.moment_errors import MomentErrors
from incomefluct.pipeline.moment_target import meet_moment_target
from incomefluct.pipeline.plan import Plan, make_plan
from incomefluct.pipeline.refinement import refine
from incomefluct.pipeline.run import Run, Solve
from incomefluct.pipeline.widening import run_widening
from incomefluct.solvers.guess import USERS_START
from incomefluct.solvers.methods import METHODS
from incomefluct.solvers.progress import Progress, Start

_SECOND_METHODS_ITERATIONS = 300  # past these, the global search would have been quicker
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
        spec = self.plan.spec
        method = {"method": spec.solver.method, "class": spec.approximation.class_}
        ending = {"start": self.start, "outcome": self.outcome, "reason": self.reason}
        return method | {"search": spec.solver.search} | ending


@dataclass
class Outcome:
    """The run that is reported, with the count and the time of every solve on the way to it."""

    moment_errors: MomentErrors = field(init=False)
    attempts: list[Attempt] = field(default_factory=list)
    iterations: int = 0
    seconds: float = 0.0

    @property
    def run(self) -> Run:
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
        if asked not in (None, used := self.run.plan.spec.approximation.class_):
            yield Notice(
                "class_not_used",
                f"No method found the best policy on the `{asked}` class, so the result is on "
                f"`{used}`. To insist on the class, name a solver.method.",
            )


def try_methods(first: Plan, solve: Solve) -> Outcome:
    """Returns the first verified run that leaves no doubt, or else the first that was verified."""
    outcome, doubted, errors = Outcome(), None, list[SolveError]()
    plan: Plan | None = first
    while plan:
        progress, run, doubt = Progress(plan.spec.solver), None, None
        try:
            run = _verified_run(plan, progress, solve)
            doubt = _doubt(run.run)
        except SolveError as error:
            errors.append(error)
            at_users_limit = progress.exhausted and first.economy.spec.solver.max_iterations
            if (isinstance(error, Unattainable) or at_users_limit) and not doubted:
                raise
        outcome.iterations += len(progress.distances)
        outcome.seconds += progress.seconds
        following = None if run and not doubt else _next_plan(first, plan, converged=bool(run))
        ending = ("set_aside", doubt) if following else ("solved", None)
        _record(outcome, plan, progress, *(ending if run else ("failed", str(errors[-1]))))
        if run and not following:
            outcome.moment_errors = run
            return outcome
        doubted, plan = doubted or run, following
    if not doubted:
        raise _failure(errors)
    outcome.moment_errors = doubted
    outcome.attempts.append(Attempt(doubted.run.plan, "the result set aside", "solved", None))
    return outcome


def _verified_run(plan: Plan, progress: Progress, solve: Solve) -> MomentErrors:
    """Returns a verified run that meets the spec's targets, with the errors of its moments."""

    def accurate(plan: Plan) -> MomentErrors:
        run = run_widening(plan, progress, solve)
        if plan.spec.accuracy.target:
            run = refine(plan, run, progress, solve)
        run = refine_distribution(run, progress, solve)
        _ = run.verification
        return MomentErrors(run)

    errors = accurate(plan)
    if plan.spec.accuracy.moments and errors.run.populations:
        return meet_moment_target(plan, errors, accurate)
    return errors


def _doubt(run: Run) -> str | None:
    """Returns why a global search may find a better policy than this verified one, if it may."""
    model, economy, counted = run.problem.model, run.plan.economy, run.errors.counted
    if run.policy.is_searched or run.plan.method.local or model.structure.proves_concavity:
        return None
    if not run.errors.concave.all():
        return "The return is not concave along the policy, so the Euler equation proves nothing."
    on_users_grid = not is_default(economy, "nodes") or economy.spec.approximation.class_
    if (run.deviation.distant_gain if on_users_grid else run.deviation.gain) > _SLIGHT_GAIN:
        return f"The one-step check found that {run.deviation.describe(run.policy)}."
    if on_users_grid or not counted.size:
        return None
    if counted.mean() > _SLIGHT_MEAN_ERROR or counted.max() > _SLIGHT_MAX_ERROR:
        return f"Euler errors average {counted.mean():.2g}, and reach {counted.max():.2g}."
    return None


def _next_plan(first: Plan, last: Plan, converged: bool) -> Plan | None:
    """Returns the plan to try after `last`, or None if the user's keys leave no other."""
    economy = first.economy
    spec, model = economy.spec, economy.model
    file, kind = model.declaration.file, spec.approximation.class_
    named = spec.solver.method or (file.solver.method == first.method.name and file.solver.method)
    if last.spec.solver.search or last.spec.approximation.class_ == "discrete":
        return None
    if named and (named != "vfi" or kind not in (None, "linear")):
        return None
    egm_may_serve = last.method.name == "collocation" and not model.allows_zero_consumption
    if egm_may_serve and not converged and kind in (None, *METHODS["egm"].classes):
        limit = spec.solver.max_iterations or _SECOND_METHODS_ITERATIONS
        keys: dict[str, Any] = {"method": "egm", "max_iterations": limit}
    else:
        keys, kind = {"method": "vfi", "search": "global"}, "linear"
    spec = msgspec.structs.replace(
        spec,
        solver=msgspec.structs.replace(spec.solver, **keys),
        approximation=msgspec.structs.replace(spec.approximation, class_=kind),
    )
    return make_plan(replace(economy, spec=spec))


def _record(
    outcome: Outcome, plan: Plan, progress: Progress, ending: str, reason: str | None
) -> None:
    """Adds an attempt for each start, once, though a loop over prices or ranges repeats it."""
    *earlier, last = progress.starts or [Start("the method's own first guess", None)]
    for name, failure in dict.fromkeys(earlier):
        if name != last.name and (failure or name == USERS_START):
            outcome.attempts.append(Attempt(plan, name, "failed" if failure else "solved", failure))
    outcome.attempts.append(Attempt(plan, last.name, ending, reason))


def _failure(errors: list[SolveError]) -> SolveError:
    if len(errors) == 1:
        return errors[0]
    first, *later = map(str, errors)
    return SolveError(first, *(f"The next method failed too: {message}" for message in later))
