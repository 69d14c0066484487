"""Ocampo's reduction, for models with CRRA utility whose cash on hand is Γ(z) x.

Then V = v(z) u(x), the policy is x' = s(z) Γ(z) x, and with w = 1 / (1 - s) all that is left is

    w = 1 + (β E[Γ'^(1-γ) w'^γ])^(1/γ),        v = w^γ Γ^(1-γ).

1. Form A = β P diag(Γ^(1-γ)). There is a solution only if its spectral radius is below 1.
2. Start from w^γ proportional to 1 + A 1 + A² 1 + ...
3. Solve w = 1 + (A w^γ)^(1/γ) by Newton's method.
4. Find the saving rate s, the coefficient v and the policy from w.

The source is Ocampo (2020), Advanced Macroeconomics II, handout 5.
"""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.errors import SpecError
from incomefluct.models import expression as language
from incomefluct.models.model import Model
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import solve_unless_singular
from incomefluct.spec.settings import SolverSettings


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy, with the saving rate and the value's coefficient at each shock."""
    model, z, gamma = problem.model, problem.domain.shocks, problem.model.risk_aversion
    A, identity = _discounting(problem), np.eye(len(z))  # step 1
    # At this start the Jacobian's radius is below 1, so Newton's steps are monotone.
    series = check_existence(problem)
    w = (series / series.max()) ** (1 / gamma)  # step 2
    while True:  # step 3
        largest = w.max()  # scaled out, since w^γ could overflow
        terms = A * (w / largest) ** gamma
        continuation = largest * terms.sum(axis=1) ** (1 / gamma)
        jacobian = (continuation / terms.sum(axis=1))[:, None] * terms / w
        step = np.linalg.solve(identity - jacobian, 1 + continuation - w)
        w = w + step
        if progress.reached(float(np.max(np.abs(step / w)))):
            break
        if not np.all(w > 0):
            raise progress.failure("The saving rate left (0, 1). Use a chain for the shock.")

    Gamma, saving_rate = _gross_return(model, z)[:, 0], 1 - 1 / w  # step 4
    arrays = {"saving_rate": saving_rate, "value_coefficient": w**gamma * Gamma ** (1 - gamma)}
    if gamma == 1:  # V = v(z) + log x / (1 - β)
        beta = model.discount
        flow = np.log((1 - beta) * Gamma) + beta / (1 - beta) * np.log(beta * Gamma)
        arrays["value_coefficient"] = np.linalg.solve(identity - beta * problem.transition, flow)
    desired = np.outer(saving_rate * Gamma, problem.nodes)
    findings = {"homogeneous": arrays | _stateless_definitions(model, z[:, 0])}
    return Policy(model, problem.domain, problem.domain.to_fitted(desired), findings, arrays)


def check_existence(problem: Problem) -> Floats:
    """Returns 1 + A 1 + A² 1 + ..., and raises unless it is finite and positive.

    It is so just when the model has a solution.
    """
    A = _discounting(problem)
    if not np.isfinite(A).all():
        raise SpecError("parameters: the return on the state must be positive at every shock.")
    series = solve_unless_singular(np.eye(len(A)) - A, np.ones(len(A)))
    if not np.all(series > 0):
        radius = np.abs(np.linalg.eigvals(A)).max()
        raise SpecError(
            f"parameters: there is no solution: the spectral radius of beta P diag(Γ^(1 - gamma)), "
            f"where Γ is the gross return, is {radius:.4f}, not below 1, so lifetime utility is "
            "not finite. Lower the discount factor, or bring risk aversion nearer to 1."
        )
    return series


@np.errstate(all="ignore")
def _discounting(problem: Problem) -> Floats:
    """Returns the matrix A = β P diag(Γ^(1-γ))."""
    model, expectation = problem.model, problem.expectation
    Gamma = _gross_return(model, expectation.next_shocks)
    return expectation.gather(discounted_growth(model, expectation.weights, Gamma))[:, 0]


def discounted_growth(model: Model, probabilities: Floats, Gamma: Floats) -> Floats:
    """Returns β Γ^(1-γ) times the probability of each gross return Γ, or NaN unless Γ > 0."""
    growth = np.where(Gamma > 0, Gamma, np.nan) ** (1 - model.risk_aversion)
    return model.discount * probabilities * growth


def _gross_return(model: Model, z: Floats) -> Floats:
    """Returns Γ(z), the cash on hand that one unit of the state gives."""
    return model.cash(np.ones(z.shape[:-1]), z)


def _stateless_definitions(model: Model, z: Floats) -> dict[str, Floats]:
    """Returns the values of the model's definitions that depend on nothing but the shock."""
    declaration = model.declaration
    return {
        name: model.value_of(definition, None, z)
        for name, definition in declaration.definitions.items()
        if language.names(definition).isdisjoint(["c", *declaration.variables])
    }
