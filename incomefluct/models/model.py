"""A model with values for its parameters: what solvers work with."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from incomefluct.arrays import Floats
from incomefluct.jit import Kernel
from incomefluct.models.choice_set import nearest_choices
from incomefluct.models.controls import Work, workspace
from incomefluct.models.declaration import Declaration
from incomefluct.models.derivation import Derivation, derivation
from incomefluct.models.expression import Expression, evaluate, parse
from incomefluct.models.inada import is_smooth_at_zero
from incomefluct.models.layout import FIRST_CONTROL
from incomefluct.models.period import FIELDS, Period, solve_period
from incomefluct.models.prediction import nothing_known
from incomefluct.models.slopes import value_and_slope
from incomefluct.threads import blocks, in_parallel

_STEEP = 1e6  # times the marginal value of the state: a marginal cost that counts as infinite
_FAR = 1e9  # times the state's size, or 1: the most that is tried in search of a feasible choice
CLEAR_OF_ZERO = 1e-10  # of cash on hand: consumption above this is positive beyond rounding
_MAX_HALVINGS, _MAX_BOUND_STEPS = 200, 1000  # end loops that normally stop far sooner
_BLOCK, _PLAIN_BLOCK = 2200, 20_000  # points that repay a thread, with controls and without


@dataclass(frozen=True)
class Model:
    """A declaration with values for its parameters.

    Methods broadcast their arguments. `z` has the model's shocks on its last axis.
    """

    declaration: Declaration
    parameters: Mapping[str, float]
    floor: float = -np.inf  # raises the lower bound, so that a life ends with no debt

    @cached_property
    def structure(self) -> Derivation:
        """Returns what the equations show, less what fails at these parameters."""
        derived = derivation(self.declaration)
        if derived.cash_on_hand and not np.all(
            (self.risk_aversion > 0) & (self.utility_weight > 0)
        ):
            return msgspec.structs.replace(derived, risk_aversion=None, homogeneous=False)
        return derived

    @cached_property
    def discount(self) -> float:
        """Returns the discount factor β."""
        return _plain(evaluate(self.declaration.discount, self.parameters))

    @cached_property
    def risk_aversion(self) -> float:
        """Returns the relative risk aversion γ of a cash-on-hand model."""
        names = enumerate(self.declaration.file.parameters)
        values = {f"p{i}": self.parameters[name] for i, name in names}
        return _plain(evaluate(_parsed(str(derivation(self.declaration).risk_aversion)), values))

    @cached_property
    def utility_weight(self) -> float:
        """Returns A, where a cash-on-hand model's marginal utility is A c^-γ."""
        z = np.zeros(len(self.declaration.file.shocks))
        scope = self._scope(None, z, {"c": 1.0})
        return _plain(value_and_slope(self.declaration.utility, scope, "c")[1])

    @cached_property
    def allows_zero_consumption(self) -> bool:
        """Returns whether marginal utility is finite at c = 0, so that c ≥ 0 can bind."""
        return not self.structure.cash_on_hand and is_smooth_at_zero(self._utility_of_consumption)

    def _utility_of_consumption(self, c: Floats) -> Floats:
        """Returns utility (sizes, len(c)), with the other variables at several sizes."""
        sizes, (least, most) = np.geomspace(1e-6, 1e9, 6)[:, None], self.limits[:, FIRST_CONTROL:]
        others = {"c": c, self.declaration.next_state: sizes}
        for name, low, high in zip(self.declaration.controls, least, most, strict=True):
            margin = min(high - low, 2.0) / 2
            others[name] = np.clip(1.0, low + margin, high - margin)
        z = np.zeros(len(self.declaration.file.shocks))
        return self.value_of(self.declaration.utility, sizes, z, others) + 0 * sizes

    def period(self, x: ArrayLike, x_next: ArrayLike, z: Floats, bounded: bool = True) -> Period:
        """Returns what follows from choosing x'. If `bounded`, x' is first raised to its bound.

        After the shocks, `z` may hold controls from which to start the search for the best.
        """
        table, entries = np.broadcast(x, x_next, z[..., 0]), FIRST_CONTROL + z.shape[-1]
        points = np.empty((*table.shape, entries))
        points[..., 0], points[..., 1], points[..., FIRST_CONTROL:] = x, x_next, z
        out = np.empty((FIELDS + len(self.declaration.controls), table.size))
        # The nearest earlier point with the same shocks is a row back, if they vary along a row.
        back = table.shape[-1] if table.ndim > 1 and z.shape[-2:-1] > (1,) else 1
        solve, points = self.kernel(solve_period), points.reshape(-1, entries)

        def fill(some: slice) -> None:
            known = nothing_known((max(back, 1),), w := self.workspace())
            solve(points[: some.stop], some.start, known, int(bounded), w, out)

        size = _BLOCK if self.declaration.controls else _PLAIN_BLOCK
        in_parallel(fill, blocks(len(points), size))
        fields = out.reshape(len(out), *table.shape)
        return Period._make([*fields[:FIELDS], fields[FIELDS:]])

    def affordable(self, x: ArrayLike, x_next: ArrayLike, z: Floats) -> Period:
        """Returns `period`, with each choice that is not feasible replaced by one that is.

        That is the nearest, unless its marginal cost is infinite, as at c = 0 under CRRA. The
        choice then moves halfway to a feasible one until it is feasible itself.
        """
        period = self.period(x, x_next, z)
        wrong = np.isnan(period.consumption) & ~np.isnan(period.next_state)
        if not wrong.any():
            return period
        states, desired = np.broadcast_to(x, wrong.shape)[wrong], period.next_state[wrong]
        shocks = np.broadcast_to(z, (*wrong.shape, z.shape[-1]))[wrong]
        edge_may_be_finite = not (self.structure.cash_on_hand or self.declaration.controls)
        if self.allows_zero_consumption or edge_may_be_finite:
            nearest = self._nearest_choice(states, shocks, -np.inf, desired)
            steep = _STEEP * np.abs(self.period(states, states, shocks).marginal_value)
            finite = np.abs(self.period(states, nearest, shocks).marginal_cost) < steep
            usable = ~np.isnan(nearest) if self.allows_zero_consumption else finite
            desired = np.where(usable, nearest, desired)
        repaired = self._halfway_to_feasible(states, desired, shocks)
        for field, values in zip(period, repaired, strict=True):
            field[..., wrong] = values
        return period

    def leaves_consumption(self, x: Any, z: Floats) -> bool:
        """Returns whether there is cash on hand, and the least saving always leaves some."""
        if not self.structure.cash_on_hand:
            return False
        cash = self.cash(x, z)
        with np.errstate(all="ignore"):
            c = cash - self.lower(x, z)
        return bool(((c > CLEAR_OF_ZERO * (np.abs(cash) + np.abs(x))) & (c < np.inf)).all())

    def feasible_choice(self, x: ArrayLike, z: Floats, least: ArrayLike = -np.inf) -> Floats:
        """Returns a feasible choice of at least `least` at each point, or NaN if there is none."""
        at = self.period(x, least, z)
        choice = np.where(at.consumption >= 0, at.next_state, np.nan)
        rest = np.isnan(choice) if self.structure.saving_only_costs else ~(at.consumption > 0)
        # With cash on hand, saving more only leaves less to consume.
        if not self.structure.cash_on_hand and rest.any():
            states, lows = (np.broadcast_to(each, rest.shape)[rest] for each in (x, least))
            shocks = np.broadcast_to(z, (*rest.shape, z.shape[-1]))[rest]
            choice[rest] = self._nearest_choice(states, shocks, lows, np.nan)
        return choice

    def _nearest_choice(self, x: Floats, z: Floats, least: ArrayLike, desired: ArrayLike) -> Floats:
        """Returns the feasible choice of at least `least` that is nearest `desired`, or NaN."""
        most = _FAR * (1 + np.abs(x))
        points = np.column_stack([*np.broadcast_arrays(x, least, most, desired), z])
        nearest = np.empty(len(x))
        self.kernel(nearest_choices)(np.ascontiguousarray(points), self.workspace(), nearest)
        return nearest

    def _halfway_to_feasible(self, x: Floats, choice: Floats, z: Floats) -> Period:
        """Returns `period`, once each infeasible choice is bisected towards a feasible one."""
        period = self.period(x, choice, z)
        if not (beyond := np.isnan(period.consumption)).any():
            return period
        safe = self.feasible_choice(x, z)
        can_consume = beyond & (self.period(x, safe, z).consumption > 0)
        choice = np.where(beyond & ~can_consume & ~np.isnan(safe), safe, choice)
        for _ in range(_MAX_HALVINGS):
            choice = np.where(can_consume & ~(period.consumption > 0), (safe + choice) / 2, choice)
            period = self.period(x, choice, z)
            if np.all(period.consumption[can_consume] > 0):
                break
        return period

    def outcomes(self, x: Floats, z: Floats, period: Period) -> dict[str, Floats]:
        """Returns everything that a user can ask of a policy, by its name in the results."""
        undefined, results = (
            np.isnan(period.consumption),
            self._outcomes(x, z, self.choices(period)),
        )
        return {name: np.where(undefined, np.nan, value + 0.0) for name, value in results.items()}

    def outcomes_of(
        self, x: Floats, desired: Floats, z: Floats, is_bounded: bool = False
    ) -> dict[str, Floats]:
        """Returns `outcomes` at the `desired` next states, once those are made feasible.

        One that does not depend on every argument may be a read-only view that broadcasts it.
        `is_bounded` says that they respect the lower bound already.
        """
        if self.structure.cash_on_hand:  # for which no derivative need be worked out
            x_next = desired if is_bounded else np.maximum(desired, self.lower(x, z))
            c = (cash := self.cash(x, z)) - x_next
            # The first test is the quicker, and nearly always settles it.
            is_clear = c.min(initial=np.inf) > CLEAR_OF_ZERO * np.abs(cash).max(initial=0)
            if is_clear or np.all(c > CLEAR_OF_ZERO * np.abs(cash)):
                results = self._outcomes(x, z, {"c": c, self.declaration.next_state: x_next})
                return {name: _filling(value, c.shape) for name, value in results.items()}
        return self.outcomes(x, z, self.affordable(x, desired, z))

    def _outcomes(self, x: Floats, z: Floats, choices: dict[str, Floats]) -> dict[str, Floats]:
        results = {"consumption": choices["c"], "next_state": choices[self.declaration.next_state]}
        results |= {name: choices[name] for name in self.declaration.controls}
        for name, definition in self.declaration.definitions.items():
            results[name] = self.value_of(definition, x, z, choices) + 0.0  # which mends a -0
        return results

    def value_of(
        self, expression: Expression, x: Any, z: Floats, others: Mapping[str, Any] | None = None
    ) -> Any:
        """Returns an expression's value at (x, z). `others` adds or overrides named values."""
        return evaluate(expression, self._scope(x, z, others))

    def _scope(self, x: Any, z: Floats, others: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Returns the value of each name that an expression may use."""
        shocks = {name: z[..., i] for i, name in enumerate(self.declaration.file.shocks)}
        return {**self.parameters, **shocks, self.declaration.state: x, **(others or {})}

    def lower(self, x: Any, z: Floats) -> Any:
        """Returns the lower bound on x' at (x, z), which is never below the floor."""
        bound = np.maximum(self.value_of(self.declaration.lower_bound, x, z), self.floor) + 0.0
        return _filling(bound, np.broadcast(x, z[..., 0], bound).shape)

    def lowest_state(self, z: Floats) -> float:
        """Returns the least state that following the lower bound from 0 leads to.

        Returns 0 if that path leaves the finite numbers.
        """
        x = 0.0
        for _ in range(_MAX_BOUND_STEPS):
            x, before = float(self.lower(x, z).min()), x
            if x == before or not np.isfinite(x):
                break
        return x if np.isfinite(x) else 0.0

    def lower_and_slope(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Returns the lower bound on x', and its derivative in x."""
        if not self.structure.bound_moves:
            return self.lower(x, z), np.zeros(())
        d = self.declaration
        bound, slope = value_and_slope(d.lower_bound, self._scope(x, z), d.state)
        return self.lower(x, z), np.where(bound < self.floor, 0.0, slope)

    def cash(self, x: Floats, z: Floats) -> Floats:
        """Returns cash on hand m(x, z), for a cash-on-hand model."""
        return self.value_of(self.declaration.consumption, x, z, {self.declaration.next_state: 0.0})

    def cash_and_slope(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Returns cash on hand, and its derivative in x."""
        d = self.declaration
        cash, slope = value_and_slope(
            d.consumption, self._scope(x, z, {d.next_state: 0.0}), d.state
        )
        return cash, _filling(slope, np.shape(cash))

    def budget_slope(self, name: str, x: Floats, z: Floats, choices: Mapping[str, Any]) -> Floats:
        """Returns the derivative of c in the state or a parameter, with the choices held."""
        return value_and_slope(self.declaration.consumption, self._scope(x, z, choices), name)[1]

    def choices(self, period: Period) -> dict[str, Floats]:
        """Returns consumption and the choices, by their names in the model's expressions."""
        values = period.consumption, period.next_state, *period.controls
        return dict(zip(("c", *self.declaration.choices), values, strict=True))

    def kernel(self, generic: Kernel[Any]) -> Kernel[Any]:
        """Returns the kernel with this model's generated functions filled in."""
        return _specialized(generic, self.structure.source)

    def workspace(self) -> Work:
        """Returns new arrays for a kernel to evaluate this model in."""
        shocks, controls = len(self.declaration.file.shocks), bool(self.declaration.controls)
        corner = controls and self.allows_zero_consumption
        return workspace(self._vector, self.limits, shocks, corner)

    @cached_property
    def _vector(self) -> Floats:
        """Returns the parameters' values, in the order of the model file."""
        return np.array([self.parameters[name] for name in self.declaration.file.parameters], float)

    @cached_property
    def limits(self) -> Floats:
        """Returns the least and the most of x, x' and each control, as (2, variables)."""
        ranges = [(-np.inf, np.inf), (self.floor, np.inf), *self.declaration.controls.values()]
        ends = [[evaluate(end, self.parameters) for end in pair] for pair in ranges]
        return np.array(ends, float).T.copy()


def _plain(value: Any) -> Any:
    """Returns the value as a float, unless it varies with age."""
    return value if np.ndim(value) else float(value)


def _filling(values: Any, shape: tuple[int, ...]) -> Floats:
    """Returns the values broadcast to the shape, with no copy."""
    array = np.asarray(values)
    if array.size == 1:  # much quicker than `broadcast_to`
        array = np.ndarray(shape, array.dtype, array.tobytes(), strides=(0,) * len(shape))
    return array if array.shape == shape else np.broadcast_to(array, shape)


_parsed = lru_cache(maxsize=128)(parse)

# Models that differ only in their parameters share a kernel, so that it is loaded once.
_specialized: Any = lru_cache(maxsize=128)(Kernel.with_source)
