"""One step of time iteration, and its repetition by pseudo-transient continuation.

The step finds today's choice at each node, given tomorrow's policy. `time_iteration/` has the
equations. They are here because other methods start from them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.numerics.roots import NewtonBracket
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import continued
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.safeguards import StallTest

_ROUNDING, _LAST_DIGITS = 1e-14, 4e-16  # relative changes, in consumption and in u, that are noise
_MOST_STEPS = 100  # at one node: enough for bisection to reach rounding
_STRIDE = 0.5  # the relative change in consumption while a root is not yet bracketed
_LEAST_UNIT = 1e-3  # over the state's size; with a cost of adjustment, c may be flat in the choice
_INNER_ACCURACY = 0.01  # of a step, when more steps will follow it
_STALL, _LEAST_GAIN = 30, 0.99  # it has stalled after so many steps that do not gain 1%


@np.errstate(all="ignore")
def time_step(
    system: EulerSystem, tomorrow: Policy, start: Floats, accuracy: float = 0.0
) -> tuple[Floats, Residual]:
    """Returns today's fitted values, and the residual there, whose K is this step's Jacobian.

    At each node the residual rises with the choice, so Newton's steps are kept inside a bracket.
    They stop once they are `accuracy` times the whole move from `start`, and the values are NaN if
    they never do. The bound needs no case of its own: where it binds, the root is a desired choice
    below it.
    """
    domain = system.problem.domain
    u = known = domain.to_fitted(system.affordable(domain.to_desired(start)[0]))
    bracket = NewtonBracket.unbounded(u.shape)
    for _ in range(_MOST_STEPS):
        at = system.residual(u, tomorrow)
        undefined = np.isnan(at.error)  # then the root lies back towards the last point known
        too_low = (u < known) | (at.today.marginal_cost <= 0)
        is_above = np.where(undefined, ~too_low, at.error > 0)
        known = np.where(undefined, known, u)

        newton = np.where(at.own > 0, u + at.restrained(at.plain_step), np.nan)
        target = bracket.step(u, is_above, newton, _stride_without_overshooting(at, u))
        enough = max(accuracy * at.distance(u - start), _ROUNDING)
        least_unit = _LEAST_UNIT / (np.abs(u) + domain.space.high - domain.space.low)
        change = np.abs(target - u) * np.maximum(np.abs(at.unit), least_unit)
        moving = ~(change <= enough) & ~np.isclose(target, u, _LAST_DIGITS, 0)
        if not moving.any():
            return target, at
        u = np.where(moving, target, u)
    return np.full(u.shape, np.nan), at


def _stride_without_overshooting(at: Residual, u: Floats) -> Floats:
    """Returns how far to move from u in search of a bracket.

    Where more saving would cost nothing, consumption is no guide, so the size of u limits it.
    """
    stride = np.where(np.abs(at.unit) > 0, _STRIDE / np.abs(at.unit), 1 + np.abs(u))
    return np.minimum(stride, (1 + np.abs(u)) * np.where(at.today.marginal_cost <= 0, 1, np.inf))


@dataclass(frozen=True)
class TimeIterate:
    """Tomorrow's fitted values u, with the step of time iteration from them."""

    system: EulerSystem
    u: Floats

    @cached_property
    def step(self) -> tuple[Floats, Residual]:
        """Returns today's fitted values, and the residual there."""
        model, domain = self.system.problem.model, self.system.problem.domain
        today, at = time_step(self.system, Policy(model, domain, self.u), self.u, _INNER_ACCURACY)
        return domain.projected(today), at

    @cached_property
    def error(self) -> float:
        """Returns the size of the step, in relative consumption."""
        today, at = self.step
        return float(np.linalg.norm((today - self.u) * at.unit))

    def plain(self) -> "TimeIterate":
        """Returns the iterate one period earlier."""
        return TimeIterate(self.system, self.step[0])

    def accelerated(self, theta: float) -> tuple["TimeIterate", float]:
        """Returns the iterate many periods earlier, to first order, and how far away it is."""
        today, at = self.step
        d = at.solve(today - self.u, theta)
        further = at.problem.domain.projected(np.nan_to_num(at.restrained(self.u + d - today)))
        return TimeIterate(self.system, today + further), at.distance(d)


@np.errstate(all="ignore")
def iterate_in_time(
    problem: Problem, guess: Floats, progress: Progress, goal: float | None, periods: float = 1.0
) -> tuple[Policy, bool]:
    """Returns the best policy that accelerated time iteration finds, and whether it converged."""
    start = TimeIterate(EulerSystem(problem, guess), problem.domain.fit_values(guess))
    end, converged = continued(start, periods, StallTest(_STALL, _LEAST_GAIN), progress, goal)
    return Policy(problem.model, problem.domain, end.u), converged
