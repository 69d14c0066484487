"""A spec with every default filled in, and the problem that it describes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from incomefluct.approximation import Space
from incomefluct.arrays import Floats
from incomefluct.domain import build_domain
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.pipeline.approximation_choice import complete_approximation, state_nodes
from incomefluct.pipeline.checks import check_controls, check_extras, check_feasible, check_memory
from incomefluct.pipeline.economy import Economy
from incomefluct.pipeline.method_choice import choose_method, complete_solver
from incomefluct.pipeline.ranges import Stretch
from incomefluct.pipeline.shock_grid import shock_grid
from incomefluct.problem import Problem
from incomefluct.solvers.homogeneous import check_existence
from incomefluct.solvers.methods import Method
from incomefluct.spec.settings import ApproximationSettings, Spec


@dataclass(frozen=True)
class Plan:
    spec: Spec
    economy: Economy
    problems: tuple[Problem, ...]  # one, or one for each period
    method: Method
    notices: tuple[Notice, ...]
    distribution_grids: tuple[Floats, ...] | None = None  # if they are not the policy's own

    @property
    def problem(self) -> Problem:
        return self.problems[0]


def make_plan(economy: Economy, stretch: Stretch = Stretch()) -> Plan:  # noqa: B008 (a tuple)
    spec, declaration, traits = economy.spec, economy.model.declaration, economy.traits
    method, kind = choose_method(spec, declaration, traits)
    solver, solver_notices = complete_solver(spec, declaration, traits, method)
    suggested = ApproximationSettings()
    if grid_defaults := getattr(method.module, "grid_defaults", None):
        suggested = grid_defaults(kind, solver, traits)
    approximation, grid_notices = complete_approximation(
        economy, kind, suggested, stretch, wide=solver.search == "global"
    )
    spec = replace(spec, approximation=approximation, solver=solver)

    problem = _problem(economy, spec)
    check_memory(problem, method, spec.model.horizon or 1, solver.search == "global")
    problems = (problem,) if traits.infinite else tuple(_life(economy, spec, problem.domain.space))
    if traits.homogeneous and traits.infinite:
        check_existence(problem)
    for each in () if method.local else problems:
        check_feasible(each, economy)
    for each in problems[:: 1 + len(problems) // 8]:
        check_controls(each)
    notices = (*economy.notices, *grid_notices, *solver_notices, *check_extras(spec, problems[0]))
    return Plan(spec, economy, problems, method, notices)


def _problem(economy: Economy, spec: Spec) -> Problem:
    settings = spec.approximation
    grid = shock_grid(economy.shock, settings.given())
    domain = build_domain(settings, state_nodes(settings), grid, economy.traits.homogeneous)
    return Problem(economy.model, economy.shock, domain, economy.steady_state, spec.simulation)


def _life(economy: Economy, spec: Spec, space: Space) -> Iterator[Problem]:
    """Where deep debt cannot be repaid in the time left, the nodes move up to what can be."""
    settings = spec.approximation
    grids = [shock_grid(shock, settings.given()) for shock in economy.shocks]
    for period, (model, viable) in enumerate(zip(*economy.life, strict=True)):
        low, age = max(space.low, viable), period % len(grids)
        if low >= space.high:
            raise SpecError(f"approximation.max: period {period} needs over {low:g}. Raise it.")
        nodes = space.nodes
        if low > space.low:
            nodes = np.interp(nodes, [space.low, space.high], [low, space.high])
        domain = build_domain(
            replace(settings, min=low), nodes, grids[age], economy.traits.homogeneous
        )
        following = grids[min(age + 1, len(grids) - 1)]
        yield Problem(
            model, economy.shocks[age], domain, economy.steady_state, spec.simulation, following
        )
