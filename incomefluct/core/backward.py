"""Backward induction over a finite horizon t = 0, ..., T - 1:

    V_t(x, z) = max over x' of R_t(x, x', z) + β E[V_{t+1}(x', z') | z],     V_T = 0.

1. In the last period nothing follows, so the policy maximizes the return R alone.
2. For t = T - 2, ..., 0, one step back takes the policy of period t + 1 to that of period t.

Each method brings its own step, which may solve this equation or its Euler equation.
"""

from collections.abc import Callable, Sequence

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.bellman import no_continuation
from incomefluct.core.global_search import Choices, best_choices
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.model import Model
from incomefluct.models.period import Period
from incomefluct.notices import announce
from incomefluct.numerics.sweeps import cells

Step = Callable[[Problem, Policy], Policy]  # today's problem and tomorrow's policy to today's

# The desired next state where the bound binds at the end. Saving then has no marginal value, and
# only a choice this far below the bound has no marginal cost.
_FAR_BELOW = -1e30


def backward_induction(
    problems: Sequence[Problem], step: Step, last: Policy | None = None
) -> list[Policy]:
    """Returns a policy for each period, the first period's first.

    `last` is the last period's policy, if the method has found it already.
    """
    policies = [last or last_policy(problems[-1])]
    for t in reversed(range(len(problems) - 1)):
        announce(f"Solving period {t}")
        policies.append(step(problems[t], policies[-1]))
        if not np.isfinite(policies[-1].fitted).all():
            raise no_choice_in(t)
    return policies[::-1]


def no_choice_in(period: int) -> SolveError:
    """Returns the error for a step back that left some node without a choice."""
    return SolveError(
        f"In period {period} no choice meets the conditions at some node. Try another "
        "range, or the `linear` class."
    )


@np.errstate(all="ignore")
def last_policy(problem: Problem) -> Policy:
    """Returns the choices that make the last period's return greatest.

    That is the least saving allowed, unless there is a bequest motive or a cost of adjustment.
    """
    model, domain, x = problem.model, problem.domain, problem.nodes
    at_bound = Policy(model, domain, np.full(domain.shape, _FAR_BELOW))
    if model.structure.cash_on_hand:
        return at_bound
    bound = model.period(x, -np.inf, domain.shocks)
    if _saves_the_least(model, bound):
        return at_bound
    W = no_continuation(problem)
    best = best_choices(model, x, domain.shocks[:, 0], W, None)
    if np.any(best.next_state == W.nodes[-1]):
        raise no_best_choice(model, "in the last period, ")
    if not (free := (best.next_state > bound.lower) & (best.reward > -np.inf)).any():
        return at_bound
    if isinstance(domain.space, Discrete):
        return Policy(model, domain, np.where(free, _best_nodes(problem, best), _FAR_BELOW))
    # Where the bound binds, a Newton step past it joins the free choices without a kink.
    newton_step = bound.marginal_cost / bound.marginal_cost_next
    past = np.clip(np.where(bound.marginal_cost_next > 0, newton_step, np.inf), 0, x[-1] - x[0])
    desired = np.where(free, best.next_state, bound.lower - past)
    return Policy(model, domain, domain.fit_values(np.nan_to_num(desired)))


def _saves_the_least(model: Model, bound: Period) -> bool:
    """Returns whether the model's form proves, with no search, that the lower bound is best."""
    if not model.structure.saving_only_costs or model.allows_zero_consumption:
        return False
    wants_more = (bound.marginal_cost > 0) | (bound.consumption == 0)  # as below a bliss point
    return bool(wants_more.all())


def no_best_choice(model: Model, when: str) -> SpecError:
    """Returns the error for a model whose value rises without limit in the next state."""
    d = model.declaration
    return SpecError(
        f"parameters: there is no solution: {when}it always pays to take {d.next_state} further, "
        "so the value is not finite and no choice is best. Lower the discount factor, "
        f"`{d.file.discount}`, or the return on {d.state}; or make utility more concave."
    )


def _best_nodes(problem: Problem, best: Choices) -> Floats:
    """Returns the better of the nodes on each side of each best choice."""
    x = problem.nodes
    sides = x[cells(x, best.next_state)[0] + np.arange(2)[:, None, None]]
    at = problem.model.period(x, sides, problem.domain.shocks)
    below, above = np.nan_to_num(at.utility, nan=-np.inf)
    return np.where(above > below, at.next_state[1], at.next_state[0])
