"""Perturbation: the policy's Taylor polynomial at the deterministic steady state.

The policy x' = g(x, z, σ) depends on the state, the shock and a scale σ on the innovations. With
R(x, x', z) the period's return at the best controls, it meets the Euler equation

    R₂(x, g, z) + β E R₁(g, g(g, z', σ), z') = 0.

1. Find the steady state at the shock's mean.
2. Expand R there, with the controls solved out (`period.py`).
3. Find ∂g/∂x, the stable root of a quadratic, as in Klein (2000) (`expansion.py`).
4. Find g's other coefficients from one linear system for each degree.
5. Set σ = 1, and evaluate g at the nodes.

The source is Schmitt-Grohé and Uribe (2004). It uses the stated process, never the chain that
stands for it. Consumption and the controls follow from g and the model, so they meet the budget
exactly, and differ from their own polynomials by higher-order terms.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from incomefluct.approximation import Polynomial
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy, Problem
from incomefluct.errors import SpecError
from incomefluct.models.steady_state import SteadyState, steady_state
from incomefluct.notices import Notice
from incomefluct.shocks.process import Process
from incomefluct.solvers.perturbation import findings
from incomefluct.solvers.perturbation.expansion import expand_policy
from incomefluct.solvers.perturbation.period import corners, expand_period, limits
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings

_SAME_MEAN = 1e-13  # two means of the shock that differ by less differ only by rounding
_POINTS_PER_NODE, _FIT_ERROR = 3, 1e-9  # to test the fit between nodes; more error is not rounding


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the Taylor polynomial as a policy, with its coefficients for the report."""
    model, domain, process = problem.model, problem.domain, problem.shock.process
    assert process and settings.order
    order, log = settings.order, bool(settings.log)
    steady = _steady_state(problem, process)  # step 1
    if log:
        _check_positive(problem, steady)
    _check_domain(domain, order, log)

    period = expand_period(model, steady, order, log)  # step 2
    expansion = expand_policy(period.reduced_return, model.discount, process, order)  # 3 and 4
    outcomes = {name: expansion.along(series) for name, series in period.outcomes.items()}
    names = findings.variable_names(model.declaration, process)
    risk = {key: findings.coefficients(f, names, risk_only=True) for key, f in outcomes.items()}
    report = {
        "order": order,
        "log": log,
        "coefficients": {key: findings.coefficients(f, names) for key, f in outcomes.items()},
        "of_which_risk": risk,
        **findings.stability(expansion.roots, process),
        "deterministic_steady_state": findings.steady_values(outcomes, log, sigma=0.0),
        "stochastic_steady_state": findings.steady_values(outcomes, log, sigma=1.0),
    }

    def polynomial(x: Floats) -> Floats:
        """Returns g at σ = 1, or its log, at the states x and each node of the shock."""
        deviation = np.log(x / steady.state) if log else x - steady.state
        z = (domain.grid.nodes - process.mean).T[..., None]
        return outcomes["next_state"].at([deviation, *z, 1.0])

    policy = Policy(model, domain, polynomial(problem.nodes), {"perturbation": report})  # step 5
    if not progress.reached(0.0 if np.isfinite(policy.fitted).all() else np.nan):
        raise progress.failure("The expansion is not finite. Lower solver.order.")
    _check_between_nodes(policy, polynomial)
    return replace(policy, notices=tuple(_kink_notices(policy, steady)))


def _steady_state(problem: Problem, process: Process) -> SteadyState:
    """Returns the steady state at the process's own mean, which a chain's mean may miss."""
    z, steady = process.loadings @ process.mean, problem.steady_state
    if steady is None or not np.allclose(z, steady.shocks, rtol=0, atol=_SAME_MEAN):
        steady = steady_state(problem.model, z)
    if steady is None:
        raise SpecError(
            "solver.method: `perturbation` needs an interior steady state, and at the shock's "
            "mean there is none. Use `collocation`."
        )
    return steady


def _check_positive(problem: Problem, steady: SteadyState) -> None:
    """Raises unless the state and the controls are positive in the steady state, as logs need."""
    declaration = problem.model.declaration
    names = declaration.state, *declaration.controls
    for name, value in zip(names, (steady.state, *steady.period.controls), strict=True):
        if value <= 0:
            raise SpecError(
                f"solver.log: `{name}` is {value:.6g} in the steady state, so it has no log. "
                "Set log = false."
            )


def _check_domain(domain: Domain, order: int, log: bool) -> None:
    """Raises unless the class of functions can represent the Taylor polynomial exactly."""
    space = domain.space
    assert isinstance(space, Polynomial)
    as_solver = f"Set it to {str(log).lower()}, as solver.log is"
    few_shocks = any(len(axis.nodes) <= order for axis in domain.shock_axes or ())
    for key, wrong, cure in (
        ("log_state", (space.shift is not None) != log, as_solver),
        ("log_policy", (domain.log_shift is not None) != log, as_solver),
        ("min", log and space.low <= 0, "Make it positive"),
        ("pivot", bool(space.shift), "Leave it out"),
        ("degree", space.degree < order, f"Use at least {order}, on more nodes than that"),
        ("shock_nodes", few_shocks, f"Use at least {order + 1}"),
    ):
        if wrong:
            raise SpecError(
                f"approximation.{key}: as it is, the policy could not be the Taylor polynomial of "
                f"order {order} in {'logs' if log else 'levels'}. {cure}."
            )


def _check_between_nodes(policy: Policy, polynomial: Callable[[Floats], Floats]) -> None:
    """Raises unless the fitted policy is the Taylor polynomial between the nodes too.

    A high degree on evenly spaced nodes turns rounding into large errors between them.
    """
    space = policy.domain.space
    x = np.linspace(space.low, space.high, _POINTS_PER_NODE * len(space.nodes))
    exact = polynomial(x)
    if np.abs(policy.curves.at(x)[0].T - exact).max() > _FIT_ERROR * np.abs(exact).max():
        raise SpecError(
            "approximation.degree: is too high for these nodes to hold the Taylor polynomial "
            "between them. Set it to solver.order."
        )


def _kink_notices(policy: Policy, steady: SteadyState) -> Iterator[Notice]:
    """Yields a warning for each bound or limit that binds at some nodes and so makes a kink.

    For a control that is at its limit in the steady state, the warning is that it leaves it.
    """
    model, cornered = policy.model, corners(policy.model, steady)
    at = model.period(policy.domain.space.nodes, policy.desired, policy.domain.shocks)
    changes = {"The lower bound binds": policy.desired < at.lower}
    for name, values in zip(model.declaration.controls, at.controls, strict=True):
        verb = "leaves" if name in cornered else "reaches"
        changed = np.isin(values, limits(model, name)) != (name in cornered)
        changes[f"`{name}` {verb} its limit"] = changed & ~np.isnan(values)
    for what, where in changes.items():
        if where.any():
            yield Notice(
                "bound_ignored",
                f"{what} at {where.mean():.0%} of the nodes. An expansion at the steady state "
                "cannot foresee that, so it may be wrong at the others too. Use a global method.",
            )
