"""The fixed point y = T(y) of the general endogenous grid step T, for the desired next state y.

1. Guess y, or solve for it on a coarse grid.
2. Take the step of Carroll (2006), as `general.py` has it, and find the change r = T(y) - y.
3. With K the Jacobian of T, solve d - θ K d = r and move y by d. Plain iteration has θ = 0 and
   Newton's method has θ = 1. The damping θ rises to 1 as in Kelley and Keyes (1998).
4. Go back to 2 until the change in consumption is within the tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Curves, Linear, Pchip
from incomefluct.arrays import Bools, Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import envelope
from incomefluct.numerics import krylov
from incomefluct.numerics.sweeps import LinearSystem, cells, empty_system, preconditioner
from incomefluct.solvers.egm.general import Step, step
from incomefluct.solvers.egm.rising import require_rising
from incomefluct.solvers.shared.coarse_to_fine import coarsened, prolonged
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED, continued
from incomefluct.solvers.shared.residual import EulerSystem
from incomefluct.solvers.shared.safeguards import StallTest, restrained

_COARSE_NODES, _COARSE_GOAL = 40, 0.05  # enough to find the policy's shape
_FROM_STEADY_STATE = 64.0  # plain steps that the first step stands for, from a first-order guess
_MARGIN = 1.5  # on a distance that is only estimated
_STALL, _LEAST_GAIN = 6, 0.9  # Newton's method has stalled if so many steps gain under a tenth
_SETTLED = 100  # plain steps, after which a grid that turns back is no fault of the guess
_FIRST_RUN, _LONGEST_RUN = 20, 3000  # of plain steps, after Newton's have stalled
_REDUCTION, _USABLE = 1e-3, 0.1  # of its residual: what a linear solve aims at, and what will do
_NOT_FINITE = "Marginal utility is not finite: there may be no solution."


@np.errstate(all="ignore")
def solve(problem: Problem, newton: bool, progress: Progress) -> Policy:
    """Returns the policy that the general step leaves as it is."""
    x = problem.nodes
    if not newton:
        y = _plain(problem, first_guess(problem, x), progress)
    elif problem.steady_state or len(x) < 2 * _COARSE_NODES:
        y = _accelerated(problem, first_guess(problem, x), progress, _FROM_STEADY_STATE)
    else:
        y = _accelerated(problem, _coarse_solution(problem, progress), progress, UNDAMPED)
    return Policy(problem.model, problem.domain, y)


def _coarse_solution(problem: Problem, progress: Progress) -> Floats:
    """Returns a start from a few straight lines, across the shock too, which cannot overshoot."""
    coarse = coarsened(problem, _COARSE_NODES)
    if axes := coarse.domain.shock_axes:
        lines = tuple(Linear(axis.nodes, axis.low, axis.high) for axis in axes)
        coarse = coarse.on(replace(coarse.domain, shock_axes=lines))
    y = _accelerated(coarse, first_guess(coarse, coarse.nodes), progress, 1.0, _COARSE_GOAL)
    return prolonged(y, coarse.nodes, problem.nodes, Pchip)


@dataclass(frozen=True)
class _Iterate:
    """Tomorrow's desired next state y, with the endogenous grid step from it."""

    system: EulerSystem
    y: Floats
    last: Step | None = None  # from which the search for the endogenous grid starts

    @cached_property
    def tomorrow(self) -> Policy:
        """Returns y as a policy."""
        return Policy(self.system.problem.model, self.system.problem.domain, self.y)

    @cached_property
    def step(self) -> Step:
        """Returns the endogenous grid step from y."""
        return step(self.system.problem, self.tomorrow, self.last)

    @cached_property
    def today(self) -> Floats:
        """Returns T(y), cut back to what can be afforded."""
        return self.system.affordable(self.step.desired)

    @cached_property
    def unit(self) -> Floats:
        """Returns the relative change in consumption for each unit of today's choice."""
        problem = self.system.problem
        at = problem.model.period(problem.nodes, self.today, problem.domain.shocks, bounded=False)
        return np.where(self.system.zero_consumption, 0.0, at.consumption_next / at.consumption)

    @cached_property
    def error(self) -> float:
        """Returns the norm of the plain step, in relative consumption."""
        return float(np.linalg.norm((self.today - self.y) * self.unit))

    def plain(self) -> "_Iterate":
        """Returns the iterate at T(y)."""
        return _Iterate(self.system, self.today, self.step)

    def accelerated(self, theta: float) -> tuple["_Iterate", float]:
        """Returns the iterate after Newton's step with damping θ, and the implied distance."""
        K = jacobian(self.system.problem, self.tomorrow, self.step, self.system.zero_consumption)
        d = K.solve(r := self.today - self.y, self.unit, theta)
        y = self.system.affordable(self.today + np.nan_to_num(restrained(d - r, self.unit)))
        return _Iterate(self.system, y, self.step), _MARGIN * float(np.abs(d * self.unit).max())


def _plain(problem: Problem, y: Floats, progress: Progress) -> Floats:
    """Returns the fixed point by one step after another, as the textbooks find it."""
    now, steps_left = _Iterate(EulerSystem(problem, y), y), 1.0
    while True:
        size = float(np.abs((now.today - now.y) * now.unit).max())
        if 0 < steps_left * size <= progress.tolerance:  # only now is the costly distance needed
            steps_left = float(np.fmax(steps_left, now.accelerated(1.0)[1] / size))
        if steps_left * size <= progress.tolerance or (1 + len(progress.distances)) % _SETTLED == 0:
            require_rising(now.step.unsorted)
        if progress.reached(steps_left * size):
            return now.today
        if math.isnan(size):
            raise progress.failure(_NOT_FINITE)
        now = now.plain()


def _accelerated(
    problem: Problem, y: Floats, progress: Progress, periods: float, goal: float | None = None
) -> Floats:
    """Returns the fixed point. If Newton's steps cycle at a kink, plain ones lead nearer."""
    now, run = _Iterate(EulerSystem(problem, y), y), _FIRST_RUN
    while True:
        end, converged = continued(now, periods, StallTest(_STALL, _LEAST_GAIN), progress, goal)
        if converged:
            if end.last and goal is None:
                require_rising(end.last.unsorted)
            return end.y
        if run > _LONGEST_RUN:
            raise progress.failure("It stalled. Try another range or class.")
        for _ in range(run):
            now = now.plain()
            progress.reached(now.error, goal=0.0)
            if math.isnan(now.error):
                raise progress.failure(_NOT_FINITE)
        if run > _SETTLED:
            require_rising(now.step.unsorted)
        run *= 2


class Jacobian(NamedTuple):
    """The Jacobian K of the step.

    A change d in tomorrow's choices shifts the endogenous grid, and so today's choices:

        dx̂[j, i] = Σ_k shift[j, i, k] d[k, i],    K d = gain · dx̂(x')
    """

    shift: Floats
    gain: Floats
    x_next: Floats
    join: Callable[[Floats], Curves]  # dx̂ between the nodes
    stand_in: LinearSystem  # much like K, but of a form that sweeps can solve

    def solve(self, r: Floats, unit: Floats, theta: float = 1.0) -> Floats:
        """Returns the d with d - θ K d = r, or NaN. Equations are in relative consumption."""
        weight, rows = np.where(unit == 0, 1.0, np.abs(unit)), np.arange(len(r))[:, None]
        system = self.stand_in
        sweep = preconditioner(system._replace(near=theta * system.near, far=theta * system.far))

        def apply(relative: Floats) -> Floats:
            moved = self.join(np.einsum("jik,ki->ji", self.shift, relative / weight))
            return relative - theta * weight * self.gain * moved.at(self.x_next, rows, 1)[0][..., 0]

        d, left = krylov.solve(apply, lambda b: weight * sweep(b / weight), weight * r, _REDUCTION)
        return d / weight if left < _USABLE else np.full(r.shape, np.nan)


@np.errstate(all="ignore")
def jacobian(problem: Problem, tomorrow: Policy, step: Step, zero_consumption: Bools) -> Jacobian:
    """Returns the Jacobian of `step` in tomorrow's choices, with its preconditioner."""
    model, x, z, space = problem.model, problem.nodes, problem.domain.shocks, problem.domain.space
    lower = model.lower(x, z)
    x_next, binds = np.maximum(step.desired, lower), step.desired < lower
    state, slope = space.fit(step.states).at(x_next, np.arange(len(z))[:, None], 1)
    gain = -1 / slope[..., 0]
    if binds.any():
        at_bound = model.period(state[..., 0], x_next, z, bounded=False)
        desired = model.period(x, step.desired, z, bounded=False)
        gain = np.where(binds, at_bound.marginal_cost_x / desired.marginal_cost_next, gain)
    gain = _finite(np.where(zero_consumption, 0.0, gain))
    slope_x = model.period(step.states, x, z, bounded=False).marginal_cost_x
    shift = _finite(problem.expectation.gather(step.sensitivity) / slope_x[..., None])

    P = np.maximum(problem.transition, 0)
    scale = _finite(np.abs(envelope(model, x, tomorrow.fitted, z, repair=True).by_y))
    share = _finite(shift.sum(axis=2) / (P @ scale))
    cell, t = cells(x, x_next)
    stand_in = empty_system(P, len(x))
    stand_in.scale.T[:], stand_in.cell.T[:] = scale, cell
    stand_in.near.T[:] = gain * (1 - t) * np.take_along_axis(share, cell, axis=1)
    stand_in.far.T[:] = gain * t * np.take_along_axis(share, cell + 1, axis=1)
    return Jacobian(shift, gain, x_next, space.tangent(step.states), stand_in)


def _finite(values: Floats) -> Floats:
    """Returns the derivatives with 0 for any that is not finite, as at zero consumption."""
    return np.where(np.isfinite(values), values, 0.0)
