"""One step of time iteration: today's best choice at each node, given tomorrow's policy."""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.policy import Policy
from incomefluct.solvers.residual import EulerSystem, Residual

_ROUNDING = 1e-14


@np.errstate(all="ignore")
def time_step(
    system: EulerSystem, tomorrow: Policy, start: Floats, accuracy: float = 0.0
) -> tuple[Floats, Residual]:
    """Today's fitted values, and the residual there, whose K is this step's Jacobian.

    At each node the residual rises with the choice, so Newton's steps are kept inside a bracket.
    They stop once they are `accuracy` times the whole move from `start`. The bound needs no case
    of its own: where it binds, the root is a desired choice below it.
    """
    domain = system.problem.domain
    u = known = domain.to_fitted(system.affordable(domain.to_desired(start)[0]))
    low, high = np.full(u.shape, -np.inf), np.full(u.shape, np.inf)
    for _ in range(100):
        at = system.residual(u, tomorrow)
        lost = np.isnan(at.error)  # then the root lies back towards the last point known
        too_low = (u < known) | (at.today.cost <= 0)  # where more saving would cost nothing
        high = np.where((at.error > 0) | (lost & ~too_low), u, high)
        low = np.where((at.error < 0) | (lost & too_low), u, low)
        known = np.where(lost, known, u)

        newton = u + at.restrained(at.plain_step)
        stride = np.where(np.abs(at.unit) > 0, 0.5 / np.abs(at.unit), 1 + np.abs(u))
        stride = np.minimum(stride, (1 + np.abs(u)) * np.where(at.today.cost <= 0, 1, np.inf))
        search = np.where(low == -np.inf, u - stride, np.where(high == np.inf, u + stride, np.nan))
        bisection = np.where(np.isnan(search), (low + high) / 2, search)
        inside = (at.own > 0) & (((low < newton) & (newton < high)) | (newton == u))
        target = np.where(inside, newton, bisection)
        enough = max(accuracy * at.distance(u - start), _ROUNDING)
        # With a cost of adjustment, consumption may be level in the choice.
        unit = np.maximum(
            np.abs(at.unit), 1e-3 / (np.abs(u) + domain.space.high - domain.space.low)
        )
        moving = ~(np.abs(target - u) * unit <= enough) & ~np.isclose(target, u, 4e-16, 0)
        if not moving.any():
            return target, at
        u = np.where(moving, target, u)
    return np.full(u.shape, np.nan), at
