"""Tells a solution from a mere root of the Euler equation.

One more unit of the state today leaves ∂x_t/∂x_0 more at date t. Transversality asks that its
discounted value, β^t E[λ_t ∂x_t/∂x_0], dies away, where λ is the marginal value of saving: that is,
that the policy's value has a slope. From one date to the next it is multiplied by the operator

    (M f)(x, z) = |∂x'/∂x| β E[λ' / λ · f(x', z')],

so the test is whether its spectral radius is below 1. The state itself may grow for ever. In a
growth model the radius is β times the stable root at the solution, and above 1 at the other root.
"""

from functools import partial

import numpy as np

from incomefluct.approximation import Cubic, Linear
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import envelope
from incomefluct.core.marginal_value import discounted_expectation, value_of_saving
from incomefluct.models.period import Period

# Points on the state times shocks times next shocks are limited, with the points kept in bounds.
_MOST_TERMS, _FEWEST_POINTS, _MOST_POINTS = 200_000, 8, 100
_GENTLE = 0.05  # λ that changes by less from point to point is known between them to about 1e-6
_MAX_POWERS, _DIVERGED = 2000, 1e6  # the power method ends at this power of M, or this size of it


@np.errstate(all="ignore")
def transversality_radius(problem: Problem, policy: Policy) -> float:
    """Returns a bound below 1 on M's spectral radius if one is found, or else the radius."""
    expectation = problem.expectation
    count = np.clip(_MOST_TERMS // expectation.weights.size, _FEWEST_POINTS, _MOST_POINTS)
    x = resampled(problem.nodes, count)
    fitted, fitted_x = (part.T for part in policy.curves.at(x))
    y, dy = policy.domain.to_desired(fitted)
    today, value_today, *_ = envelope(policy.model, x, y, expectation.shocks, repair=True)
    slope = np.where(y < today.lower, today.lower_x, dy * fitted_x)

    value_tomorrow = partial(value_of_saving, policy)
    # On a long chain, the bound from applying M once is much quicker, and usually settles it.
    if count * expectation.weights.size > _MOST_TERMS and expectation.mix is None:
        expected = discounted_expectation(value_tomorrow, policy, expectation, today.next_state)
        if (bound := np.max(np.abs(slope) / value_today * expected)) < 1:
            return float(bound)
    growth = (policy.model.discount * np.abs(slope) / value_today)[..., None]
    if _is_smooth(problem, today, value_today):  # then a spline through today's values is enough
        spline = Cubic(x, x[0], x[-1]).fit(value_today)
        growth = growth * spline.at(today.next_state)[0]
    else:
        growth = growth * value_tomorrow(expectation, today.next_state)
    M = np.nan_to_num(np.abs(expectation.weights) * growth, nan=0.0, posinf=0.0)

    # Past the range f stays level, so λ goes on growing as it does at the edge.
    space, inside = Linear(x, x[0], x[-1]), np.clip(today.next_state, x[0], x[-1])
    f, total, norms = np.ones(y.shape), np.ones(y.shape), []
    for _ in range(_MAX_POWERS):
        f = (M * np.abs(expectation.spread(space.fit(f).at(inside)[0]))).sum(axis=2)
        # Collatz and Wielandt's bound: with total = 1 + ... + M^k 1, M total is total - 1 + f.
        if (bound := np.max(1 + (f - 1) / total)) < 1:
            return float(bound)
        total += f
        norms.append(f.max())
        if not norms[-1] < _DIVERGED:
            break
    recent = norms[len(norms) // 2 - 1 :] if len(norms) > 1 else [1.0, *norms]
    return float((recent[-1] / recent[0]) ** (1 / (len(recent) - 1)))


def _is_smooth(problem: Problem, today: Period, value: Floats) -> bool:
    """Returns whether λ is smooth on a chain's states, and is needed only within the range."""
    x, x_next = problem.nodes, today.next_state
    is_inside = np.all((x[0] <= x_next) & (x_next <= x[-1]) & (x_next > today.lower))
    is_gentle = np.all(np.abs(np.diff(value)) < _GENTLE * value[:, 1:])
    return problem.expectation.mix is None and bool(is_inside and is_gentle)
