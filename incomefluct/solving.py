"""Takes a spec to its solution: builds the problem, solves it, verifies it and reports it."""

from collections.abc import Iterable
from functools import partial
from time import perf_counter

from incomefluct.equilibrium.closures import requested_closure
from incomefluct.equilibrium.market_clearing import clear_market, initial_economy
from incomefluct.errors import SolveError
from incomefluct.notices import Notice, log_warning, warning_text
from incomefluct.pipeline.attempts import Outcome, try_methods
from incomefluct.pipeline.report import build_solution
from incomefluct.pipeline.run import Solve, run_plan
from incomefluct.planning.economy import build_economy
from incomefluct.planning.plan import Plan, make_plan
from incomefluct.planning.reading import read_request
from incomefluct.planning.request import Request, Source
from incomefluct.solution import Solution
from incomefluct.spec.settings import Spec


def solve(spec: Source, strict: bool = False) -> Solution:
    """Returns the solution of a spec, given as a TOML file's path or as a dict of the same shape.

    Raises `SpecError` for bad input or a model with no solution, and `SolveError` if the method
    does not converge or its result fails verification. Warnings go to the report and to the logger
    `incomefluct`, and with `strict` they raise `SolveError` too. Writes no results: see
    `Solution.save`.
    """
    solution = solve_with(spec, ())
    warnings = [warning_text(warning) for warning in solution.report["warnings"]]
    for warning in warnings:
        log_warning(warning)
    if strict and warnings:
        raise SolveError(f"With `strict` a warning is a failure. {' '.join(warnings)}")
    return solution


def solve_with(spec: Source, overrides: Iterable[str]) -> Solution:
    """Returns the solution of a spec with the overrides, each `TABLE.KEY=VALUE`, applied."""
    started = perf_counter()
    request = read_request(spec, overrides)
    with request.named():
        return build_solution(request, run_request(request), started)


def check_spec(spec: Source, overrides: Iterable[str]) -> tuple[Spec, tuple[Notice, ...]]:
    """Returns the spec with its defaults filled in, and the warnings known before any solve."""
    request = read_request(spec, overrides)
    with request.named():
        plan = first_plan(request)
    return plan.record, plan.notices


def first_plan(request: Request) -> Plan:
    """Returns the plan that is tried first; in an equilibrium, at the prices first tried."""
    closure = requested_closure(request)
    return make_plan(initial_economy(request, closure) if closure else build_economy(request))


def run_request(request: Request) -> Outcome:
    """Returns a verified run, with the attempts that led to it."""
    return try_methods(first_plan(request), plan_solver(request))


def plan_solver(request: Request) -> Solve:
    """Returns what solves the request's plans: at given prices, or at those that clear a market."""
    closure = requested_closure(request)
    return partial(clear_market, closure) if closure else run_plan
