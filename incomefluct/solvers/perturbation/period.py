"""The period's problem as Taylor series at the steady state, with the controls solved out."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from incomefluct.errors import SpecError
from incomefluct.models.expression import evaluate
from incomefluct.models.model import Model
from incomefluct.models.steady_state import SteadyState
from incomefluct.numerics.taylor import Series, algebra, combinations


class PeriodSeries(NamedTuple):
    """Series in the deviations of x, x' and the model's shocks; for x and x' in logs, if asked."""

    reduced_return: Series  # R
    outcomes: dict[str, Series]  # next_state, consumption and each control; or their logs


def expand_period(model: Model, steady: SteadyState, order: int, log: bool) -> PeriodSeries:
    """Returns the series of the reduced return R and of the outcomes, at the steady state.

    R has one degree more than `order`, because the Euler equation holds its derivatives.
    """
    declaration, shocks = model.declaration, model.declaration.file.shocks
    cornered = corners(model, steady)
    free = [name for name in declaration.controls if name not in cornered]
    series = algebra(2 + len(shocks) + len(free), order + 1)

    at_rest = {**model.parameters, **dict(zip(shocks, steady.shocks, strict=True))}
    at_rest |= dict(zip(declaration.controls, steady.period.controls, strict=True))
    scope = {name: series.monomial() * value for name, value in at_rest.items()}
    for name, move in zip([*shocks, *free], series.variables[2:], strict=True):
        scope[name] += move
    for name, move in zip(declaration.variables[:2], series.variables, strict=False):
        scope[name] = move.exp() * steady.state if log else move + steady.state
    scope["c"] = evaluate(declaration.consumption, scope, _OPERATIONS, series.monomial().__mul__)
    F = evaluate(declaration.utility, scope, _OPERATIONS, series.monomial().__mul__)
    if not np.isfinite(F.coefficients).all():
        raise SpecError(
            f"solver.order: order {order} needs {order + 1} derivatives of the period's return at "
            "the steady state, and they are not all finite. Lower it, or use `collocation`."
        )

    inner = _with_best_controls(F, len(free))
    outcomes = {"next_state": scope[declaration.next_state], "consumption": scope["c"]}
    outcomes |= {name: scope[name] for name in declaration.controls}
    outcomes = {name: (each.log() if log else each).of(inner) for name, each in outcomes.items()}
    return PeriodSeries(F.of(inner), outcomes)


def corners(model: Model, steady: SteadyState) -> list[str]:
    """Returns the controls that are at a limit in the steady state. Nearby they stay there."""
    controls = zip(model.declaration.controls, steady.period.controls, strict=True)
    return [name for name, value in controls if value in limits(model, name)]


def limits(model: Model, control: str) -> list[float]:
    """Returns the control's lower and upper limits."""
    return model.limits[:, model.declaration.variables.index(control)].tolist()


def _with_best_controls(F: Series, count: int) -> list[Series]:
    """Returns F's variables as series in all but the last `count`, which are the controls.

    The controls h solve F_h = 0. Each Newton step with the steady state's F_hh gets one more degree
    right.
    """
    size, degree = F.algebra.count - count, F.algebra.degree
    given = algebra(size, degree).variables
    if not count:
        return given
    slopes = [F.derivative(size + i) for i in range(count)]
    slopes = [slope - slope.constant for slope in slopes]  # which is only rounding
    hessian = np.array([[slope[(size + j,)] for j in range(count)] for slope in slopes])
    steps = combinations(np.linalg.inv(hessian), slopes)
    controls = [given[0] * 0.0] * count
    for _ in range(degree - 1):
        controls = [h - step.of(given + controls) for h, step in zip(controls, steps, strict=True)]
    return given + controls


def _crra(x: Series, g: Series) -> Series:
    """Returns the series of x^(1-g) / (1 - g), or of log x if g is 1."""
    power = g * -1.0 + 1.0
    return x.log() if not power.coefficients.any() else x**power / power


_OPERATIONS: dict[str, Callable[..., Series]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "exp": Series.exp,
    "log": Series.log,
    "sqrt": lambda x: x**0.5,
    "crra": _crra,
}
