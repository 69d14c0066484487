"""Judges runs of one model on the same test points, and ranks the runs of one economy."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incomefluct.analysis.euler_errors import EulerErrors, euler_errors, log10, stacked
from incomefluct.analysis.moments import weighted_error
from incomefluct.analysis.true_process import continuous_errors
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.notices import Notice, announce
from incomefluct.pipeline.run import Run
from incomefluct.planning.request import Request
from incomefluct.storage.formats import plain
from incomefluct.storage.run_folder import Report, checksum

_FEWEST_POINTS, _POINTS = 50, 1000  # on the state; fewer if there are many shocks or periods
_MOST_TERMS = 4_000_000  # points times shocks today and tomorrow times periods; bounds the work
# Shock nodes on an axis, by the number of axes. They are odd, so that no test falls on the mean.
_AXIS_NODES, _FEWEST_AXIS_NODES = {1: 13, 2: 7}, 5
_GOLDEN = (math.sqrt(5) - 1) / 2
# The keys of [shock] that say how a process is approximated, and not what it is.
_NUMERICAL = ("discretizer", "states", "width", "base_variance", "quadrature", "sequence", "seed")
_APART = Notice(
    "own_test_points",
    "The ranges of the runs do not overlap, so this one is judged on its own range, and alone.",
)


@dataclass(frozen=True)
class ComparedRun:
    """A solved run. Judging rewrites the errors in its report and its arrays."""

    request: Request
    run: Run
    report: Report
    arrays: dict[str, Any]


def judge(group: list[ComparedRun]) -> None:
    """Tests the runs of each model on common points, and ranks them, rewriting their reports."""
    for alike in _grouped(group, _model_key):
        if (points := _common_points(alike)) is not None:
            _judge_at(points, alike)
            continue
        for each in alike:
            each.report["warnings"].append(_APART._asdict())
            judge([each])


def _judge_at(points: Sequence[Floats], group: list[ComparedRun]) -> None:
    """Measures the errors of one model's runs at `points`, and ranks those of each economy."""
    for peers in _grouped(group, _economy_key):
        for each in peers:
            announce(f"Judging {each.report['label']} on the common test points")
            _record(each, _errors(each.run, points, peers), points)
        _rank(peers, points)


def _grouped(
    group: list[ComparedRun], key: Callable[[ComparedRun], str]
) -> Iterator[list[ComparedRun]]:
    """Yields the groups of runs that share a key, in order of first appearance."""
    for value in dict.fromkeys(keys := list(map(key, group))):
        yield [each for each, own in zip(group, keys, strict=True) if own == value]


def _model_key(compared: ComparedRun) -> str:
    """Returns a key that is shared by the runs of one model file and horizon."""
    return repr((compared.request.declaration.text, compared.request.spec.model.horizon))


def _economy_key(compared: ComparedRun) -> str:
    """Returns a key that is shared by runs with the same true policy.

    Prices that clear a market are results, so they are no part of it.
    """
    spec, asked = compared.run.plan.record, compared.request.spec
    process = {k: v for k, v in spec.shock.given().items() if not k.startswith(_NUMERICAL)}
    parameters = asked.parameters if asked.equilibrium.closure else spec.parameters
    return repr((dict(sorted(parameters.items())), process, spec.equilibrium))


def _common_points(group: list[ComparedRun]) -> list[Floats] | None:
    """Returns, for each period, test states in every run's range, or None if there are none.

    The golden ratio offsets them, so that they do not line up with any run's nodes.
    """
    runs = [each.run for each in group]
    terms = max(run.problem.expectation.weights.size * len(run.problems) for run in runs)
    steps = np.arange(np.clip(_MOST_TERMS // terms, _FEWEST_POINTS, _POINTS))
    shares = (steps + (steps + 1) * _GOLDEN % 1) / len(steps)
    pivot = min(filter(None, (run.plan.approximation.pivot for run in runs)), default=None)
    points = []
    for problems in zip(*(run.problems for run in runs), strict=True):
        low = max(problem.domain.space.low for problem in problems)
        width = min(problem.domain.space.high for problem in problems) - low
        if width <= 0:
            return None
        above = pivot * np.expm1(shares * math.log1p(width / pivot)) if pivot else shares * width
        points.append(low + above)
    return points


def _errors(run: Run, points: Sequence[Floats], peers: list[ComparedRun]) -> EulerErrors:
    """Returns the Euler errors at `points`; with a horizon, in every period that has a next."""
    if run.is_life and len(run.policies) == 1:
        return run.errors
    tomorrows = run.policies[1:] or run.policies
    problems = (_at_common_shocks(problem, peers) for problem in run.problems)
    periods = list(map(euler_errors, problems, run.policies, points, tomorrows))
    return stacked(periods) if run.is_life else periods[0]


def _at_common_shocks(problem: Problem, peers: list[ComparedRun]) -> Problem:
    """Returns the problem on a lattice of shocks that all the runs share.

    A continuous shock is tested midway between the lattice's nodes, so the runs need the same one.
    """
    domain, lattice = problem.domain, problem.domain.grid.lattice
    if not (domain.shock_axes and lattice):
        return problem
    others = [each.run.problem.domain for each in peers]
    lattices = [other.grid.lattice for other in others if other.shock_axes and other.grid.lattice]
    count = _AXIS_NODES.get(len(lattice.axes), _FEWEST_AXIS_NODES)
    axes = tuple(
        np.unique(np.linspace(max(z[0] for z in spans), min(z[-1] for z in spans), count))
        for spans in zip(*(each.axes for each in lattices), strict=True)
    )
    grid = replace(domain.grid, lattice=replace(lattice, axes=axes))
    return problem.on(replace(domain, grid=grid))


def _record(compared: ComparedRun, errors: EulerErrors, points: Sequence[Floats]) -> None:
    """Replaces the Euler errors in a run's report and arrays with those at the common points."""
    run, report, arrays = compared.run, compared.report, compared.arrays
    euler = errors.summary(has_controls=bool(run.problem.model.declaration.controls))
    if "log10_weighted_mean" in report["euler"]:
        mass = arrays["distribution"]
        euler["log10_weighted_mean"] = weighted_error(errors, mass, arrays["state"])
    report["euler"] = plain(euler | {"infeasible_share": errors.infeasible.mean()})
    always = max(points, key=lambda x: x[0])  # states that can be reached at every age
    report["euler_continuous"] = plain(continuous_errors(run.problems, run.policies, always))
    arrays["_test_state"], arrays["_test_shock"] = errors.states, errors.shocks
    arrays["_test_error"], arrays["_test_constrained"] = errors.error, errors.constrained
    arrays["_test_outside"] = errors.outside
    report["checksum"] = checksum(arrays)


def _rank(peers: list[ComparedRun], points: Sequence[Floats]) -> None:
    """Adds to each report whether the run is efficient, and its distance from the most accurate.

    Runs are ranked by their mean error, against the true process if they approximate it
    differently.
    """
    differ = any(each.run.plan.shock != peers[0].run.plan.shock for each in peers)
    known = all(each.report["euler_continuous"] for each in peers)
    measure = "euler_continuous" if differ and known else "euler"
    scores = [(each.report["seconds"]["solve"], _error(each.report, measure)) for each in peers]
    best = peers[min(range(len(peers)), key=lambda place: scores[place][1])]
    for each, (seconds, error) in zip(peers, scores, strict=True):
        beaten = any(s <= seconds and e <= error and (s, e) != (seconds, error) for s, e in scores)
        figures = {
            "ranked_by": measure,
            "efficient": not beaten,
            "reference": best.report["label"],
            "log10_distance": None if each is best else _distance(each.run, best.run, points),
        }
        each.report["comparison"] = plain(figures)


def _error(report: Report, measure: str) -> float:
    """Returns the log10 mean error by which a run is ranked.

    It is infinite if the policy is infeasible anywhere, since the mean leaves out such points and
    would flatter it.
    """
    mean = report[measure]["log10_mean"]
    return math.inf if mean is None or report["euler"]["infeasible_share"] else mean


def _distance(run: Run, best: Run, points: Sequence[Floats]) -> float:
    """Returns log10 of the largest relative gap in consumption between two runs, or NaN."""
    gaps = np.concatenate(list(map(_gaps, run.policies, best.policies, points)))
    return log10(np.nanmax(gaps)) if np.isfinite(gaps).any() else math.nan


@np.errstate(all="ignore")
def _gaps(policy: Policy, best: Policy, x: Floats) -> Floats:
    """Returns the relative gaps in consumption, at the states `x` and the shock nodes of `best`.

    Only nodes within the span of the other policy's are used. The gap is NaN if the nodes differ
    and a policy cannot be read between its own.
    """
    own, nodes = policy.domain.grid.nodes, best.domain.grid.nodes
    same = np.array_equal(own, nodes)
    if not (same or (policy.shock_axes and best.shock_axes)):
        return np.array([np.nan])
    spanned = np.all((own.min(axis=0) <= nodes) & (nodes <= own.max(axis=0)), axis=1)
    gaps = [np.array([np.nan])]
    for index in np.flatnonzero(spanned):
        vectors = np.tile(nodes[index], (len(x), 1))
        theirs = best.outcomes(x, vectors, np.array(index))["consumption"]
        ours = policy.outcomes(x, vectors, np.array(index) if same else None)["consumption"]
        gaps.append(np.abs(ours / theirs - 1))
    return np.concatenate(gaps)
