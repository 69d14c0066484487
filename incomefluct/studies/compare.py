"""Solves several specs, or one spec by every method that fits, and ranks the results."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from incomefluct.display.comparison import Comparison
from incomefluct.errors import messages_of
from incomefluct.notices import announce
from incomefluct.pipeline.report import build_solution
from incomefluct.planning.methods import preferred
from incomefluct.planning.reading import read_request
from incomefluct.planning.request import Request
from incomefluct.solving import check_spec, first_plan, run_request
from incomefluct.spec.settings import AccuracySettings, ApproximationSettings, SolverSettings
from incomefluct.storage.run_folder import Report
from incomefluct.studies.compare_judging import ComparedRun, judge
from incomefluct.studies.variations import Cases, check_cases

MAX_RUNS = 200  # all are held in memory until they are judged
_BRIEF = 0.1  # seconds. A solve this short is timed again: its first run warms the caches
_RANGE = ("min", "max", "relative", "shock_min", "shock_max")


def compare(specs: Sequence[Path], vary: Sequence[str], overrides: Sequence[str]) -> Comparison:
    """Returns the comparison of the specs, each in every case of `vary`.

    It raises only for a spec that is wrong in every case: a failed run is a row with its reason.
    """
    if len(specs) == 1 and not vary:
        outcomes = list(_by_every_method(read_request(specs[0], overrides)))
    else:
        requests = _requests(specs, Cases(vary, max(MAX_RUNS // len(specs), 1)), overrides)
        outcomes = [_attempt(label, request) for label, request in requests.items()]
    solved = [each for each in outcomes if isinstance(each, ComparedRun)]
    judge(solved)
    reports = [each.report if isinstance(each, ComparedRun) else each for each in outcomes]
    return Comparison(reports, {each.report["label"]: each.arrays for each in solved})


def _requests(specs: Sequence[Path], cases: Cases, overrides: Sequence[str]) -> dict[str, Request]:
    """Returns each run's request, by label. All are read first, so that a mistake shows early."""
    stems, requests = Counter(spec.stem for spec in specs), dict[str, Request]()
    for spec in specs:
        check_cases(cases, partial(_check, spec, overrides))
        name = "" if len(specs) == 1 else spec.stem if stems[spec.stem] == 1 else str(spec)
        for case in cases:
            label = ", ".join(filter(None, [name, case.label]))
            if label in requests:
                label += f" (run {len(requests) + 1})"
            requests[label] = read_request(spec, [*overrides, *case.overrides])
    return requests


def _check(spec: Path, overrides: Sequence[str], varied: Sequence[str]) -> None:
    """Raises `SpecError` if the spec is invalid with both sets of overrides."""
    check_spec(spec, [*overrides, *varied])


def _by_every_method(request: Request) -> Iterator[ComparedRun | Report]:
    """Yields the outcome of each method that fits the model.

    The first global method to succeed settles the range, which it may have had to widen.
    """
    grid = request.spec.approximation
    keys = {key: value for key, value in grid.given().items() if key in _RANGE}
    if grid.points:
        keys |= {"min": min(grid.points), "max": max(grid.points)}
    with request.named():
        traits = first_plan(request).economy.traits
    for method in preferred(traits):
        solver = SolverSettings(method=method.name, tolerance=request.spec.solver.tolerance)
        revised = request.revised(solver=solver, approximation=ApproximationSettings(**keys))
        outcome = _attempt(method.name, revised)
        if isinstance(outcome, ComparedRun) and not method.local:
            settled = outcome.run.plan.approximation
            keys |= {"min": settled.min, "max": settled.max, "relative": None}
        yield outcome


def _attempt(label: str, request: Request) -> ComparedRun | Report:
    """Returns the solved run, or a short report of why it failed."""
    announce(f"Comparing: {label}")
    # Errors against the true process wait for the common test points.
    usual = {"path": True, "den_haan_marcet": True}
    keys: dict[str, Any] = usual | request.spec.accuracy.given() | {"continuous": False}
    asked = request.revised(accuracy=AccuracySettings(**keys))
    try:
        started = perf_counter()
        outcome = run_request(asked)
        if outcome.seconds < _BRIEF:
            first, started = outcome.seconds, perf_counter()
            outcome = run_request(asked)
            outcome.seconds = min(outcome.seconds, first)
        solution = build_solution(asked, outcome, started)
    except Exception as error:  # one method's fault must not stop the others
        failure = {"label": label, "status": "failed", "reason": " ".join(messages_of(error))}
        model, method = request.model_path.stem, request.spec.solver.method
        return {**failure, "model": model, "method": method, "converged": False}
    report = {"label": label, "status": "ok", **solution.report}
    return ComparedRun(request, outcome.run, report, dict(solution.arrays))
