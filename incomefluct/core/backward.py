"""Backward induction over a finite horizon, for any method that can take one step back."""

from collections.abc import Callable, Sequence

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.arrays import Floats
from incomefluct.core.bellman import no_continuation
from incomefluct.core.global_search import Choices, best_choices
from incomefluct.core.policy import Policy
from incomefluct.core.problem import Problem
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.model import Model
from incomefluct.notices import announce
from incomefluct.numerics.sweeps import cells

Step = Callable[[Problem, Policy], Policy]  # today's problem and tomorrow's policy to today's

_FAR_BELOW = -1e30  # saving is then worthless, so what is desired has a marginal cost of nothing


@np.errstate(all="ignore")
def last_policy(problem: Problem) -> Policy:
    """Returns the choices that make the last period's return greatest.

    That is the least saving allowed, unless there is a bequest motive or a cost of adjustment.
    """
    model, domain, x = problem.model, problem.domain, problem.nodes
    at_bound = Policy(model, domain, np.full(domain.shape, _FAR_BELOW))
    bound = model.period(x, -np.inf, domain.shocks)
    # More consumption must be wanted, and be possible, for the equations to settle the matter.
    wants_more = model.structure.cash_on_hand or np.all(
        (bound.marginal_cost > 0) | (bound.consumption == 0)
    )
    if model.structure.saving_only_costs and wants_more and not model.allows_zero_consumption:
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
    past = np.where(
        bound.marginal_cost_next > 0, bound.marginal_cost / bound.marginal_cost_next, np.inf
    )
    desired = np.where(free, best.next_state, bound.lower - np.clip(past, 0, x[-1] - x[0]))
    return Policy(model, domain, domain.fit_values(np.nan_to_num(desired)))


def no_best_choice(model: Model, when: str) -> SpecError:
    """Returns the refusal of a model whose value rises without limit in the next state."""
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


def backward_induction(
    problems: Sequence[Problem], step: Step, last: Policy | None = None
) -> list[Policy]:
    """A policy for each period, the first period's first."""
    policies = [last or last_policy(problems[-1])]
    for period in range(len(problems) - 2, -1, -1):
        announce(f"Solving period {period}")
        policies.append(step(problems[period], policies[-1]))
        if not np.isfinite(policies[-1].fitted).all():
            raise SolveError(
                f"In period {period} no choice meets the conditions at some node. Try another "
                "range, or the `linear` class."
            )
    return policies[::-1]
