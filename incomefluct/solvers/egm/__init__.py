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
are a root. `newton.py` finds the general step's fixed point. A chain has compiled paths to it. With
cash on hand, `cash.py` is on straight lines and `hermite.py` on cubics with nodes at the kinks. For
other models `lines.py` is on straight lines.
"""

from collections.abc import Sequence

from incomefluct.approximation import Linear
from incomefluct.core import Policy, Problem
from incomefluct.core.backward import backward_induction
from incomefluct.models.ageing import ageing
from incomefluct.models.model import Model
from incomefluct.shocks import Chain
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings


def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the stationary policy, by the quickest variant that suits the problem."""
    from incomefluct.solvers.egm import cash

    accelerate = settings.acceleration == "newton"
    if _has_textbook_step(problem.model, problem):
        return cash.solve(problem, accelerate, progress)
    from incomefluct.solvers.egm import hermite, lines, newton

    if hermite.suits(problem):
        return hermite.solve(problem, accelerate, progress)
    compiled = lines.solve(problem, progress) if accelerate and lines.suits(problem) else None
    return compiled or newton.solve(problem, accelerate, progress)


def solve_life(problems: Sequence[Problem], settings: SolverSettings) -> list[Policy]:
    """Returns a policy for each period, by one step back from the next period's."""
    from incomefluct.solvers.egm import general, lines, step

    if _has_textbook_step(ageing([each.model for each in problems]), problems[0]):
        return step.solve_life(problems)

    def step_back(problem: Problem, tomorrow: Policy) -> Policy:
        compiled = lines.step_back(problem, tomorrow) if lines.suits(problem) else None
        return compiled or general.step_back(problem, tomorrow)

    return backward_induction(problems, step_back)


def _has_textbook_step(model: Model, problem: Problem) -> bool:
    """Returns whether the model has cash on hand, a Markov chain and linear interpolation."""
    return (
        model.structure.cash_on_hand
        and isinstance(problem.shock, Chain)
        and isinstance(problem.domain.space, Linear)
    )
