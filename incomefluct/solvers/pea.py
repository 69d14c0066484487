"""Parameterized expectations: Den Haan and Marcet's (1990) method, on one seeded path of shocks.

The expectation in the Euler equation, W = β E[V_x(x', z') | x, z], is parameterized as

    ψ(x, z; θ) = MC(x, y(x, z; θ), z),   with MC the marginal cost of saving and y a polynomial,

so today's choice is max(y, lower bound), with no equation to solve.

1. Draw the shocks, once, and guess θ.
2. Simulate the economy under θ.
3. Regress log W on log ψ along the path.
4. Stop if the regression gives θ back. Otherwise move θ, and go back to step 2.

Three things differ from the original:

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
from incomefluct.solvers.shared import safeguards
from incomefluct.solvers.shared.progress import Progress, Start
from incomefluct.solvers.shared.starts import starts
from incomefluct.spec.settings import SolverSettings

_PERIODS, _BURN_IN = 10_000, 500  # unless [simulation] gives them
_MOST_POINTS = 1000  # neighbours on a path say much the same, so a longer one is thinned
_MOST_TERMS = 10_000_000  # points, times shock nodes, times next shocks: a limit on memory
_STALL, _DAMPED_STALL = 7, 100  # steps with no gain; the second is over the damping
_NODE_WEIGHTS = (1, 10, 100)  # in observations; a kink may need the later ones
_NARROWEST = 100  # the region is at least the range over this, since a riskless path is a point


@np.errstate(all="ignore")
def solve(problem: Problem, settings: SolverSettings, progress: Progress) -> Policy:
    """Returns the policy that the regression gives back, with the region that its path visits."""
    simulation, domain = Simulation(problem), problem.domain
    cause = "The regression does not settle. Try another degree, range or simulation.seed."
    if settings.damping:
        cause += " Or lower solver.damping, or leave it out."
    for name, guess in starts(problem, settings, progress):
        start = Policy(problem.model, domain, domain.fit_values(guess))
        for weight in _NODE_WEIGHTS:
            policy = _iterate(Regression(simulation, start, weight), settings.damping, progress)
            if policy and transversality_radius(problem, policy) < 1:
                progress.starts.append(Start(name, None))
                return _with_findings(simulation, policy, weight)
        progress.starts.append(Start(name, "The regression did not settle from there."))
    raise progress.failure(cause)


def _iterate(fit: "Regression", damping: float | None, progress: Progress) -> Policy | None:
    """Returns the policy that steps 2 to 4 reach from a first regression, or None if they stall."""
    stall, size = safeguards.StallTest(_DAMPED_STALL / damping if damping else _STALL), math.inf
    while fit.is_finite and stall.goes_on(size):
        step = fit.step(fit.data.jacobian)
        size, before = fit.size(step), size
        # Newton's step is the distance but for the path's own response, hence the geometric sum.
        if progress.reached(safeguards.allowing_for_slow_convergence(size, size / before)):
            return replace(fit.policy, fitted=fit.policy.fitted + step)
        step = damping * fit.step(fit.data.regressors) if damping else step
        fit = _without_overshooting(fit, step)
    return None


class Observations(NamedTuple):
    """The regression's data, with their slopes in the fitted values (m n) at the nodes."""

    residual: Floats  # log ψ - log W
    regressors: Floats  # the slope of log ψ
    jacobian: Floats  # the slope of the residual, with the points held
    consumption: Floats  # the slope of log c


class Simulation:
    """One path of shocks. It is drawn once, so that the regression is a smooth function of θ."""

    def __init__(self, problem: Problem) -> None:
        self.problem, settings = problem, problem.simulation
        grid, shock_axes = problem.domain.grid, problem.domain.shock_axes
        self.periods, self.seed = settings.periods or _PERIODS, settings.seed or 0
        self.burn_in = _BURN_IN if settings.burn_in is None else settings.burn_in
        self.length = length = self.burn_in + self.periods
        self.paths = draw_shocks(problem.shock, length, 1, np.random.default_rng(self.seed))

        most = min(_MOST_POINTS, _MOST_TERMS // problem.expectation.weights.size + 1)
        self.kept = np.arange(self.burn_in, length, math.ceil(self.periods / most))
        if self.paths.index is not None:
            index = self.paths.index[0, self.kept]
            self.expectation = problem.expectation.rows(index)
            self.shock_basis = np.eye(len(grid.nodes))[index]
        else:
            assert shock_axes and grid.lattice
            vectors = self.paths.vectors[0, self.kept]
            self.expectation = problem.expectation_from(vectors)
            self.shock_basis = tensor.weights(shock_axes, coordinates(grid.lattice, vectors))

    def states(self, policy: Policy) -> Floats:
        """Returns the state's path, clipped to the range on which the policy is a polynomial."""
        space, steady = self.problem.domain.space, self.problem.steady_state
        if self.problem.model.structure.homogeneous:  # it never settles, and all sizes are alike
            return np.random.default_rng(self.seed).uniform(space.low, space.high, self.length + 1)
        start = np.clip(steady.state if steady else np.median(space.nodes), space.low, space.high)
        x = state_path(policy, self.paths, np.array([start]))[0]
        x[np.isnan(x)] = x[np.isfinite(x)][-1]  # growth for ever ends in overflow
        return np.clip(x, space.low, space.high)


class Regression:
    """The regression of log W on log ψ, linearized at `policy`: steps 2 and 3.

    Its steps are changes (m, n) in the policy's fitted values.
    """

    def __init__(self, simulation: Simulation, policy: Policy, node_weight: int) -> None:
        problem, m = simulation.problem, len(policy.fitted)
        x = simulation.states(policy)[simulation.kept, None]
        path = _observe(policy, simulation.expectation, simulation.shock_basis, x)
        nodes = _observe(policy, problem.expectation, np.eye(m), np.tile(problem.nodes, (m, 1)))
        self.simulation, self.policy, self.node_weight = simulation, policy, node_weight
        self.data = Observations(*map(np.concatenate, zip(path, nodes, strict=True)))
        self.weights = np.repeat([1, node_weight], [len(path.residual), len(nodes.residual)])
        self.is_finite = all(np.isfinite(each).all() for each in self.data)

    def step(self, slopes: Floats) -> Floats:
        """Returns the step that makes the residual orthogonal to the regressors, or NaNs.

        `slopes` says how the residual moves: the Jacobian gives Newton's step, and the regressors
        give the regression's own estimate.
        """
        X, Q = self.data.regressors, self.policy.domain.subspace
        if Q is not None:
            X, slopes = X @ Q, slopes @ Q
        weighted = X.T * self.weights
        step = -safeguards.solve_unless_singular(weighted @ slopes, weighted @ self.data.residual)
        return (step if Q is None else Q @ step).reshape(self.policy.fitted.shape)

    def size(self, step: Floats) -> float:
        """Returns a step's largest relative change in consumption, on the path and at the nodes."""
        return float(np.abs(self.data.consumption @ step.ravel()).max())


def _observe(policy: Policy, expectation: Expectation, basis: Floats, x: Floats) -> Observations:
    """Returns the observations at states x (k, points) under k shocks, where there is a choice.

    `basis` (k, m) holds the weight that each of those shocks puts on each node of the shock.
    """
    model, cardinal = policy.model, policy.domain.space.cardinal
    here = (basis[:, None, :, None] * cardinal(x)[:, :, None, :]).reshape(*x.shape, -1)
    y, dy = policy.domain.to_desired(here @ policy.fitted.ravel())
    today = model.period(x, y, expectation.shocks, bounded=False)
    x_next = np.maximum(y, today.lower)
    ahead = future(policy, expectation, x_next, repair=True)
    by_node = expectation.gather(ahead.sensitivity) / ahead.W[..., None]
    there = (by_node[..., None] * cardinal(x_next)[:, :, None, :]).reshape(here.shape)

    log_psi = dy * today.marginal_cost_next / today.marginal_cost
    log_W = np.where(y > today.lower, dy * ahead.slope / ahead.W, 0.0)
    rows = Observations(
        np.log(today.marginal_cost / ahead.W),
        log_psi[..., None] * here,
        (log_psi - log_W)[..., None] * here - there,
        (dy * today.consumption_next / today.consumption)[..., None] * here,
    )
    has_choice = model.period(x, today.lower, expectation.shocks).consumption != 0
    return Observations(*(each[has_choice] for each in rows))


def _without_overshooting(fit: Regression, step: Floats) -> Regression:
    """Returns the regression after as much of the step as keeps it finite."""
    step = step / safeguards.overshoot_factor(fit.size(step))

    def after(share: float) -> Regression:
        policy = replace(fit.policy, fitted=fit.policy.fitted + share * step)
        return Regression(fit.simulation, policy, fit.node_weight)

    return safeguards.backtracked(after, lambda new: new.is_finite)


def _with_findings(simulation: Simulation, policy: Policy, node_weight: int) -> Policy:
    """Returns the policy with the simulation's settings, and the span of its states, to report."""
    space, x = policy.domain.space, simulation.states(policy)[simulation.burn_in :]
    margin = max((space.high - space.low) / _NARROWEST - np.ptp(x), 0) / 2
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
