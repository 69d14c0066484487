"""Gathers the report of a verified run."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from incomefluct.analysis.distribution import drifts_upward, initial_state
from incomefluct.analysis.quality import deviation_notices, error_notices, shape_notices
from incomefluct.analysis.ranges import leak, range_notices
from incomefluct.approximation import Polynomial
from incomefluct.notices import Notice
from incomefluct.pipeline.arrays import gather_arrays
from incomefluct.pipeline.attempts import Outcome
from incomefluct.pipeline.diagnostics import diagnostics
from incomefluct.pipeline.existence import existence_notices
from incomefluct.pipeline.run import Run, integrands
from incomefluct.planning.request import Request
from incomefluct.shocks import Chain
from incomefluct.solution import Solution
from incomefluct.spec.tables import ignored
from incomefluct.storage.formats import plain
from incomefluct.storage.run_folder import FORMAT_VERSION, checksum
from incomefluct.version import __version__


def build_solution(request: Request, outcome: Outcome, started: float) -> Solution:
    """Returns the solution, with its report and arrays. The clock was `started` at the call."""
    run = outcome.run
    timing = {"distribution": run.distribution_seconds} if run.distribution else {}
    arrays, spec = gather_arrays(request, run), run.plan.record
    report = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "title": spec.title,
        "model": request.model_path.stem,
        "horizon": spec.model.horizon,
        "method": run.plan.method.name,
        "approximation": _approximation(run),
        "parameters": spec.parameters if run.is_life else run.problem.model.parameters,
        "shock": _shock(run),
        "converged": True,
        "iterations": outcome.iterations,
        "distance": run.distances[-1] if run.distances else 0.0,
        "euler": _euler(run),
        **diagnostics(run),
        "verification": run.verification,
        "deviation": run.deviation.report(),
        "attempts": [attempt.report() for attempt in outcome.attempts],
        **steady_state_entry(run),
        **_moments(outcome),
        **run.policy.findings,
        "warnings": [notice._asdict() for notice in dict.fromkeys(_notices(request, outcome))],
        "formats": sorted({"csv", "json", "npz", *(spec.output.formats or ())}),
        "checksum": checksum(arrays),
        "seconds": {"solve": outcome.seconds, **timing, "total": perf_counter() - started},
    }
    return Solution(plain(report), arrays)


def _approximation(run: Run) -> dict[str, Any]:
    """Returns the report's `approximation`."""
    settings, domain = run.plan.approximation, run.problem.domain
    space = (run.plan.problem.domain if run.policy.is_searched else domain).space
    low = min(problem.domain.space.low for problem in run.problems)
    described = {"class": settings.class_, "nodes": len(space.nodes), "min": low, "max": space.high}
    if isinstance(space, Polynomial) and not run.is_life:
        coefficients = space.coefficients(run.policy.fitted, monomial=settings.class_ == "monomial")
        return described | {"degree": space.degree, "coefficients": coefficients}
    return described


def _shock(run: Run) -> dict[str, Any]:
    """Returns the report's `shock`, with the error of a quadrature rule that can estimate it."""
    shock, settings = run.problem.shock, run.plan.shock
    if len(run.plan.economy.shocks) > 1:
        return shock.summary() | {"process": settings.process, "sigma": settings.sigma}
    if isinstance(shock, Chain) or shock.error_weights is None:
        return shock.summary()
    values = integrands(run, shock)
    error = np.max(np.abs(values @ shock.error_weights) / (values @ shock.weights), initial=0)
    return shock.summary() | {"quadrature_error": error}


def _euler(run: Run) -> dict[str, Any]:
    """Returns the report's `euler`, with the mean under any stationary distribution."""
    summary = run.errors.summary(has_controls=bool(run.problem.model.declaration.controls))
    if run.is_life or not run.distribution:
        return summary
    return summary | {"log10_weighted_mean": run.weighted_error}


def steady_state_entry(run: Run) -> dict[str, Any]:
    """Returns the report's `steady_state` under its key, or nothing if there is none."""
    steady, model = run.problem.steady_state, run.problem.model
    if not steady or run.is_life:
        return {}
    outcomes = model.outcomes(np.array(steady.state), steady.shocks, steady.period)
    del outcomes["next_state"]
    state = dict.fromkeys(("state", model.declaration.state), steady.state)
    return {"steady_state": state | outcomes}


def _moments(outcome: Outcome) -> dict[str, Any]:
    """Returns the report's `moments` and `moment_errors`, or nothing without a distribution."""
    if not (run := outcome.run).distribution:
        return {}
    birth = {"initial_state": initial_state(run.problem)} if run.is_life else {}
    return {"moments": run.moments | birth, "moment_errors": outcome.moment_errors.report()}


def _notices(request: Request, outcome: Outcome) -> Iterator[Notice]:
    """Yields every warning of the run, in the report's order."""
    run = outcome.run
    yield from run.plan.notices
    yield from outcome.notices
    for policy in run.policies:
        yield from policy.notices
    yield from error_notices(run.policy, run.errors)
    if not run.plan.method.local:
        yield from deviation_notices(run.deviation, run.policy, run.errors)
        yield from shape_notices(run.policy, run.errors)
    yield from existence_notices(run)
    if run.plan.accuracy.moments and not run.distribution:
        yield ignored("accuracy.moments", "a model with no distribution")
    if run.distribution:
        yield from outcome.moment_errors.notices(is_default_chain=not request.chooses_chain)
        yield from range_notices(run.problem, run.leak)
    elif not run.problem.model.structure.homogeneous:  # for which extrapolation is exact
        yield from _why_no_distribution(run)


def _why_no_distribution(run: Run) -> Iterator[Notice]:
    """Yields the warnings that say why the run has no stationary distribution."""
    if not drifts_upward(run.problem):
        yield Notice("distribution_not_found", "The stationary distribution did not converge.")
        yield from range_notices(run.problem, leak(run.policy.table))
    elif all(notice.code != "no_stationary_distribution" for notice in run.plan.notices):
        yield Notice(
            "no_stationary_distribution",
            "The discounted return on saving is at least 1 at the top of the range, so the state "
            "has no stationary distribution there.",
        )
