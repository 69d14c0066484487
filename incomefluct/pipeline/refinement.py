"""Refines the approximation until the largest Euler error is within `accuracy.target`."""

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
from incomefluct.pipeline.run import Run, Solve
from incomefluct.planning.plan import Plan
from incomefluct.solvers.shared.progress import Progress

_MOST_NODES, _MOST_DEGREE = 100_000, 200  # past these, the target is given up
# It is also given up if this many rounds leave more than this share of the error.
_STALL_LIMIT, _STALL_RATIO = 4, 0.8
_CELL_POINTS, _FEWEST_POINTS = 5, 500  # test points in each cell, and about the fewest in all
_MARGIN = 0.5  # test points may miss the very top of a peak, so cells are split a little early
_EXTRA_PARTS, _MOST_PARTS = 1.1, 8  # a cell gets a tenth more parts than should do, up to 8
# If a round leaves more than this share of the error, the shock's nodes are multiplied by this.
_SHOCK_RATIO, _SHOCK_GROWTH = 0.5, 1.7
_FEWEST_DEGREES = 3  # that a round adds to a polynomial, which otherwise grows by half
_ROUNDING, _TOLERANCES = 1e-13, 10  # an error below this, or so many tolerances, is not the grid's


def refine(first: Plan, run: Run, progress: Progress, solve: Solve) -> Run:
    """Returns a run whose Euler errors are within `accuracy.target`, or raises `Unattainable`."""
    target, worsts = float(first.accuracy.target or 0), []
    while True:
        tests = _fresh_errors(run)
        worsts.append(max(each.counted.max(initial=0) for each in (*tests, run.errors)))
        if worsts[-1] <= target:
            reached = {"target": target, "max_error": worsts[-1], "refinements": len(worsts) - 1}
            policy = replace(run.policy, findings={**run.policy.findings, "accuracy": reached})
            return replace(run, policies=(policy, *run.policies[1:]))
        if run.plan.method.local:
            _give_up(run, worsts, f"`{run.plan.method.name}` is local. Choose a global method")
        earlier, recent = worsts[:-_STALL_LIMIT], worsts[-_STALL_LIMIT:]
        if earlier and min(recent) > _STALL_RATIO * min(earlier):
            _give_up(run, worsts, _obstacle(run, tests, worsts[-1]))
        nodes = len(run.problem.nodes)
        announce(f"Refining: the largest error is {worsts[-1]:.1e} on {nodes} nodes")
        finer = msgspec.structs.replace(run.plan.approximation, **_finer(run, tests, worsts))
        try:
            plan = replace(first.revised(approximation=finer), notices=first.notices)
            run = solve(plan, progress)
        except (SolveError, SpecError) as error:
            _give_up(run, worsts, f"The finer problem was not solved. {str(error).rstrip('.')}")


def _fresh_errors(run: Run) -> list[EulerErrors]:
    """Returns each period's Euler errors at seeded random points in every cell.

    No refinement has been fitted to those points.
    """
    tests, tomorrows = [], run.policies[1:] or run.policies
    for problem, policy, tomorrow in zip(run.problems, run.policies, tomorrows, strict=False):
        edges = cell_edges(problem.domain.space)
        each = max(_CELL_POINTS, _FEWEST_POINTS // len(edges))
        draws = np.random.default_rng(len(edges)).random((len(edges) - 1, each))
        x = np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(each) + draws) / each)
        tests.append(euler_errors(problem, policy, x, tomorrow))
    return tests


def _finer(run: Run, tests: list[EulerErrors], worsts: list[float]) -> dict[str, Any]:
    """Returns the keys of `[approximation]` to change, given each round's largest error."""
    settings, space = run.plan.approximation, run.plan.problem.domain.space
    keys: dict[str, Any] = {}
    stalled = len(worsts) > 1 and worsts[-1] > _SHOCK_RATIO * worsts[-2]
    if settings.shock_nodes and stalled:  # the error then lies between the shock's nodes
        counts = np.ceil(_SHOCK_GROWTH * np.array(settings.shock_nodes))
        keys["shock_nodes"] = counts.astype(int).tolist()
    if isinstance(space, Polynomial):
        added = max(space.degree // 2, _FEWEST_DEGREES)
        if settings.points or space.degree + added > _MOST_DEGREE:
            _give_up(run, worsts, "A polynomial can be refined no further here. Use `cubic`")
        return keys | {"degree": space.degree + added, "nodes": len(space.nodes) + added}
    if keys:
        return keys
    points = _split_cells(run, tests, order=4 if settings.class_ == "cubic" else 2)
    if len(points) > _MOST_NODES:
        _give_up(run, worsts, f"It would take over {_MOST_NODES:,} nodes. Try the `cubic` class")
    return dict.fromkeys(("nodes", "min", "max", "spacing", "pivot")) | {"points": points.tolist()}


def _split_cells(run: Run, tests: list[EulerErrors], order: int) -> Floats:
    """Returns nodes that cut each cell whose error is too large, and the cell that it leads into.

    The error falls as a cell's width to the power `order`.
    """
    edges = cell_edges(run.plan.problem.domain.space)
    excess, allowed = np.zeros(len(edges) - 1), _MARGIN * (run.plan.accuracy.target or 0)
    for errors, policy in zip(tests, run.policies, strict=False):
        space = policy.domain.space
        shock, point = np.nonzero(errors.error > allowed)
        x = errors.states[point]
        if policy.domain.shock_axes:
            y = policy.desired_between(x, errors.shocks[shock])
        else:
            y = policy.desired_by_index(x, shock)
        for place in (x, y):
            common = np.interp(place, [space.low, space.high], edges[[0, -1]])
            cell = np.clip(np.searchsorted(edges, common) - 1, 0, len(excess) - 1)
            np.maximum.at(excess, cell, errors.error[shock, point] / allowed)
    parts = np.clip(np.ceil(_EXTRA_PARTS * excess ** (1 / order)), 2, _MOST_PARTS)
    return np.unique(subdivided(edges, np.where(excess > 0, parts, 1).astype(int)))


def _obstacle(run: Run, tests: list[EulerErrors], worst: float) -> str:
    """Returns the likeliest reason that the error has stopped falling."""
    tolerance = run.plan.solver.tolerance or np.nan
    errors = max(tests, key=lambda each: each.counted.max(initial=0))
    peak = errors.error == np.nanmax(errors.error)
    if worst < _ROUNDING:
        return "Rounding limits it"
    if worst < _TOLERANCES * tolerance:
        return f"solver.tolerance, {tolerance:g}, limits it. Lower that"
    if errors.outside[peak].any():
        return "It is largest where the next state leaves the range. Widen the range"
    place = errors.describe(peak)
    return f"More nodes have stopped helping at {place}. Try another class or method"


def _give_up(run: Run, worsts: list[float], reason: str) -> NoReturn:
    """Raises `Unattainable`, with the least error that was reached and the reason."""
    raise Unattainable(
        f"accuracy.target {run.plan.accuracy.target:g} was missed: the largest Euler error "
        f"came down to {min(worsts):.2g}, with {len(run.problem.nodes):,} nodes. {reason}."
    )
