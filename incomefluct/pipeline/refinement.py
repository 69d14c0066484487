"""Accuracy to order: refines the approximation until the largest Euler error meets the target."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import msgspec
import numpy as np

from incomefluct.analysis.euler_errors import EulerErrors, euler_errors
from incomefluct.approximation import Polynomial
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import subdivided
from incomefluct.arrays import Floats
from incomefluct.errors import SolveError, SpecError, Unattainable
from incomefluct.notices import announce
from incomefluct.pipeline.run import Run
from incomefluct.planning.plan import Plan
from incomefluct.solvers.shared.progress import Progress

_MOST_NODES = 100_000
_MOST_DEGREE = 200
_PATIENCE = 4  # rounds without a gain
_POINTS_A_CELL = 5
_MARGIN = 0.5  # test points may miss the very top of a peak, so cells are split a little early


def refine(
    opening: Plan, run: Run, progress: Progress, solve: Callable[[Plan, Progress], Run]
) -> Run:
    target, worsts = float(opening.accuracy.target or 0), []
    while True:
        tests = _fresh_errors(run)
        worsts.append(max(each.counted.max(initial=0) for each in (*tests, run.errors)))
        if worsts[-1] <= target:
            reached = {"target": target, "max_error": worsts[-1], "refinements": len(worsts) - 1}
            policy = replace(run.policy, findings={**run.policy.findings, "accuracy": reached})
            return replace(run, policies=(policy, *run.policies[1:]))
        if run.plan.method.local:
            _give_up(run, worsts, f"`{run.plan.method.name}` is local. Choose a global method")
        if len(worsts) > _PATIENCE and min(worsts[-_PATIENCE:]) > 0.8 * min(worsts[:-_PATIENCE]):
            _give_up(run, worsts, _obstacle(run, tests, worsts[-1]))
        announce(
            f"Refining: the largest error is {worsts[-1]:.1e} on {len(run.problem.nodes)} nodes"
        )
        finer = msgspec.structs.replace(
            run.plan.approximation, **_finer(run, tests, target, worsts)
        )
        try:
            plan = replace(opening.revised(approximation=finer), notices=opening.notices)
            run = solve(plan, progress)
        except (SolveError, SpecError) as error:
            _give_up(run, worsts, f"The finer problem was not solved. {str(error).rstrip('.')}")


def _fresh_errors(run: Run) -> list[EulerErrors]:
    """At seeded random points in every cell, which no refinement has been fitted to."""
    tests = []
    for problem, policy, tomorrow in zip(
        run.problems, run.policies, run.policies[1:] or run.policies, strict=False
    ):
        edges = cell_edges(problem.domain.space)
        each = max(_POINTS_A_CELL, 500 // len(edges))
        draws = np.random.default_rng(len(edges)).random((len(edges) - 1, each))
        x = np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(each) + draws) / each)
        tests.append(euler_errors(problem, policy, x, tomorrow))
    return tests


def _finer(
    run: Run, tests: list[EulerErrors], target: float, worsts: list[float]
) -> dict[str, Any]:
    settings, space = run.plan.approximation, run.plan.problem.domain.space
    keys: dict[str, Any] = {}
    stalled = len(worsts) > 1 and worsts[-1] > 0.5 * worsts[-2]
    if settings.shock_nodes and stalled:  # the error then lies between the shock's nodes
        keys["shock_nodes"] = np.ceil(1.7 * np.array(settings.shock_nodes)).astype(int).tolist()
    if isinstance(space, Polynomial):
        added = max(space.degree // 2, 3)
        if settings.points or space.degree + added > _MOST_DEGREE:
            _give_up(run, worsts, "A polynomial can be refined no further here. Use `cubic`")
        return keys | {"degree": space.degree + added, "nodes": len(space.nodes) + added}
    if keys:
        return keys
    points = _split_cells(run, tests, target, order=4 if settings.class_ == "cubic" else 2)
    if len(points) > _MOST_NODES:
        _give_up(run, worsts, f"It would take over {_MOST_NODES:,} nodes. Try the `cubic` class")
    return dict.fromkeys(("nodes", "min", "max", "spacing", "pivot")) | {"points": points.tolist()}


def _split_cells(run: Run, tests: list[EulerErrors], target: float, order: int) -> Floats:
    """Cuts each cell where the error is too large, and the cell that it leads into."""
    edges = cell_edges(run.plan.problem.domain.space)
    excess = np.zeros(len(edges) - 1)
    for errors, policy in zip(tests, run.policies, strict=False):
        space = policy.domain.space
        shock, point = np.nonzero(errors.error > _MARGIN * target)
        x = errors.states[point]
        y = (
            policy.desired_between(x, errors.shocks[shock])
            if policy.domain.shock_axes
            else policy.desired_by_index(x, shock)
        )
        for place in (x, y):
            common = np.interp(place, [space.low, space.high], edges[[0, -1]])
            cell = np.clip(np.searchsorted(edges, common) - 1, 0, len(excess) - 1)
            np.maximum.at(excess, cell, errors.error[shock, point] / (_MARGIN * target))
    parts = np.where(excess > 0, np.clip(np.ceil(1.1 * excess ** (1 / order)), 2, 8), 1).astype(int)
    return np.unique(subdivided(edges, parts))


def _obstacle(run: Run, tests: list[EulerErrors], worst: float) -> str:
    tolerance = run.plan.solver.tolerance or math.nan
    errors = max(tests, key=lambda each: each.counted.max(initial=0))
    peak = errors.error == np.nanmax(errors.error)
    if worst < 1e-13:
        return "Rounding limits it"
    if worst < 10 * tolerance:
        return f"solver.tolerance, {tolerance:g}, limits it. Lower that"
    if errors.outside[peak].any():
        return "It is largest where the next state leaves the range. Widen the range"
    return (
        f"More nodes have stopped helping at {errors.describe(peak)}. Try another class or method"
    )


def _give_up(run: Run, worsts: list[float], reason: str) -> NoReturn:
    raise Unattainable(
        f"accuracy.target {run.plan.accuracy.target:g} was missed: the largest Euler error "
        f"came down to {min(worsts):.2g}, with {len(run.problem.nodes):,} nodes. {reason}."
    )
