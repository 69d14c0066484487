"""The continuation value W(x', z) = β E[V(x', z')], between the nodes and beyond them.

What is fitted is the level of consumption w that is worth as much: E V = weight · crra(w, γ).
That is finite where V is -∞, and nearly straight where V is a power of wealth.
"""

import math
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


class ConsumptionEquivalent(NamedTuple):
    """Between a value and its level. At γ = 0 they are proportional."""

    gamma: float
    weight: float

    @property
    def has_one_sign(self) -> bool:
        return self.gamma != 0 and abs(1 - self.gamma) >= NEAR_LOG

    def value(self, w: Floats) -> Floats:
        """Near γ = 1 this drops crra's constant, as the kernels do."""
        power, w = 1 - self.gamma, np.maximum(w, 0) if self.gamma else w
        if abs(power) >= NEAR_LOG:
            return self.weight * w**power / power
        return self.weight * (np.expm1(power * np.log(w)) / power if power else np.log(w))

    def level(self, value: Floats) -> Floats:
        power, u = 1 - self.gamma, value / self.weight
        if abs(power) >= NEAR_LOG:
            return (power * u) ** (1 / power)
        return np.exp(np.log1p(np.maximum(power * u, -1)) / power if power else u)

    def slope(self, w: Floats) -> Floats:
        return self.weight * w**-self.gamma


def crra_scale(model: Model, at: Period) -> ConsumptionEquivalent:
    """One period's utility of consumption, if the model has cash on hand. If not, γ is 0."""
    if not model.structure.cash_on_hand:
        return ConsumptionEquivalent(0.0, 1.0)
    gamma, c = model.risk_aversion, at.consumption
    typical = np.argmin(np.where(c > 0, np.abs(np.log(c)), np.inf))
    return ConsumptionEquivalent(
        gamma, float(at.marginal_utility.flat[typical] * c.flat[typical] ** gamma)
    )


def flow(model: Model, at: Period) -> Floats:
    """The period's return, less a term that no choice can change."""
    scale = crra_scale(model, at)
    utility = scale.value(at.consumption) if scale.gamma else at.utility
    return np.where(np.isnan(utility), -np.inf, utility)


def consumption_unit(at: Period) -> Floats:
    """c ∂U/∂c, which turns a gap in value into a share of consumption. ∞ if there is none."""
    return np.where(at.consumption > 0, at.consumption * at.marginal_utility, np.inf)


def period_scale(model: Model, at: Period) -> ConsumptionEquivalent:
    """For the value of one period."""
    if model.structure.cash_on_hand:
        return crra_scale(model, at)
    fed = at.consumption > 0
    power = (consumption_unit(at) / at.utility)[fed]
    if np.all(power < -1) and np.ptp(power) < 1e-9:  # steep, and a power of c at given controls
        gamma = round(1 - float(power[0]), 6)
        weights = at.marginal_utility * at.consumption**gamma
        return ConsumptionEquivalent(gamma, float(np.median(weights[fed])))
    return _log_scale(at) if np.isneginf(flow(model, at)).any() else ConsumptionEquivalent(0.0, 1.0)


def lasting_scale(
    model: Model, at: Period, later: ConsumptionEquivalent | None = None
) -> ConsumptionEquivalent:
    """For the value of this period and of all after it: for ever, or those that `later` is for."""
    now, beta = period_scale(model, at), model.discount
    if later is None:
        return ConsumptionEquivalent(now.gamma, now.weight / (1 - beta))
    if later.gamma != now.gamma:
        now = _log_scale(at)
    return ConsumptionEquivalent(now.gamma, now.weight + beta * later.weight)


def _log_scale(at: Period) -> ConsumptionEquivalent:
    """It takes values of either sign, and -∞."""
    return ConsumptionEquivalent(1.0, float(np.median(consumption_unit(at)[at.consumption > 0])))


@dataclass(frozen=True)
class Continuation:
    problem: Problem  # today's
    space: Space  # this and the rest are tomorrow's
    scale: ConsumptionEquivalent
    V: Floats

    @cached_property
    def levels(self) -> Floats:
        return self.scale.level(expect(self.problem.transition, self.V))

    @cached_property
    def curves(self) -> Curves:
        return self.space.fit(self.levels)

    def at(self, x_next: Floats) -> Floats:
        """W at choices (m, points)."""
        return self.problem.model.discount * self.scale.value(_own_rows(self.curves, x_next))

    def correction(self, x_next: Floats, r: Floats, size: Floats, patience: float = 1.0) -> Floats:
        """d = r + patience K d, where K d is the change in W(x') when V changes by d.

        At a patience of 1, V + d is Newton's step towards the value of choosing x' for ever.
        `size` is about how large a change in V counts as 1 at each node.
        """
        if isinstance(self.space, Polynomial):
            outer, inner = self._slopes(x_next)
            by_node = (patience * outer)[..., None] * self.space.cardinal(x_next) * inner[:, None]
            K = by_node[:, :, None] * self.problem.transition[:, None, :, None]
            A = np.eye(r.size) - K.reshape(r.size, -1) * size.ravel() / size.reshape(-1, 1)
            return size * np.linalg.solve(A, np.ravel(r / size)).reshape(r.shape)
        respond = self.response(x_next)
        relative, _ = krylov.solve(
            lambda d: d - patience * respond(size * d) / size,
            self._sweeps(x_next, size, patience),
            r / size,
            1e-5,
        )
        return size * relative

    def response(self, x_next: Floats) -> Callable[[Floats], Floats]:
        """K, as a function."""
        (outer, inner), fit = self._slopes(x_next), self.space.tangent(self.levels)
        return lambda d: outer * _own_rows(fit(inner * (self.problem.transition @ d)), x_next)

    def _slopes(self, x_next: Floats) -> tuple[Floats, Floats]:
        """Of W in the level at x', and of the level in E V at each node."""
        outer = self.problem.model.discount * self.scale.slope(_own_rows(self.curves, x_next))
        inner = 1 / self.scale.slope(self.levels)
        return _finite(outer), _finite(inner)

    def _sweeps(self, x_next: Floats, size: Floats, patience: float) -> Callable[[Floats], Floats]:
        """Roughly solves the same equations, with straight lines between the nodes."""
        x, P = self.space.nodes, np.maximum(self.problem.transition, 0)
        system = empty_system(P / P.sum(axis=1, keepdims=True), len(x))
        cell, t = cells(x, x_next)
        weight = patience * self.problem.model.discount / size
        system.cell.T[:], system.scale.T[:] = cell, size
        system.near.T[:], system.far.T[:] = weight * (1 - t), weight * t
        return preconditioner(system)


def _own_rows(curves: Curves, x: Floats) -> Floats:
    return curves.at(x, np.arange(len(x))[:, None], 1)[0][..., 0]


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < math.inf, values, 0.0)
