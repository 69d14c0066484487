"""One step of time iteration: today's best choice at each node, given tomorrow's policy."""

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

_ROUNDING = 1e-14
_INNER_ACCURACY = 0.01  # of a step, when more steps will follow it
_STALL, _LEAST_GAIN = 30, 0.99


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
    bracket = NewtonBracket.unbounded(u.shape)
    for _ in range(100):
        at = system.residual(u, tomorrow)
        lost = np.isnan(at.error)  # then the root lies back towards the last point known
        too_low = (u < known) | (
            at.today.marginal_cost <= 0
        )  # where more saving would cost nothing
        is_above = np.where(lost, ~too_low, at.error > 0)
        known = np.where(lost, known, u)

        newton = np.where(at.own > 0, u + at.restrained(at.plain_step), np.nan)
        stride = np.where(np.abs(at.unit) > 0, 0.5 / np.abs(at.unit), 1 + np.abs(u))
        stride = np.minimum(
            stride, (1 + np.abs(u)) * np.where(at.today.marginal_cost <= 0, 1, np.inf)
        )
        target = bracket.step(u, is_above, newton, stride)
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
