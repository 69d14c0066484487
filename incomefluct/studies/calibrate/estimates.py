"""The figures at a trial point, from a solve that starts warm and is neither verified nor reported.

They only steer the search. The point that it ends on is solved again in full.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from incomefluct.core import Policy
from incomefluct.errors import SolveError
from incomefluct.pipeline.attempts import refined_run
from incomefluct.pipeline.report import steady_state_entry
from incomefluct.planning.plan import Plan
from incomefluct.planning.request import Request
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solving import first_plan, plan_solver
from incomefluct.storage.formats import plain
from incomefluct.studies.calibrate.targets import Targets

_ESTIMATED = ("moments.", "steady_state.", "equilibrium.")  # the tables that an estimate holds
_NOT_ESTIMATED = "moments.initial_state"  # which the report adds
# A warm start moves a figure by about the solver's tolerance, which must be lost in the targets'.
_TOLERANCES_APART = 50


@dataclass(frozen=True)
class Estimate:
    """The part of a report that describes the economy."""

    report: Mapping[str, Any]


class Estimator:
    """Estimates the targets' figures at one point after another."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._latest: Policy | None = None

    def estimate(self, request: Request) -> Estimate | None:
        """Returns the figures of the request, or None if it takes a full solve to know them.

        It does until a whole report has shown what the targets' names stand for; where the checks
        may choose the method or the grid; and where the first method fails.
        """
        names = self._targets.names
        if not names or _NOT_ESTIMATED in names or not all(n.startswith(_ESTIMATED) for n in names):
            return None
        plan = first_plan(request)
        if plan.accuracy.moments or not plan.problem.model.structure.proves_concavity:
            return None
        with suppress(SolveError):
            run = refined_run(self._warm(plan), Progress(plan.solver), plan_solver(request))
            self._latest = run.policy
            figures = steady_state_entry(run) | {"moments": run.moments if run.distribution else {}}
            return Estimate(plain(figures | dict(run.policy.findings)))
        return None

    def _warm(self, plan: Plan) -> Plan:
        """Returns the plan, starting from the latest policy where that fits and does no harm."""
        start, shocks = self._latest, plan.problem.domain.shocks
        if plan.horizon or start is None or start.domain.shocks.shape != shocks.shape:
            return plan
        if _TOLERANCES_APART * Progress(plan.solver).tolerance > self._targets.tolerance:
            return plan
        return replace(plan, problems=(replace(plan.problem, start=start),))
