"""The Euler equation at the nodes, as a system in the fitted values u, with its exact Jacobian.

With MC the marginal cost of saving, W the expected marginal value and κ the model's risk aversion,
the residual is W^(-1/κ) - MC^(-1/κ). That is a gap in units of consumption, so it stays nearly
linear however risk averse the model is. Arrays are for m shocks and n nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from incomefluct.approximation import Pchip, Polynomial
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import future
from incomefluct.models.period import Period
from incomefluct.numerics import krylov
from incomefluct.numerics.sweeps import LinearSystem, cells, empty_system, preconditioner
from incomefluct.solvers.shared.safeguards import restrained, solve_unless_singular

_DENSE_BELOW = 250  # unknowns; above it, sweeps are quicker than factorizing
_FEW_NODES = 64  # up to which a matrix of weights is quicker than fitting
_TINY_RESIDUAL = 1e-11  # far below the default tolerance, so sweeps need not go further
_LEAST_REDUCTION, _FAILED = 0.01, 0.1  # shares of the residual left: the most sought, and accepted
_SAMPLED_NODES = 5  # enough for a median of risk aversion


@dataclass(frozen=True)
class Residual:
    """The Euler residual at the nodes under `policy`, with its Jacobian.

    A small change d in the fitted values changes the residual by own · (d - K d). K d weighs the
    change that d makes in the fitted function at each node's x' and next shocks.
    """

    problem: Problem
    policy: Policy
    today: Period  # at the desired next state
    error: Floats  # (m, n): the residual, over MC^(-1/κ); about the Euler error
    own: Floats  # (m, n): the residual's slope in the node's own choice, over MC^(-1/κ) too
    K: Floats  # (m, n, m): weights on the fitted function at x' and each shock node
    unit: Floats  # (m, n): the relative change in consumption per unit of u
    own_today: Floats  # (m, n): the part of `own` that comes through today's MC

    @cached_property
    def norm(self) -> float:
        """Returns the Euclidean norm of the errors, or NaN unless the Jacobian is finite too."""
        return float(np.linalg.norm(self.error) + 0 * (self.own.sum() + self.K.sum()))

    @cached_property
    def plain_step(self) -> Floats:
        """Returns Newton's step at each node alone, with tomorrow's policy held fixed."""
        return -self.error / self.own

    @cached_property
    def x_next(self) -> Floats:
        """Returns the choice at each node: the desired next state, or the bound if that binds."""
        return np.maximum(self.today.next_state, self.today.lower)

    def distance(self, step: Floats) -> float:
        """Returns the largest relative change in consumption that a step in u makes."""
        return float(np.max(np.abs(step * self.unit)))

    def restrained(self, step: Floats) -> Floats:
        """Returns the step, cut back wherever it would halve or double consumption."""
        return restrained(step, self.unit)

    def dense(self) -> Floats:
        """Returns K as a matrix on the flattened values, for a class whose fit is linear."""
        cardinal = self.problem.domain.space.cardinal(self.x_next)
        return (self.K[..., None] * cardinal[:, :, None, :]).reshape(self.error.size, -1)

    def solve(self, r: Floats, theta: float = 1.0) -> Floats:
        """Returns the d that solves d - θ K d = r, or NaNs if none is found.

        With more nodes than coefficients, the two sides have the same fit, and need not be equal.
        """
        space = self.problem.domain.space
        if isinstance(space, Pchip) or not (isinstance(space, Polynomial) or r.size < _DENSE_BELOW):
            return self._solve_by_sweeps(r, theta)
        A, Q = np.eye(r.size) - theta * self.dense(), self.problem.domain.subspace
        if Q is None:
            return solve_unless_singular(A, r.ravel()).reshape(r.shape)
        return (Q @ solve_unless_singular(Q.T @ A @ Q, r.ravel() @ Q)).reshape(r.shape)

    def _solve_by_sweeps(self, r: Floats, theta: float) -> Floats:
        """Returns what `solve` does, by a Krylov method with sweeps as its preconditioner.

        Time and memory are linear in the nodes, and d is only as exact as Newton's method needs.
        """
        K, ahead = theta * self.K, self._change_ahead()
        scale = np.where(self.unit == 0, 1.0, np.abs(self.unit))

        def apply(relative: Floats) -> Floats:
            return relative - scale * np.vecdot(K, ahead(relative / scale))

        sweep = preconditioner(self._linear_approximation(K.sum(axis=2)))
        size = self.distance(r)  # the next residual need be no less than its square, or tiny
        reduction = min(max(size, _TINY_RESIDUAL / size), _LEAST_REDUCTION) if size else 1.0
        d, left = krylov.solve(apply, lambda b: scale * sweep(b / scale), scale * r, reduction)
        return d / scale if left < _FAILED or not size else np.full(r.shape, np.nan)

    def _change_ahead(self) -> Callable[[Floats], Floats]:
        """Returns the map from a change in u to that in the fitted function at x', (m, n, m)."""
        space = self.problem.domain.space
        if isinstance(space, Pchip) or len(space.nodes) > _FEW_NODES:
            fit = space.tangent(self.policy.fitted)
            return lambda d: fit(d).at(self.x_next)[0]
        cardinal = space.cardinal(self.x_next)
        return lambda d: cardinal @ d.T

    @np.errstate(all="ignore")
    def _linear_approximation(self, total: Floats) -> LinearSystem:
        """Returns equations like d - K d but with linear interpolation, which sweeps can solve.

        `total` (m, n) is the sum of K over the next shocks.
        """
        x, today = self.problem.nodes, self.today
        P = np.maximum(self.problem.transition, 0)
        system = empty_system(P, len(x))
        passed_on = np.where(today.next_state < today.lower, np.abs(today.lower_x), 1.0)
        system.scale.T[:] = np.nan_to_num(np.abs(today.marginal_cost_x) * passed_on, posinf=0.0)
        cell, t = cells(x, self.x_next)
        expected = P @ system.scale.T
        system.cell.T[:] = cell
        for weights, share, side in ((system.near, 1 - t, cell), (system.far, t, cell + 1)):
            there = np.take_along_axis(expected, side, axis=1)
            weights.T[:] = np.where(there > 0, total * share / there, 0.0)
        return system


class EulerSystem:
    """A problem's Euler equation at the nodes, as a function of the fitted values."""

    def __init__(self, problem: Problem, guess: Floats) -> None:
        """Finds κ at `guess`, any affordable desired next state, and the nodes with no choice."""
        model, x, z = problem.model, problem.nodes, problem.domain.shocks
        self.problem = problem
        self.lower = model.lower(x, z)
        some = [0, *range(0, len(x), 1 + len(x) // _SAMPLED_NODES)]
        choices = guess[:, some]
        choices[:, 0] = self.lower[:, 0]
        at = model.period(x[some], choices, z)
        self.zero_consumption = np.zeros(self.lower.shape, bool)  # where there is no choice
        self.zero_consumption[:, 0] = at.consumption[:, 0] == 0
        curvature = at.risk_aversion[:, 1:]
        usable = curvature[curvature > 0]
        self.kappa = float(np.sort(usable)[len(usable) // 2]) if len(usable) else 1.0

    def affordable(self, y: Floats) -> Floats:
        """Returns y cut back to the budget. A y below the bound stays, to carry the multiplier."""
        problem = self.problem
        repaired = problem.model.affordable(problem.nodes, y, problem.domain.shocks).next_state
        return np.where(self.zero_consumption, self.lower, np.where(y < self.lower, y, repaired))

    @np.errstate(all="ignore")
    def residual(self, fitted: Floats, tomorrow: Policy | None = None) -> Residual:
        """Returns the residual at `fitted`, which is tomorrow's policy too unless one is passed."""
        problem, zero_consumption = self.problem, self.zero_consumption
        policy = Policy(problem.model, problem.domain, fitted)
        y, dy = problem.domain.to_desired(fitted)
        free = y > self.lower
        today = problem.model.period(problem.nodes, y, problem.domain.shocks, bounded=False)
        x_next = np.where(free, y, self.lower)
        ahead = future(tomorrow or policy, problem.expectation, x_next, repair=True)

        ratio = np.where(ahead.W > 0, (ahead.W / today.marginal_cost) ** (-1 / self.kappa), np.nan)
        by_W = -ratio / (self.kappa * ahead.W)
        own_today = dy * today.marginal_cost_next / (self.kappa * today.marginal_cost)
        own_today = np.where(zero_consumption, 1.0, own_today)
        own = own_today + np.where(free & ~zero_consumption, dy * by_W * ahead.slope, 0)
        K = problem.expectation.gather(ahead.sensitivity) * (-by_W / own)[..., None]
        K[zero_consumption | (ratio == 0)] = 0.0
        error = np.where(zero_consumption, fitted - problem.domain.to_fitted(self.lower), ratio - 1)
        unit = np.where(zero_consumption, 0.0, dy * today.consumption_next / today.consumption)
        return Residual(problem, policy, today, error, own, K, unit, own_today)
