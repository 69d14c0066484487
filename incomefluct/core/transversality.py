"""Tells a solution from a mere root of the Euler equation.

One more unit of the state today leaves ∂x_t/∂x_0 more at date t. Transversality asks that its
discounted value, β^t E[worth_t ∂x_t/∂x_0], dies away: that is, that the policy's value has a slope.
From one date to the next it is multiplied by the operator

    (M f)(x, z) = |∂x'/∂x| β E[worth' / worth · f(x', z')],

so the test is whether its spectral radius is below 1. The state itself may grow for ever. In a
growth model the radius is β times the stable root at the solution, and above 1 at the other root.
"""

import numpy as np

from incomefluct.approximation import Linear
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core.euler import envelope, future
from incomefluct.core.expectation import Expectation
from incomefluct.core.marginal_value import discounted_expectation
from incomefluct.core.policy import Policy
from incomefluct.core.problem import Problem

_MOST_TERMS = 200_000  # of points times shocks times next shocks


@np.errstate(all="ignore")
def transversality_radius(problem: Problem, policy: Policy) -> float:
    """An upper bound on the radius that is below 1, if there is one; or else the radius."""
    expectation, nodes = problem.expectation, problem.nodes
    count = np.clip(_MOST_TERMS // expectation.weights.size, 8, 100)
    x = resampled(nodes, count)
    fitted, fitted_x = (part.T for part in policy.curves.at(x))
    y, dy = policy.domain.to_desired(fitted)
    today, worth, *_ = envelope(policy.model, x, y, expectation.shocks, repair=True)
    slope = np.where(y < today.lower, today.lower_x, dy * fitted_x)

    def worth_tomorrow(seen: Expectation, x_next: Floats) -> Floats:
        return future(policy, seen, x_next, repair=True).tomorrow.worth

    if (
        count * expectation.weights.size > _MOST_TERMS and expectation.mix is None
    ):  # M 1 usually settles it
        expected = discounted_expectation(worth_tomorrow, policy, expectation, today.next_state)
        if (bound := np.max(np.abs(slope) / worth * expected)) < 1:
            return float(bound)
    growth = (policy.model.discount * np.abs(slope) / worth)[..., None]
    growth = growth * worth_tomorrow(expectation, today.next_state)
    M = np.nan_to_num(np.abs(expectation.weights) * growth, nan=0.0, posinf=0.0)

    # Past the range f stays level, so the worth goes on growing as it does at the edge.
    space, inside = Linear(x, x[0], x[-1]), np.clip(today.next_state, x[0], x[-1])
    f, total, sums = np.ones(y.shape), np.ones(y.shape), []
    for _ in range(2000):
        f = (M * np.abs(expectation.spread(space.fit(f).at(inside)[0]))).sum(axis=2)
        # Collatz and Wielandt's bound: with total = 1 + ... + M^k 1, M total is total - 1 + f.
        if (bound := np.max(1 + (f - 1) / total)) < 1:
            return float(bound)
        total += f
        sums.append(f.max())
        if not sums[-1] < 1e6:
            break
    recent = sums[len(sums) // 2 - 1 :] if len(sums) > 1 else [1.0, *sums]
    return float((recent[-1] / recent[0]) ** (1 / (len(recent) - 1)))
