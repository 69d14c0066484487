"""Finds the values of free parameters at which the report's figures hit their targets."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.parameters import declared_parameters
from incomefluct.notices import Notice
from incomefluct.planning.reading import read_request
from incomefluct.planning.request import Request
from incomefluct.solution import Solution
from incomefluct.spec.calibration import Bounds, CalibrationSettings, free_keys
from incomefluct.spec.tables import listed
from incomefluct.storage.formats import plain
from incomefluct.storage.records import flattened
from incomefluct.studies.calibrate.bracketing import bracket_and_close
from incomefluct.studies.calibrate.estimates import Estimate, Estimator
from incomefluct.studies.calibrate.objective import Finished, Objective, Trial
from incomefluct.studies.calibrate.targets import Targets
from incomefluct.studies.packed_spec import Packer

_SOLVES_AN_UNKNOWN = 1500  # the default limit on solves, for each free parameter
_AT_BOUND = 1e-6  # a value within this share of its range from a bound is reported as on it


def calibrate_spec(path: Path, overrides: Sequence[str]) -> Solution:
    """Returns the solution at the calibrated values, with a `calibration` section in its report."""
    request, packer = read_request(path, overrides), Packer(path, overrides)
    settings = request.spec.calibration

    def solve(values: Mapping[str, float]) -> Solution:
        return packer.pack(_assignments(values)).solve()

    def estimate(values: Mapping[str, float]) -> Solution | Estimate:
        return estimator.estimate(packer.request(_assignments(values))) or solve(values)

    with request.named():
        free, targets = free_keys(settings), Targets(settings)
        method = _method(settings, len(free), len(targets.values))
        budget = settings.max_evaluations or _SOLVES_AN_UNKNOWN * len(free)
        estimator = Estimator(targets)
        for evaluate in (estimate, solve):  # the second only if the estimates misled the search
            objective = Objective(evaluate, free, targets, budget)
            search(method, objective, _start(request, free), settings.seed or 0)
            if objective.confirm(solve):
                break
        best = _accepted(objective, bool(settings.best_fit))
    assert isinstance(best.solution, Solution)
    report = best.solution.report
    report["calibration"] = plain(_findings(objective, best, method))
    report["warnings"] += [notice._asdict() for notice in _notices(objective, best)]
    return best.solution


def search(method: str, objective: Objective, start: Floats, seed: int) -> None:
    """Runs the named search from `start`, in the unit cube. The objective keeps the best point."""
    with suppress(Finished):
        if method == "bracketing":
            bracket_and_close(objective, start)
        else:
            from incomefluct.studies.calibrate import searches  # SciPy is slow to load

            getattr(searches, method)(objective, start, seed)


def _assignments(values: Mapping[str, float]) -> list[str]:
    """Returns the free parameters' values as overrides of the spec."""
    return [f"{key}={value!r}" for key, value in values.items()]


def _method(settings: CalibrationSettings, unknowns: int, targets: int) -> str:
    """Returns the name of the search to use. Raises if the one asked for does not apply."""
    single = unknowns == targets == 1
    if settings.method == "bracketing" and not single:
        raise SpecError(
            "calibration.method: `bracketing` takes one parameter and one target, not "
            f"{unknowns} and {targets}. Use `least_squares`."
        )
    return settings.method or ("bracketing" if single else "least_squares")


def _start(request: Request, free: Mapping[str, Bounds]) -> Floats:
    """Returns the starting point in the unit cube.

    Each parameter starts at the spec's own value if that is within its bounds, and else at their
    middle.
    """
    declared = declared_parameters(request.declaration)
    given = flattened({"parameters": {name: entry.default for name, entry in declared.items()}})
    given |= flattened(msgspec.to_builtins(request.spec))
    start = np.full(len(free), 0.5)
    for i, (key, (low, high)) in enumerate(free.items()):
        if isinstance(value := given.get(key), int | float) and low <= value <= high:
            start[i] = (value - low) / (high - low)
    return start


def _accepted(objective: Objective, best_fit: bool) -> Trial:
    """Returns the best trial.

    Raises unless the search ended and met the targets, or `best_fit` accepts the nearest.
    """
    if (best := objective.best) is None:
        first = objective.first_failure
        assert first
        context = f"calibration: none of the {len(objective.seen)} points tried could be used."
        if isinstance(first, SpecError):
            raise SpecError(*first.args, f"{context} Fix the fault above, or change the bounds.")
        raise SolveError(f"{context} At the first: {first}")
    if objective.spent:
        raise SolveError(
            f"The calibration did not finish in {objective.budget:,} solves. "
            f"{_nearest(objective, best)} Raise calibration.max_evaluations."
        )
    if not (objective.met or best_fit):
        raise SolveError(
            f"The search found a target out of reach. {_nearest(objective, best)} Widen the "
            "bounds, loosen calibration.tolerance, try the method `tiktak`, or accept the nearest "
            "with calibration.best_fit = true."
        )
    return best


def _nearest(objective: Objective, best: Trial) -> str:
    """Returns a sentence that gives the best trial's figures, parameters and warnings."""
    targets = objective.targets
    figures = zip(targets.names, best.figures, targets.values, strict=True)
    reached = [f"{name} = {figure:.8g} (target {goal:.8g})" for name, figure, goal in figures]
    place = [
        f"{key} = {value:.10g}{' (a bound)' if min(u, 1 - u) < _AT_BOUND else ''}"
        for (key, value), u in zip(best.values.items(), best.point, strict=True)
    ]
    codes = [warning["code"] for warning in best.solution.report["warnings"]]
    doubt = f", where the solve warns of {listed(codes)}" if codes else ""
    return f"The nearest is {', '.join(reached)}, at {', '.join(place)}{doubt}."


def _findings(objective: Objective, best: Trial, method: str) -> dict[str, Any]:
    """Returns the `calibration` section of the report."""
    targets = objective.targets
    rows = zip(targets.names, targets.values, best.figures, targets.gaps(best.figures), strict=True)
    fits = {name: {"target": goal, "value": value, "gap": gap} for name, goal, value, gap in rows}
    return {
        "method": method,
        "targets_met": objective.met,
        "parameters": {key.removeprefix("parameters."): x for key, x in best.values.items()},
        "targets": fits,
        "loss": best.loss,
        "evaluations": len(objective.seen),
        "failed_evaluations": sum(bool(np.isnan(gaps[0])) for gaps in objective.seen.values()),
    }


def _notices(objective: Objective, best: Trial) -> Iterator[Notice]:
    """Yields a warning if the targets were missed, and one if they are too few to identify."""
    if not objective.met:
        yield Notice("targets_missed", _nearest(objective, best))
    if len(objective.free) > len(objective.targets.values):
        message = "There are more free parameters than targets, so other values fit as well."
        yield Notice("not_identified", message)
