"""Bellman's equation on values and slopes at the nodes, V = R + W(x') with W = β P V.

The slope follows by the chain rule, V_x = dR/dx + W'(x') dx'/dx. At a smooth peak that is the
envelope theorem, and at a corner it includes the multiplier.
"""

import math

import numpy as np

from incomefluct.approximation.grids import extended
from incomefluct.approximation.hermite import Hermite, hermite_at
from incomefluct.arrays import Floats, Ints
from incomefluct.core.expectation import expect, expect_in_kernel
from incomefluct.core.global_search import Choices
from incomefluct.core.problem import Problem
from incomefluct.jit import kernel
from incomefluct.numerics.krylov import history
from incomefluct.numerics.sweeps import cells, empty_expectations, empty_system, solve_system

LIFE_REACH = 1e6  # widths of the range: how far a choice in a finite life is followed
_SHARES = np.linspace(0, 1, 200) ** 2  # of the range: the last W's nodes, densest near the bound
_UPDATES_AT_ONCE = 5_000_000  # in one call of a kernel, which Ctrl-C cannot stop
_NEWTON_STEPS, _SWEEPS = 8, 300  # at most: the equations are nearly linear, so few steps are needed
# Rounding limits the goals: an equation's unit includes this share of its value, and one linear
# solve is asked for no less than this share of the residual.
_LEAST_UNIT, _MOST_REDUCTION = 1e-5, 1e-9


def continuation_value(problem: Problem, V: Hermite) -> Hermite:
    """Returns W = β E[V] from tomorrow's V, with a row for each of today's shocks."""
    B = problem.model.discount * problem.transition
    values = expect(B, V.values)
    return Hermite(V.nodes, np.where(values < np.inf, values, -np.inf), expect(B, V.slopes))


def no_continuation(problem: Problem) -> Hermite:
    """Returns the last period's W, which is zero, on nodes that span every likely choice."""
    x, space = problem.nodes, problem.domain.space
    least = float(problem.model.lower(x, problem.domain.shocks).min())
    width = space.high - space.low
    nodes = extended(space.low + max(least - space.low, 0) + width * _SHARES, least, LIFE_REACH)
    return Hermite(nodes, *np.zeros((2, problem.domain.shape[0], len(nodes))))


@np.errstate(all="ignore")
def value_of_choices(x: Floats, choices: Choices, W: Hermite) -> Hermite:
    """Returns today's V at states x, where `choices` are made and W follows."""
    value, slope, _ = W.at(choices.next_state)
    through_choice = np.where(choices.policy_slope == 0, 0.0, choices.policy_slope * slope)
    return Hermite(x, choices.reward + value, choices.reward_slope + through_choice)


def howard_steps(
    problem: Problem, choices: Choices, V: Hermite, steps: int, move_slopes: bool = True
) -> Hermite:
    """Returns V after that many more periods of the same choices."""
    V = Hermite(V.nodes, V.values.copy(), V.slopes.copy())
    W, B = continuation_value(problem, V), problem.model.discount * problem.transition
    cell, batch = cells(V.nodes, choices.next_state)[0], 1 + _UPDATES_AT_ONCE // V.values.size
    for done in range(0, steps, batch):
        _howard(B, choices, cell, V, W, min(batch, steps - done), int(move_slopes))
    return V


@np.errstate(all="ignore")
def value_of_following(
    problem: Problem, reward: Floats, x_next: Floats, V: Hermite, unit: Floats, tolerance: float
) -> Hermite:
    """Returns the value of choosing `x_next` for ever, by Newton's method from V, slopes held.

    It stops when Bellman's equation holds to `tolerance` times `unit`, at every node.
    """
    beta, P = problem.model.discount, np.maximum(problem.transition, 0)
    system = empty_system(beta * P / P.sum(axis=1, keepdims=True), len(V.nodes))
    system.cell.T[:] = cells(V.nodes, x_next)[0]
    d, work = np.empty(reward.size), (empty_expectations(system), history(reward.size))
    for _ in range(_NEWTON_STEPS):
        W, _, weight = continuation_value(problem, V).at(x_next)
        new = reward + W
        if not np.array_equal(finite := np.isfinite(new), np.isfinite(V.values)):
            V = V._replace(values=np.where(finite, new, -np.inf))
            continue
        # Values may differ by many orders of magnitude, so each equation has its own scale.
        size = np.where(unit < np.inf, unit, 0.0) + _LEAST_UNIT * np.abs(new)
        size = np.where(finite & (size > 0), size, np.inf)
        residual = np.where(finite, (new - V.values) / size, 0.0)
        if not np.abs(residual).max() > tolerance:
            break
        system.near.T[:], system.far.T[:] = (1 - weight) / size, weight / size
        system.scale.T[:] = size = np.where(size < np.inf, size, 0.0)
        goal = max(tolerance / 3, _MOST_REDUCTION * np.linalg.norm(residual))
        solve_system(system, residual.T.flatten(), d, *work, goal, _SWEEPS)
        V = V._replace(values=V.values + size * np.nan_to_num(d.reshape(-1, len(P)).T))
    return V


@kernel
def _howard(
    B: Floats, best: Choices, cell: Ints, V: Hermite, W: Hermite, steps: int, move_slopes: int
) -> float:
    """Applies Bellman's equation to V in place `steps` times, with the choices held. B is β P."""
    for _ in range(steps):
        expect_in_kernel(B, V.values, W.values)
        expect_in_kernel(B, V.slopes, W.slopes)
        for j in range(cell.shape[0]):
            for i in range(cell.shape[1]):
                value, slope, _ = hermite_at(W, j, cell[j, i], best.next_state[j, i])
                if value > -math.inf:  # only a new search can say that no choice is feasible
                    V.values[j, i] = best.reward[j, i] + value
                # Beside a value of -∞, a slope would feed on itself.
                if move_slopes and best.policy_slope[j, i] and W.values[j, cell[j, i]] > -math.inf:
                    V.slopes[j, i] = best.reward_slope[j, i] + best.policy_slope[j, i] * slope
    return 0.0
