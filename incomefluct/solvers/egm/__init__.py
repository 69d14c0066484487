"""Carroll's (2006) endogenous grid method: fix the choice x', and find the state that makes it.

For a household with c = cash(x, z) - x', the Euler equation is

    u'(c) = W(x', z),        W = β E[V_x(x', z') | z].

One step back in time has no equation to solve:

1. Take tomorrow's nodes as the choices x'.
2. From tomorrow's policy, find the expected marginal value W at each.
3. Invert marginal utility: c = u'⁻¹(W).
4. The budget gives the cash on hand at which x' is chosen, c + x'. That is the endogenous grid.
5. Interpolate x' between those points, at the cash of today's nodes. Below the first point, the
   bound binds.

`step.py` is those five lines, and `general.py` is the step for any model, in which steps 3 and 4
are a root. `newton.py` finds the general step's fixed point. A household on a chain has two
compiled paths to it: `cash.py` on straight lines, and `hermite.py` on cubics with nodes at kinks.
"""

from collections.abc import Sequence

from incomefluct.approximation import Linear
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import backward_induction
from incomefluct.shocks import Chain
from incomefluct.solvers.egm import cash, general, hermite, newton, step
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings


def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the stationary policy, by the quickest variant that suits the problem."""
    path = cash if _has_textbook_step(problem) else hermite if hermite.suits(problem) else newton
    policy: Policy = path.solve(problem, settings.acceleration == "newton", progress)
    return policy


def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    """Returns a policy for each period, by one step back from the next period's."""
    variant = step if _has_textbook_step(problems[0]) else general
    return backward_induction(problems, variant.step_back)


def _has_textbook_step(problem: Problem) -> bool:
    """Returns whether the model has cash on hand, a Markov chain and linear interpolation."""
    return (
        problem.model.structure.cash_on_hand
        and isinstance(problem.shock, Chain)
        and isinstance(problem.domain.space, Linear)
    )
