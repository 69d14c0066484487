"""Warnings about a policy that passed verification, but should be used with care."""

from collections.abc import Iterator

import numpy as np

from incomefluct.analysis.deviation import Deviation
from incomefluct.analysis.euler_errors import EulerErrors
from incomefluct.analysis.verification import remedy_for, unexplained_gain
from incomefluct.approximation import Linear, Polynomial
from incomefluct.core import Policy
from incomefluct.notices import Notice

# As shares of a period's consumption, what merits a warning: a mean and a largest Euler error, and
# a gain from another choice. A mistake of about 1% in consumption loses that much.
_LARGE_MEAN, _LARGE_MAX, _LARGE_GAIN = 1e-3, 0.05, 1e-4
_LEAST_DEGREE = 7  # from which each quarter of a polynomial's coefficients has at least two
# Coefficients decay if they shrink by the first factor per degree and by the second per quarter,
# or else if the last are below the third, relative to the largest.
_DECAY, _QUARTER_DECAY, _NEGLIGIBLE = 0.8, 0.3, 1e-8


def deviation_notices(
    deviation: Deviation, policy: Policy, errors: EulerErrors
) -> Iterator[Notice]:
    """Yields a warning if the one-step check found a gain that Euler errors do not show."""
    distant = 0.0 if policy.model.structure.proves_concavity else deviation.distant_gain
    if max(unexplained_gain(deviation, policy, errors), distant) > _LARGE_GAIN:
        message = f"The policy is not quite the best: {deviation.describe(policy)}."
        yield Notice("better_choice_exists", f"{message} {remedy_for(policy)}")


def error_notices(policy: Policy, errors: EulerErrors) -> Iterator[Notice]:
    """Yields warnings of large Euler errors, infeasible points and a return that is not concave."""
    if policy.is_searched:  # at its kinks and jumps the Euler equation need not hold
        return
    counted = errors.counted
    if counted.size and (counted.mean() > _LARGE_MEAN or counted.max() > _LARGE_MAX):
        yield Notice(
            "large_euler_errors",
            f"Euler errors average {counted.mean():.2g} of consumption and reach "
            f"{counted.max():.2g}. Raise approximation.nodes, or try another class or method.",
        )
    if errors.infeasible.any():
        yield Notice(
            "infeasible_elsewhere",
            f"This method is local, and its policy is not feasible at "
            f"{errors.describe(errors.infeasible)}. Such points are left out of the errors.",
        )
    if not errors.concave.all():
        yield Notice(
            "not_concave",
            "The period's return is not concave along the policy, so meeting the Euler equation "
            "does not prove that the policy is the best one.",
        )


def shape_notices(policy: Policy, errors: EulerErrors) -> Iterator[Notice]:
    """Yields warnings of a fitted policy that falls, or whose coefficients do not decay."""
    space = policy.domain.space
    if not isinstance(space, Linear) and errors.falling.any():
        yield Notice(
            "policy_not_monotone",
            f"The fitted policy falls as the state rises, at {errors.describe(errors.falling)}, "
            "where the true one cannot. Use the `pchip` or `linear` class, or more nodes.",
        )
    if isinstance(space, Polynomial) and space.degree >= _LEAST_DEGREE:
        sizes = np.abs(space.coefficients(policy.fitted)).max(axis=0)
        quarter = len(sizes) // 4
        middle, tail = sizes[-2 * quarter : -quarter].max(), sizes[-quarter:].max()
        allowed = min(_DECAY**quarter, _QUARTER_DECAY) * middle
        if tail > allowed and tail > _NEGLIGIBLE * sizes.max():
            yield Notice(
                "coefficients_not_decaying",
                f"The last Chebyshev coefficients are still {tail:.1e}, against {middle:.1e} "
                "earlier. The policy has a kink, or the range is wide: use `cubic` or `linear`.",
            )
