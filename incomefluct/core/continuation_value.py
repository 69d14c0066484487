"""The continuation value W(x', z) = β E[V(x', z')], between the nodes and beyond them.

What is fitted is the consumption equivalent w, or level, of the value: E V = weight · crra(w, γ).
That is finite where V is -∞, and nearly straight where V is a power of wealth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Curves, Polynomial, Space
from incomefluct.arrays import Floats
from incomefluct.core.expectation import expect
from incomefluct.core.problem import Problem
from incomefluct.models.model import Model
from incomefluct.models.period import Period
from incomefluct.models.primitives import NEAR_LOG
from incomefluct.numerics import krylov
from incomefluct.numerics.sweeps import cells, empty_system, preconditioner

# Utility is one power of c if its elasticity varies by less than this. That power is rounded to so
# many digits, so that all periods agree on it.
_SAME_POWER, _GAMMA_DIGITS = 1e-9, 6
_REDUCTION = 1e-5  # of the residual in a Newton step's linear solve; later steps do the rest


class ConsumptionEquivalent(NamedTuple):
    """The map between a value and its level w: value = weight · crra(w, γ), linear at γ = 0."""

    gamma: float
    weight: float

    @property
    def has_one_sign(self) -> bool:
        """Returns whether all values have the same sign, as under power utility but not log."""
        return self.gamma != 0 and abs(1 - self.gamma) >= NEAR_LOG

    def value(self, w: Floats) -> Floats:
        """Returns the value of level w. Near γ = 1 it drops crra's constant, as the kernels do."""
        power, w = 1 - self.gamma, np.maximum(w, 0) if self.gamma else w
        if abs(power) >= NEAR_LOG:
            return self.weight * w**power / power
        return self.weight * (np.expm1(power * np.log(w)) / power if power else np.log(w))

    def level(self, value: Floats) -> Floats:
        """Returns the level that has this value, which is the inverse of `value`."""
        power, u = 1 - self.gamma, value / self.weight
        if abs(power) >= NEAR_LOG:
            return (power * u) ** (1 / power)
        return np.exp(np.log1p(np.maximum(power * u, -1)) / power if power else u)

    def slope(self, w: Floats) -> Floats:
        """Returns the derivative of the value in the level w."""
        return self.weight * w**-self.gamma


_IDENTITY = ConsumptionEquivalent(0.0, 1.0)  # a value is its own level


def crra_equivalent(model: Model, at: Period) -> ConsumptionEquivalent:
    """Returns the map for one period's CRRA utility, or the identity without cash on hand."""
    if not model.structure.cash_on_hand:
        return _IDENTITY
    gamma, c = model.risk_aversion, at.consumption
    typical = np.argmin(np.where(c > 0, np.abs(np.log(c)), np.inf))
    weight = at.marginal_utility.flat[typical] * c.flat[typical] ** gamma
    return ConsumptionEquivalent(gamma, float(weight))


def flow(model: Model, at: Period) -> Floats:
    """Returns the period's return, less a term that no choice can change, or -∞ if infeasible."""
    equivalent = crra_equivalent(model, at)
    utility = equivalent.value(at.consumption) if equivalent.gamma else at.utility
    return np.where(np.isnan(utility), -np.inf, utility)


def consumption_unit(at: Period) -> Floats:
    """Returns c ∂U/∂c, which turns a gap in value into a share of consumption, or ∞ if c is 0."""
    return np.where(at.consumption > 0, at.consumption * at.marginal_utility, np.inf)


def period_equivalent(model: Model, at: Period) -> ConsumptionEquivalent:
    """Returns the consumption equivalent for the value of one period."""
    if model.structure.cash_on_hand:
        return crra_equivalent(model, at)
    consumes = at.consumption > 0
    power = (consumption_unit(at) / at.utility)[consumes]
    if np.all(power < -1) and np.ptp(power) < _SAME_POWER:  # a steep power of c, at given controls
        gamma = round(1 - float(power[0]), _GAMMA_DIGITS)
        weights = at.marginal_utility * at.consumption**gamma
        return ConsumptionEquivalent(gamma, float(np.median(weights[consumes])))
    return _log_equivalent(at) if np.isneginf(flow(model, at)).any() else _IDENTITY


def lifetime_equivalent(
    model: Model, at: Period, later: ConsumptionEquivalent | None = None
) -> ConsumptionEquivalent:
    """Returns the consumption equivalent for the value of this period and of all after it.

    Those go on for ever, unless `later` is given, which is then the equivalent for their value.
    """
    now, beta = period_equivalent(model, at), model.discount
    if later is None:
        return ConsumptionEquivalent(now.gamma, now.weight / (1 - beta))
    if later.gamma != now.gamma:
        now = _log_equivalent(at)
    return ConsumptionEquivalent(now.gamma, now.weight + beta * later.weight)


def _log_equivalent(at: Period) -> ConsumptionEquivalent:
    """Returns the equivalent under log utility, which takes values of either sign, and -∞."""
    return ConsumptionEquivalent(1.0, float(np.median(consumption_unit(at)[at.consumption > 0])))


@dataclass(frozen=True)
class Continuation:
    """The continuation value W that follows from tomorrow's value V (m, n) at the nodes."""

    problem: Problem  # today's
    space: Space  # this and the rest are tomorrow's
    equivalent: ConsumptionEquivalent
    V: Floats

    @cached_property
    def levels(self) -> Floats:
        """Returns the consumption equivalent (m, n) of E V at each node."""
        return self.equivalent.level(expect(self.problem.transition, self.V))

    @cached_property
    def curves(self) -> Curves:
        """Returns the levels as a fitted function of x', for each of today's shocks."""
        return self.space.fit(self.levels)

    def at(self, x_next: Floats) -> Floats:
        """Returns W at choices (m, points)."""
        return self.problem.model.discount * self.equivalent.value(_own_rows(self.curves, x_next))

    def correction(self, x_next: Floats, r: Floats, size: Floats, damping: float = 1.0) -> Floats:
        """Returns the d that solves d = r + damping K d.

        K d is the change in W(x') when V changes by d. At a damping of 1, V + d is Newton's step
        towards the value of choosing x' for ever. `size` is about how large a change in V counts as
        1 at each node.
        """
        if isinstance(self.space, Polynomial):
            outer, inner = self._slopes(x_next)
            by_node = (damping * outer)[..., None] * self.space.cardinal(x_next) * inner[:, None]
            K = by_node[:, :, None] * self.problem.transition[:, None, :, None]
            A = np.eye(r.size) - K.reshape(r.size, -1) * size.ravel() / size.reshape(-1, 1)
            return size * np.linalg.solve(A, np.ravel(r / size)).reshape(r.shape)
        K_times, sweeps = self.response(x_next), self._sweeps(x_next, size, damping)

        def left_side(d: Floats) -> Floats:
            return d - damping * K_times(size * d) / size

        return size * krylov.solve(left_side, sweeps, r / size, _REDUCTION)[0]

    def response(self, x_next: Floats) -> Callable[[Floats], Floats]:
        """Returns the function K that takes a small change in V to the change in W(x')."""
        (outer, inner), fit = self._slopes(x_next), self.space.tangent(self.levels)
        return lambda d: outer * _own_rows(fit(inner * (self.problem.transition @ d)), x_next)

    def _slopes(self, x_next: Floats) -> tuple[Floats, Floats]:
        """Returns the slopes of W in the level at x', and of the level in E V at each node."""
        outer = self.problem.model.discount * self.equivalent.slope(_own_rows(self.curves, x_next))
        return _finite(outer), _finite(1 / self.equivalent.slope(self.levels))

    def _sweeps(self, x_next: Floats, size: Floats, damping: float) -> Callable[[Floats], Floats]:
        """Returns a preconditioner for `correction`, which interpolates linearly between nodes."""
        x, P = self.space.nodes, np.maximum(self.problem.transition, 0)
        system = empty_system(P / P.sum(axis=1, keepdims=True), len(x))
        cell, t = cells(x, x_next)
        weight = damping * self.problem.model.discount / size
        system.cell.T[:], system.scale.T[:] = cell, size
        system.near.T[:], system.far.T[:] = weight * (1 - t), weight * t
        return preconditioner(system)


def _own_rows(curves: Curves, x: Floats) -> Floats:
    """Returns each shock's curve at that shock's own row of points x (m, p)."""
    return curves.at(x, np.arange(len(x))[:, None], 1)[0][..., 0]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
