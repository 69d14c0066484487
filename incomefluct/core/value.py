"""The value of following a policy: V(x, z) = R(x, x', z) + β E[V(x', z')], at the nodes.

It is found without the constants of the user's utility, which could swamp it, and they are put
back at the end.
"""

from collections.abc import Sequence

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core.continuation_value import (
    ConsumptionEquivalent,
    Continuation,
    consumption_unit,
    flow,
    lasting_scale,
    period_scale,
)
from incomefluct.core.policy import Policy
from incomefluct.core.problem import Problem
from incomefluct.errors import SolveError
from incomefluct.models.period import Period

ROUNDING = 4e-15  # of a value, relative to its size


@np.errstate(all="ignore")
def policy_value(problem: Problem, policy: Policy) -> Floats:
    """(m, n): the value of following `policy` for ever."""
    at = chosen(problem, policy.desired)
    V = lasting_value(problem, at, lasting_scale(problem.model, at))
    if V is None:
        raise SolveError(
            "output.value: the policy's value does not converge. Try more nodes, a wider range, "
            "or the `linear` class."
        )
    return V + lasting_constant(problem, problem.nodes, at)


@np.errstate(all="ignore")
def life_values(problems: Sequence[Problem], policies: Sequence[Policy]) -> list[Floats]:
    """(m, n) for each period: the value of following the policies to the end of life."""
    life = Life()
    for problem, policy in zip(problems[::-1], policies[::-1], strict=True):
        life.prepend(problem, chosen(problem, policy.desired))
    return life.values[::-1]


class Life:
    """The values of a life's last periods, built from the end."""

    def __init__(self) -> None:
        self.values: list[Floats] = []  # in the user's utility, the last period's first

    def continuation(self, problem: Problem) -> Continuation:
        """For the period before those so far."""
        return Continuation(problem, self._space, self._scale, self._V)

    def prepend(self, problem: Problem, at: Period, V: Floats | None = None) -> None:
        """Add the period in which `at` is chosen. Its value V may be known already."""
        model, constant = (
            problem.model,
            user_constant(problem, problem.nodes, at, flow(problem.model, at)),
        )
        if self.values:
            if V is None:
                V = flow(model, at) + self.continuation(problem).at(at.next_state)
            constant = constant + model.discount * problem.transition @ self._constant
            scale = lasting_scale(model, at, self._scale)
        else:
            V, scale = flow(model, at), period_scale(model, at)
        self._V: Floats = V
        self._constant: Floats = constant
        self._scale: ConsumptionEquivalent = scale
        self._space = problem.domain.space
        self.values.append(V + constant)


def chosen(problem: Problem, y: Floats) -> Period:
    return problem.model.affordable(problem.nodes, y, problem.domain.shocks)


def lasting_value(problem: Problem, at: Period, scale: ConsumptionEquivalent) -> Floats | None:
    """V, less its constant, by Newton's method. None if that does not settle."""
    R, space, beta = flow(problem.model, at), problem.domain.space, problem.model.discount
    V = R / (1 - beta)
    for step in range(60):
        ahead = Continuation(problem, space, scale, V)
        new = R + ahead.at(at.next_state)
        r, size = residual(V, new), magnitude(new, at, beta)
        if np.all(np.abs(r) <= 1e-13 * size):
            return new
        if not np.isfinite(r).all():  # ruin has spread to more nodes
            V = new
            continue
        V = advanced(
            scale, new, ahead.correction(at.next_state, r, size, 1 - 0.1 ** (step + 1)) - r
        )
    return None


def residual(V: Floats, new: Floats) -> Floats:
    return np.where(new == V, 0.0, new - V)


def magnitude(V: Floats, at: Period, beta: float) -> Floats:
    """What rounding in V is relative to."""
    size = np.abs(V) + np.where(at.consumption > 0, consumption_unit(at), 0.0) / (1 - beta)
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, size, size.max(initial=1e-300, where=usable))


def advanced(scale: ConsumptionEquivalent, V: Floats, step: Floats) -> Floats:
    """V + step, cut back where it would take a power utility near or past zero."""
    if not scale.has_one_sign:
        return V + step
    return np.where((V + step) / V < 0.1, 0.1 * V, V + step)


def lasting_constant(problem: Problem, x: Floats, at: Period) -> Floats:
    """(m, 1): what the user's utility adds to a value, over all time."""
    P = problem.model.discount * problem.transition
    return np.linalg.solve(
        np.eye(len(P)) - P, user_constant(problem, x, at, flow(problem.model, at))
    )


def user_constant(problem: Problem, x: Floats, at: Period, R: Floats) -> Floats:
    """Returns the user's utility less the return R, (m, 1), read where R is least in size."""
    model = problem.model
    utility = model.declaration.utility
    gap = model.value_of(utility, x, problem.domain.shocks, model.choices(at)) - R
    gap = np.where((np.abs(gap) > 1e-12 * np.abs(R)) & np.isfinite(gap), gap, 0.0)
    return np.take_along_axis(gap, np.argmin(np.abs(R), axis=1)[:, None], axis=1)
