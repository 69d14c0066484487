"""Parameterized expectations: Den Haan and Marcet's method, on one seeded path of the shock.

The expectation in the Euler equation, W = β E[V_x(x', z') | x, z], is parameterized as

    ψ(x, z; θ) = cost(x, y(x, z; θ), z),   with y a polynomial,

so today's choice is max(y, lower bound), with no equation to solve. Each iteration simulates the
economy under θ, and regresses log W on log ψ along the path. The answer is the θ that the
regression gives back. Three things differ from the original:

- W is the exact conditional expectation, not the realized value, which removes most of the noise.
- Each node joins the regression as one more observation, or as several if the iteration stalls.
  That decides what the path cannot, such as the policy at a shock that it seldom meets.
- Unless `damping` is given, θ moves by Newton's step towards the regression's fixed point. With
  it, θ moves that share of the way to the regression's estimate, as in the original.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import tensor
from incomefluct.arrays import Floats
from incomefluct.core import Expectation, Policy, Problem
from incomefluct.core.domain import coordinates
from incomefluct.core.euler import future
from incomefluct.core.paths import draw_shocks, state_path
from incomefluct.core.transversality import transversality_radius
from incomefluct.solvers.shared.progress import Progress, Start
from incomefluct.solvers.shared.safeguards import StallTest, backtracked
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_PERIODS, _BURN_IN = 10_000, 500
_MOST_POINTS = 1000  # neighbours on a path say much the same, so a longer one is thinned
_MOST_TERMS = 10_000_000  # points, times shock nodes, times next shocks
_STALL, _DAMPED_STALL = 7, 100  # steps with no gain; the second is over the damping
_NODE_WEIGHTS = (1, 10, 100)  # in observations; a kink may need the later ones


class Rows(NamedTuple):
    """Observations, and their slopes in the fitted values (m n) at the nodes."""

    residual: Floats  # log ψ - log W
    regressors: Floats  # the slope of log ψ
    jacobian: Floats  # the slope of the residual, with the points held
    consumption: Floats  # the slope of log c


class Simulation:
    """The draws are made once, so that the regression is a smooth function of θ."""

    def __init__(self, problem: Problem) -> None:
        settings, grid, shock_axes = (
            problem.simulation,
            problem.domain.grid,
            problem.domain.shock_axes,
        )
        self.problem = problem
        self.periods, self.seed = settings.periods or _PERIODS, settings.seed or 0
        self.burn_in = _BURN_IN if settings.burn_in is None else settings.burn_in
        self.length = length = self.burn_in + self.periods
        self.paths = draw_shocks(problem.shock, length, 1, np.random.default_rng(self.seed))

        most = min(_MOST_POINTS, _MOST_TERMS // problem.expectation.weights.size + 1)
        self.kept = np.arange(self.burn_in, length, math.ceil(self.periods / most))
        if self.paths.index is not None:
            index = self.paths.index[0, self.kept]
            self.expectation = problem.expectation.rows(index)
            self.mix = np.eye(len(grid.nodes))[index]
        else:
            assert shock_axes and grid.lattice
            vectors = self.paths.vectors[0, self.kept]
            self.expectation = problem.expectation_from(vectors)
            self.mix = tensor.weights(shock_axes, coordinates(grid.lattice, vectors))

    def states(self, policy: Policy) -> Floats:
        """The whole path, held to the range: past its ends the policy is no polynomial."""
        space, steady = self.problem.domain.space, self.problem.steady_state
        if self.problem.model.structure.homogeneous:  # it never settles, and all sizes are alike
            return np.random.default_rng(self.seed).uniform(space.low, space.high, self.length + 1)
        start = np.clip(steady.state if steady else np.median(space.nodes), space.low, space.high)
        x = state_path(policy, self.paths, np.array([start]))[0]
        x[np.isnan(x)] = x[np.isfinite(x)][-1]  # growth for ever ends in overflow
        return np.clip(x, space.low, space.high)


class Regression:
    """Of log W on log ψ, linearized at `policy`. Steps are changes (m, n) in its fitted values."""

    def __init__(self, simulation: Simulation, policy: Policy, node_weight: int) -> None:
        problem, m = simulation.problem, len(policy.fitted)
        x = simulation.states(policy)[simulation.kept, None]
        path = _rows(policy, simulation.expectation, simulation.mix, x)
        nodes = _rows(policy, problem.expectation, np.eye(m), np.tile(problem.nodes, (m, 1)))
        self.policy, self.node_weight = policy, node_weight
        self.rows = Rows(*map(np.concatenate, zip(path, nodes, strict=True)))
        self.weights = np.repeat([1, node_weight], [len(path.residual), len(nodes.residual)])
        self.is_finite = all(np.isfinite(each).all() for each in self.rows)

    def step(self, slopes: Floats) -> Floats:
        """Makes the residual, which moves by `slopes`, orthogonal to the regressors."""
        X, Q = self.rows.regressors, self.policy.domain.subspace
        if Q is not None:
            X, slopes = X @ Q, slopes @ Q
        weighted = X.T * self.weights
        try:
            step = -np.linalg.solve(weighted @ slopes, weighted @ self.rows.residual)
        except np.linalg.LinAlgError:
            step = np.full(X.shape[1], np.nan)
        return (step if Q is None else Q @ step).reshape(self.policy.fitted.shape)

    def size(self, step: Floats) -> float:
        """The largest relative change in consumption, on the path and at the nodes."""
        return float(np.abs(self.rows.consumption @ step.ravel()).max())


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    simulation, domain = Simulation(problem), problem.domain
    cause = "The regression does not settle. Try another degree, range or simulation.seed."
    if settings.damping:
        cause += " Or lower solver.damping, or leave it out."
    for name, guess in starts(problem, settings, progress):
        start = Policy(problem.model, domain, domain.fit_values(guess))
        for node_weight in _NODE_WEIGHTS:
            policy = _iterate(simulation, start, node_weight, settings.damping, progress)
            if policy and transversality_radius(problem, policy) < 1:
                progress.starts.append(Start(name, None))
                return _with_findings(simulation, policy, node_weight)
        progress.starts.append(Start(name, "The regression did not settle from there."))
    raise progress.failure(cause)


def _iterate(
    simulation: Simulation,
    policy: Policy,
    node_weight: int,
    damping: float | None,
    progress: Progress,
) -> Policy | None:
    """None if it stalls."""
    fit, size = Regression(simulation, policy, node_weight), math.inf
    stall = StallTest(_DAMPED_STALL / damping if damping else _STALL)
    while fit.is_finite and stall.goes_on(size):
        step = fit.step(fit.rows.jacobian)
        size, before = fit.size(step), size
        # Newton's step is the distance but for the path's own response, hence the geometric sum.
        if progress.reached(size / (1 - min(size / before, 0.9))):
            return replace(fit.policy, fitted=fit.policy.fitted + step)
        fit = _moved(simulation, fit, damping * fit.step(fit.rows.regressors) if damping else step)
    return None


def _moved(simulation: Simulation, fit: Regression, step: Floats) -> Regression:
    """Returns the regression after as much of the step as keeps it finite."""
    step = step / max(1, 2 * fit.size(step))  # consumption changes by at most a half

    def after(share: float) -> Regression:
        policy = replace(fit.policy, fitted=fit.policy.fitted + share * step)
        return Regression(simulation, policy, fit.node_weight)

    return backtracked(after, lambda new: new.is_finite)


def _rows(policy: Policy, expectation: Expectation, mix: Floats, x: Floats) -> Rows:
    """At states x (k, points), under k shocks that weigh the shock's nodes by `mix` (k, m)."""
    model, cardinal = policy.model, policy.domain.space.cardinal
    here = (mix[:, None, :, None] * cardinal(x)[:, :, None, :]).reshape(*x.shape, -1)
    y, dy = policy.domain.to_desired(here @ policy.fitted.ravel())
    today = model.period(x, y, expectation.shocks, bounded=False)
    x_next = np.maximum(y, today.lower)
    ahead = future(policy, expectation, x_next, repair=True)
    by_node = expectation.gather(ahead.sensitivity) / ahead.W[..., None]
    there = (by_node[..., None] * cardinal(x_next)[:, :, None, :]).reshape(here.shape)

    log_psi = dy * today.marginal_cost_next / today.marginal_cost
    log_W = np.where(y > today.lower, dy * ahead.slope / ahead.W, 0.0)
    rows = Rows(
        np.log(today.marginal_cost / ahead.W),
        log_psi[..., None] * here,
        (log_psi - log_W)[..., None] * here - there,
        (dy * today.consumption_next / today.consumption)[..., None] * here,
    )
    has_choice = model.period(x, today.lower, expectation.shocks).consumption != 0
    return Rows(*(each[has_choice] for each in rows))


def _with_findings(simulation: Simulation, policy: Policy, node_weight: int) -> Policy:
    space, x = policy.domain.space, simulation.states(policy)[simulation.burn_in :]
    margin = max((space.high - space.low) / 100 - np.ptp(x), 0) / 2  # a riskless path is a point
    low, high = max(x.min() - margin, space.low), min(x.max() + margin, space.high)
    report = {
        "periods": simulation.periods,
        "burn_in": simulation.burn_in,
        "seed": simulation.seed,
        "points": len(simulation.kept),
        "node_weight": node_weight,
        "region": {"min": low, "max": high},
    }
    return replace(policy, findings={"pea": report}, region=(float(low), float(high)))
