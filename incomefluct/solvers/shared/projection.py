"""The Euler residual at more points than the policy has coefficients, with its exact Jacobian."""

from typing import Any, NamedTuple

import numpy as np

from incomefluct import clock
from incomefluct.approximation import Linear, Polynomial, spaced
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.residual import EulerSystem, Residual
from incomefluct.solvers.shared.safeguards import solve_unless_singular

_SPARSE_ABOVE = 1500  # unknowns of a spline, beyond which a dense Jacobian is too slow
_NEGLIGIBLE = 1e-13  # a node's weight in a spline decays geometrically, and is dropped below this


class Trial(NamedTuple):
    """A candidate policy, with its Euler errors at the test points."""

    policy: Policy
    at: Residual  # at the test points
    errors: Floats  # flat, each times the root of its quadrature weight

    @property
    def loss(self) -> float:
        """Returns the sum of the squared errors, or NaN unless the Jacobian is finite too."""
        return float(self.errors @ self.errors) + 0 * self.at.norm


class Projection:
    """The weighted Euler errors at the test points, for Galerkin's method and least squares.

    The unknowns are the fitted values, or their coordinates in the domain's subspace.
    """

    def __init__(self, problem: Problem, guess: Floats) -> None:
        domain, space = problem.domain, problem.domain.space
        self.problem, self.points = problem, _test_points(problem)
        self.cardinal = space.cardinal(self.points)
        self.root_weights = np.sqrt(_shock_weights(problem))[:, None]
        tested = problem.on(domain.on(Linear(self.points, space.low, space.high)))
        self.system = EulerSystem(tested, guess @ self.cardinal.T)
        self.start = domain.fit_values(EulerSystem(problem, guess).affordable(guess))

    def trial(self, fitted: Floats) -> Trial:
        """Returns the policy with these fitted values, and its errors."""
        policy = Policy(self.problem.model, self.problem.domain, fitted)
        at = self.system.residual(fitted @ self.cardinal.T, policy)
        return Trial(policy, at, np.ravel(self.root_weights * at.error))

    def jacobian(self, trial: Trial) -> Any:
        """Returns the Jacobian of `errors` in the unknowns, which is sparse for a large spline."""
        at, domain = trial.at, self.problem.domain
        # The error is a ratio, so its denominator moves too.
        direct = at.own + np.where(self.system.zero_consumption, 0.0, at.error * at.own_today)
        direct, K = self.root_weights * direct, (self.root_weights * at.own)[..., None] * at.K
        if trial.policy.fitted.size > _SPARSE_ABOVE and not isinstance(domain.space, Polynomial):
            return self._sparse_jacobian(direct, K, at.x_next)
        J = -K[..., None] * domain.space.cardinal(at.x_next)[:, :, None, :]
        shocks = np.arange(len(J))
        J[shocks, :, shocks] += direct[..., None] * self.cardinal
        J = J.reshape(direct.size, -1)
        return J if domain.subspace is None else J @ domain.subspace

    def moments(self, values: Floats) -> Floats:
        """Returns each basis function's inner product with `errors`, or a Jacobian's columns."""
        m, Q = len(self.root_weights), self.problem.domain.subspace
        weighted = self.root_weights[..., None] * values.reshape(m, len(self.points), -1)
        products = (self.cardinal.T @ weighted).reshape(-1, *values.shape[1:])
        return products if Q is None else Q.T @ products

    def step(self, matrix: Any, right: Floats) -> Floats:
        """Returns the change in the fitted values that solves these equations in the unknowns.

        It is NaN if they are singular.
        """
        domain, d = self.problem.domain, solve_unless_singular(matrix, right)
        return (d if domain.subspace is None else domain.subspace @ d).reshape(domain.shape)

    def distance(self, trial: Trial, step: Floats) -> float:
        """Returns the largest relative change in consumption that a step makes at a test point."""
        return trial.at.distance(step @ self.cardinal.T)

    def _sparse_jacobian(self, direct: Floats, K: Floats, x_next: Floats) -> Any:
        """Returns the Jacobian as a sparse array: today's `direct` effect, less K's through x'."""
        with clock.paused():
            from scipy import sparse

        def as_sparse(weights: Floats) -> Any:
            return sparse.csr_array(np.where(np.abs(weights) > _NEGLIGIBLE, weights, 0.0))

        ahead = sparse.vstack([as_sparse(self.problem.domain.space.cardinal(x)) for x in x_next])
        here = sparse.block_diag([as_sparse(self.cardinal)] * len(K))
        by_shock = [sparse.diags_array(k) @ ahead for k in K.reshape(-1, len(K)).T]
        return (sparse.diags_array(direct.ravel()) @ here - sparse.hstack(by_shock)).tocsr()


def _test_points(problem: Problem) -> Floats:
    """Returns Gauss–Chebyshev nodes for a polynomial, or a spline's nodes and their midpoints."""
    space, x = problem.domain.space, problem.nodes
    if not isinstance(space, Polynomial):
        return np.interp(np.arange(2 * len(x) - 1) / 2, np.arange(len(x)), x)
    pivot = None if space.shift is None else space.low + space.shift
    return spaced("chebyshev", space.low, space.high, max(len(x), 2 * space.degree + 2), pivot)


def _shock_weights(problem: Problem) -> Floats:
    """Returns the quadrature weight of each node of the shock.

    They are equal, except that a polynomial's shock nodes are Lobatto's, whose ends count half.
    """
    if not isinstance(problem.domain.space, Polynomial) or not problem.domain.shock_axes:
        return np.ones(problem.domain.shape[0])
    weights: Floats = np.ones(1)
    for axis in problem.domain.shock_axes:
        weights = np.kron(weights, np.pad(np.ones(len(axis.nodes) - 2), 1, constant_values=0.5))
    return weights
