"""The Euler residual at more points than the policy has coefficients, with its exact Jacobian."""

from typing import Any, NamedTuple

import numpy as np

from incomefluct import clock
from incomefluct.approximation import Linear, Polynomial, spaced
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.solvers.shared.residual import EulerSystem, Residual

_SPARSE_ABOVE = 1500  # unknowns of a spline


class Trial(NamedTuple):
    policy: Policy
    at: Residual  # at the test points
    errors: Floats  # flat, each times the root of its quadrature weight

    @property
    def loss(self) -> float:
        """NaN unless the Jacobian is finite too."""
        return float(self.errors @ self.errors) + 0 * self.at.norm


class Projection:
    """The unknowns are the fitted values, or their coordinates in the domain's subspace."""

    def __init__(self, problem: Problem, guess: Floats) -> None:
        domain, space = problem.domain, problem.domain.space
        self.problem, self.points = problem, _test_points(problem)
        self.cardinal = space.cardinal(self.points)
        self.root_weights = np.sqrt(_shock_weights(problem))[:, None]
        tested = problem.on(domain.on(Linear(self.points, space.low, space.high)))
        self.system = EulerSystem(tested, guess @ self.cardinal.T)
        self.start = domain.fit_values(EulerSystem(problem, guess).affordable(guess))

    def trial(self, fitted: Floats) -> Trial:
        policy = Policy(self.problem.model, self.problem.domain, fitted)
        at = self.system.residual(fitted @ self.cardinal.T, policy)
        return Trial(policy, at, np.ravel(self.root_weights * at.error))

    def jacobian(self, trial: Trial) -> Any:
        """Of `errors` in the unknowns: an array, or a sparse one for a large spline."""
        at, domain = trial.at, self.problem.domain
        # The error is a ratio, so its denominator moves too.
        direct = at.own + np.where(self.system.zero_consumption, 0.0, at.error * at.by_cost)
        direct, K = self.root_weights * direct, (self.root_weights * at.own)[..., None] * at.K
        if trial.policy.fitted.size > _SPARSE_ABOVE and not isinstance(domain.space, Polynomial):
            return self._sparse_jacobian(direct, K, at.x_next)
        J = -K[..., None] * domain.space.cardinal(at.x_next)[:, :, None, :]
        shocks = np.arange(len(J))
        J[shocks, :, shocks] += direct[..., None] * self.cardinal
        J = J.reshape(direct.size, -1)
        return J if domain.subspace is None else J @ domain.subspace

    def moments(self, values: Floats) -> Floats:
        """The inner product of each basis function with `errors`, or with a Jacobian's columns."""
        m, Q = len(self.root_weights), self.problem.domain.subspace
        weighted = self.root_weights[..., None] * values.reshape(m, len(self.points), -1)
        products = (self.cardinal.T @ weighted).reshape(-1, *values.shape[1:])
        return products if Q is None else Q.T @ products

    def step(self, matrix: Any, right: Floats) -> Floats:
        """The change in the fitted values that solves these equations in the unknowns, or NaN."""
        domain = self.problem.domain
        try:
            d = (
                np.linalg.solve(matrix, right)
                if isinstance(matrix, np.ndarray)
                else _lu(matrix, right)
            )
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full(domain.shape, np.nan)
        return (d if domain.subspace is None else domain.subspace @ d).reshape(domain.shape)

    def distance(self, trial: Trial, step: Floats) -> float:
        return trial.at.distance(step @ self.cardinal.T)

    def _sparse_jacobian(self, direct: Floats, K: Floats, x_next: Floats) -> Any:
        with clock.paused():
            from scipy import sparse

        def thinned(weights: Floats) -> Any:  # a node's weight dies away geometrically
            return sparse.csr_array(np.where(np.abs(weights) > 1e-13, weights, 0.0))

        ahead = sparse.vstack([thinned(self.problem.domain.space.cardinal(x)) for x in x_next])
        here = sparse.block_diag([thinned(self.cardinal)] * len(K))
        by_shock = [sparse.diags_array(k) @ ahead for k in K.reshape(-1, len(K)).T]
        return (sparse.diags_array(direct.ravel()) @ here - sparse.hstack(by_shock)).tocsr()


def _lu(matrix: Any, right: Floats) -> Floats:
    with clock.paused():
        from scipy.sparse.linalg import splu
    return np.asarray(splu(matrix.tocsc()).solve(right))


def _test_points(problem: Problem) -> Floats:
    """Gauss–Chebyshev nodes for a polynomial; for a spline, its nodes and the points midway."""
    space, x = problem.domain.space, problem.nodes
    if not isinstance(space, Polynomial):
        return np.interp(np.arange(2 * len(x) - 1) / 2, np.arange(len(x)), x)
    pivot = None if space.shift is None else space.low + space.shift
    return spaced("chebyshev", space.low, space.high, max(len(x), 2 * space.degree + 2), pivot)


def _shock_weights(problem: Problem) -> Floats:
    """Equal; but a polynomial's shock nodes are Lobatto's, whose ends count half."""
    if not isinstance(problem.domain.space, Polynomial) or not problem.domain.shock_axes:
        return np.ones(problem.domain.shape[0])
    weights: Floats = np.ones(1)
    for axis in problem.domain.shock_axes:
        weights = np.kron(weights, np.pad(np.ones(len(axis.nodes) - 2), 1, constant_values=0.5))
    return weights
