"""A spec with every default filled in, and the problem that it describes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.arrays import Floats
from incomefluct.core import Domain, Problem
from incomefluct.core.domain import build_domain
from incomefluct.errors import SpecError
from incomefluct.models.model import Model
from incomefluct.notices import Notice
from incomefluct.numerics.broadcasting import once_each
from incomefluct.planning.approximation_choice import complete_approximation, state_nodes
from incomefluct.planning.checks import check_controls, check_extras, check_feasible, check_memory
from incomefluct.planning.economy import Economy, Shock
from incomefluct.planning.method_choice import choose_method, complete_solver
from incomefluct.planning.methods import Method
from incomefluct.planning.ranges import Widenings
from incomefluct.planning.shock_grid import shock_grid
from incomefluct.shocks.grid import ShockGrid
from incomefluct.solvers.homogeneous import check_existence
from incomefluct.spec.settings import AccuracySettings, ApproximationSettings, SolverSettings, Spec
from incomefluct.spec.shock import ShockSettings

_PERIODS_CHECKED = 8  # about how many periods of a life have their controls checked


@dataclass(frozen=True)
class Plan:
    """What is to be solved, and how. Code outside this folder reads this, and not the spec."""

    economy: Economy
    problems: tuple[Problem, ...]  # one, or one for each period
    method: Method
    approximation: ApproximationSettings
    solver: SolverSettings
    accuracy: AccuracySettings
    shock: ShockSettings
    horizon: int | None
    notices: tuple[Notice, ...]
    distribution_grid: Floats | None = None  # if it is not the policy's own; see `sampling.py`

    @property
    def problem(self) -> Problem:
        """Returns the only problem, or the first period's."""
        return self.problems[0]

    @property
    def record(self) -> Spec:
        """Returns the spec with every default filled in, which is what a run stores."""
        return replace(self.economy.spec, approximation=self.approximation, solver=self.solver)

    def revised(self, **tables: Any) -> "Plan":
        """Returns a new plan that keeps this one's choices, but for the tables given."""
        settled = {"approximation": self.approximation, "solver": self.solver}
        return make_plan(self.economy.revised(**settled | tables))


def make_plan(economy: Economy, widenings: Widenings = Widenings()) -> Plan:  # noqa: B008 (a tuple)
    """Returns the plan with every default decided, or raises if it cannot be solved."""
    spec, declaration, traits = economy.spec, economy.model.declaration, economy.traits
    method, kind = choose_method(spec, declaration, traits)
    solver, solver_notices = complete_solver(spec, declaration, traits, method)
    grid, grid_notices = complete_approximation(economy, kind, solver, widenings)

    problem, horizon = _problem(economy, grid), spec.model.horizon
    check_memory(problem, method, horizon or 1, is_global=solver.search == "global")
    problems = tuple(_life(economy, grid, problem)) if horizon else (problem,)
    if traits.homogeneous and traits.infinite:
        check_existence(problem)
    if not method.local:
        check_feasible(problems, economy)
    once_each(check_controls, problems[:: 1 + len(problems) // _PERIODS_CHECKED])
    notices = (*economy.notices, *grid_notices, *solver_notices, *check_extras(spec, problems[0]))
    settings = grid, solver, spec.accuracy, spec.shock
    return Plan(economy, problems, method, *settings, horizon, notices)


def _problem(economy: Economy, settings: ApproximationSettings) -> Problem:
    """Returns the problem on a completed grid; with a horizon, that of a typical period."""
    grid = shock_grid(economy.shock, settings.given())
    domain = build_domain(settings, state_nodes(settings), grid, economy.traits.homogeneous)
    simulation = economy.spec.simulation
    return Problem(economy.model, economy.shock, domain, economy.steady_state, simulation)


def _life(economy: Economy, settings: ApproximationSettings, typical: Problem) -> list[Problem]:
    """Returns each period's problem. Periods that are alike share one, or its parts.

    Where deep debt cannot be repaid in the time left, the nodes move up to what can be.
    """
    (models, viable), space = economy.life, typical.domain.space
    if late := [period for period, low in enumerate(viable) if low >= space.high]:
        needed = viable[late[0]]
        raise SpecError(f"approximation.max: period {late[0]} needs over {needed:g}. Raise it.")

    def domain(low: float, grid: ShockGrid) -> Domain:
        nodes = space.nodes
        if low > space.low:
            nodes = np.interp(nodes, [space.low, space.high], [low, space.high])
        return build_domain(replace(settings, min=low), nodes, grid, economy.traits.homogeneous)

    def problem(model: Model, shock: Shock, domain: Domain, following: ShockGrid) -> Problem:
        return Problem(model, shock, domain, typical.steady_state, typical.simulation, following)

    shocks = economy.shocks * (len(models) // len(economy.shocks))
    grids = once_each(lambda shock: shock_grid(shock, settings.given()), shocks)
    domains = once_each(domain, [max(space.low, low) for low in viable], grids)
    return once_each(problem, models, shocks, domains, [*grids[1:], grids[-1]])
