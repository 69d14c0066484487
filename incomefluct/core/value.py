"""The value of following a policy: V(x, z) = R(x, x', z) + β E[V(x', z')], at the nodes.

It is found without the constants of the user's utility, which could swamp it, and they are put
back at the end.
"""

from collections.abc import Sequence

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.continuation_value import (
    ConsumptionEquivalent,
    Continuation,
    consumption_unit,
    flow,
    lifetime_equivalent,
    period_equivalent,
)
from incomefluct.errors import SolveError
from incomefluct.models.period import Period

_LEAST_SIZE = 1e-300  # stands in for a size of zero, which could not be divided by
# Newton's method takes at most so many steps, to a tolerance a little above rounding. Each step
# leaves this share of the last one's gap to an undamped step.
_MAX_STEPS, _TOLERANCE, _DAMPING_DECAY = 60, 1e-13, 0.1
_LEAST_SHARE = 0.1  # of a value of one sign: what a step must leave, so that it never crosses zero
_NO_CONSTANT = 1e-12  # of the return: a smaller gap from the user's utility is only rounding


@np.errstate(all="ignore")
def policy_value(problem: Problem, policy: Policy) -> Floats:
    """Returns the value (m, n) of following `policy` for ever."""
    at = chosen(problem, policy.desired)
    if (V := lifetime_value(problem, at, lifetime_equivalent(problem.model, at))) is None:
        raise SolveError(
            "output.value: the policy's value does not converge. Try more nodes, a wider range, "
            "or the `linear` class."
        )
    return V + lifetime_constant(problem, problem.nodes, at)


@np.errstate(all="ignore")
def life_values(problems: Sequence[Problem], policies: Sequence[Policy]) -> list[Floats]:
    """Returns, for each period, the value (m, n) of following the policies to the end of life."""
    life = Life()
    for problem, policy in zip(problems[::-1], policies[::-1], strict=True):
        life.prepend(problem, chosen(problem, policy.desired))
    return life.values[::-1]


class Life:
    """The values of a life's last periods, built from the end."""

    def __init__(self) -> None:
        self.values: list[Floats] = []  # in the user's utility, the last period's first

    def continuation(self, problem: Problem) -> Continuation:
        """Returns the continuation value of the period before those added so far."""
        return Continuation(problem, self._space, self._scale, self._V)

    def prepend(self, problem: Problem, at: Period, V: Floats | None = None) -> None:
        """Adds the period in which `at` is chosen. Its value V may be known already."""
        model, R = problem.model, flow(problem.model, at)
        constant = user_constant(problem, problem.nodes, at, R)
        if self.values:
            if V is None:
                V = R + self.continuation(problem).at(at.next_state)
            constant = constant + model.discount * problem.transition @ self._constant
            equivalent = lifetime_equivalent(model, at, self._scale)
        else:
            V, equivalent = R, period_equivalent(model, at)
        self._V: Floats = V
        self._constant: Floats = constant
        self._scale: ConsumptionEquivalent = equivalent
        self._space = problem.domain.space
        self.values.append(V + constant)


def chosen(problem: Problem, y: Floats) -> Period:
    """Returns the period at the nodes when y (m, n) is desired, cut back to what is feasible."""
    return problem.model.affordable(problem.nodes, y, problem.domain.shocks)


def lifetime_value(
    problem: Problem, at: Period, equivalent: ConsumptionEquivalent
) -> Floats | None:
    """Returns the value of choosing `at` for ever, less its constant, by Newton's method.

    Returns None if that does not converge.
    """
    R, space, beta = flow(problem.model, at), problem.domain.space, problem.model.discount
    V = R / (1 - beta)
    for step in range(_MAX_STEPS):
        ahead = Continuation(problem, space, equivalent, V)
        new = R + ahead.at(at.next_state)
        r, size = residual(V, new), magnitude(new, at, beta)
        if np.all(np.abs(r) <= _TOLERANCE * size):
            return new
        if not np.isfinite(r).all():  # a value of -∞ has spread to more nodes
            V = new
            continue
        damping = 1 - _DAMPING_DECAY ** (step + 1)
        V = advanced(equivalent, new, ahead.correction(at.next_state, r, size, damping) - r)
    return None


def residual(V: Floats, new: Floats) -> Floats:
    """Returns `new` less V, which is zero where both are -∞."""
    return np.where(new == V, 0.0, new - V)


def magnitude(V: Floats, at: Period, beta: float) -> Floats:
    """Returns the size, finite and positive, that rounding in V is relative to."""
    size = np.abs(V) + np.where(at.consumption > 0, consumption_unit(at), 0.0) / (1 - beta)
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, size, size.max(initial=_LEAST_SIZE, where=usable))


def advanced(equivalent: ConsumptionEquivalent, V: Floats, step: Floats) -> Floats:
    """Returns V + step, cut back where it would take a power utility near or past zero."""
    if not equivalent.has_one_sign:
        return V + step
    return np.where((V + step) / V < _LEAST_SHARE, _LEAST_SHARE * V, V + step)


def lifetime_constant(problem: Problem, x: Floats, at: Period) -> Floats:
    """Returns what the constant in the user's utility adds to a value over all time, (m, 1)."""
    P = problem.model.discount * problem.transition
    constant = user_constant(problem, x, at, flow(problem.model, at))
    return np.linalg.solve(np.eye(len(P)) - P, constant)


def user_constant(problem: Problem, x: Floats, at: Period, R: Floats) -> Floats:
    """Returns the user's utility less the return R, (m, 1), read where R is least in size."""
    model, z = problem.model, problem.domain.shocks
    gap = model.value_of(model.declaration.utility, x, z, model.choices(at)) - R
    gap = np.where((np.abs(gap) > _NO_CONSTANT * np.abs(R)) & np.isfinite(gap), gap, 0.0)
    return np.take_along_axis(gap, np.argmin(np.abs(R), axis=1)[:, None], axis=1)
