"""The values of a model's parameters, checked against the ranges and conditions in its file."""

import math
import operator
import re
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError, located
from incomefluct.models import expression as language
from incomefluct.models.declaration import Declaration, check_known
from incomefluct.notices import Notice
from incomefluct.spec.settings import Formula, Parameter, Spec
from incomefluct.spec.tables import Faults, advice_for, canonical, shown

Value = Formula | list[float]

_FUNCTIONS = language.FUNCTIONS | {"lowest": 1, "highest": 1}  # over the values of the shock
_LIMITS = {
    "above": ("above", operator.gt),
    "below": ("below", operator.lt),
    "min": ("at least", operator.ge),
    "max": ("at most", operator.le),
}
_COMPARISON = re.compile(r"(<=|>=|<|>)")
_ROUNDING = 2e-15  # the sides of a comparison count as equal within this relative difference


def declared_parameters(declaration: Declaration) -> dict[str, Parameter]:
    """Returns the model file's parameters, with a bare value read as a default."""
    entries = declaration.file.parameters.items()
    return {name: p if isinstance(p, Parameter) else Parameter(default=p) for name, p in entries}


def complete_parameters(
    declaration: Declaration, given: Mapping[str, Value], horizon: int | None
) -> dict[str, Value]:
    """Returns every parameter's value, given or by default, or raises with all the faults.

    A value is a number in its range, one of the parameter's words, or a number for each period.
    """
    declared = declared_parameters(declaration)
    faults = Faults()
    completed: dict[str, Value] = {}
    for name in given:
        if name not in declared:
            advice = advice_for(name, declared, Spec)
            faults.add(f"parameters.{name}", f"the model has no such parameter; {advice}")
    for name, parameter in declared.items():
        with faults.gathering(), located(f"parameters.{name}"):
            value = given.get(name, parameter.default)
            if isinstance(value, list):
                completed[name] = _by_period(value, parameter, horizon)
            else:
                completed[name] = _checked(value, parameter)
    faults.raise_any()
    return completed


def in_period(completed: Mapping[str, Value], period: int) -> dict[str, Formula]:
    """Returns the parameters of one period, taking that period's entry from each list."""
    return {name: v[period] if isinstance(v, list) else v for name, v in completed.items()}


def parameter_values(
    declaration: Declaration, completed: Mapping[str, Formula], shocks: Floats, finite: bool
) -> dict[str, float]:
    """Returns a number for each parameter, at the shock's values (m, s).

    A word, such as "natural", becomes the least value of its formula over those of the shock.
    `finite` says that the horizon is finite.
    """
    numbers = {name: value for name, value in completed.items() if not isinstance(value, str)}
    scope = _Scope(declaration, numbers, shocks)
    values = {}
    for name, parameter in declared_parameters(declaration).items():
        if not isinstance(word := completed[name], str):
            values[name] = word
            continue
        formula = (parameter.words | (parameter.words_with_horizon if finite else {}))[word]
        with located(f'parameters.{name}: "{word}" stands for `{formula}`'):
            if (needed := parameter.words_need.get(word)) and not (finite or scope.holds(needed)):
                raise SpecError(f"needs {needed}. Give a number.")
            values[name] = _in_range(float(np.min(scope.value(formula))), parameter)
    return values


def check_conditions(
    declaration: Declaration,
    values: Mapping[str, float],
    shocks: Floats,
    finite: bool,
    is_first: bool = True,
) -> list[Notice]:
    """Returns a warning for each failed condition that the model file marks as a warning.

    Raises if another condition fails, or if the discount factor or a control's range is not valid.
    A condition that a horizon waives is read only in the first period, for faults in its formula.
    """
    scope = _Scope(declaration, values, shocks)
    faults, notices = Faults(), []
    for number, condition in enumerate(declaration.file.conditions, 1):
        if (waived := finite and condition.infinite_horizon) and not is_first:
            continue
        with located(f"the model file's conditions.{number}"):
            applies = condition.when is None or scope.holds(condition.when)
            if scope.holds(condition.require) or not applies or waived:
                continue
            message = scope.filled(condition.message)
        if condition.warning:
            notices.append(Notice(condition.warning, message))
        else:
            faults.add("parameters", message)
    discount = float(language.evaluate(declaration.discount, values))
    if not (0 <= discount < math.inf if finite else 0 < discount < 1):
        formula = declaration.file.discount
        wanted = "at least 0" if finite else "above 0 and below 1"
        key = f"parameters.{formula}" if formula in values else f"discount `{formula}`"
        raise SpecError(f"{key}: must be {wanted}, not {discount:.15g}.")
    for name, limits in declaration.controls.items():
        least, most = (float(language.evaluate(limit, values)) for limit in limits)
        if not least < most:
            faults.add("parameters", f"`{name}` has min {least:g}, not below its max {most:g}.")
    faults.raise_any()
    return notices


_parsed = lru_cache(maxsize=256)(partial(language.parse, functions=_FUNCTIONS))


class _Scope:
    """Evaluates the formulas that are about parameters and the shock, and not about choices."""

    def __init__(self, declaration: Declaration, values: Mapping[str, float], shocks: Floats):
        self.definitions = declaration.definitions
        self.values = {**values, **dict(zip(declaration.file.shocks, shocks.T, strict=True))}

    def value(self, formula: str) -> Any:
        """Returns a formula's value, which is an array if it depends on the shock."""
        expression = language.substitute(_parsed(formula), self.definitions)
        check_known(expression, self.values)
        return language.evaluate(expression, self.values)

    def holds(self, comparison: str) -> bool:
        """Returns whether a comparison holds at every value of the shock.

        Sides that differ only by rounding count as equal.
        """
        parts = _COMPARISON.split(comparison)
        if len(parts) != 3:
            raise SpecError(f"`{comparison}` must be one comparison, by <, <=, > or >=.")
        left, sign, right = self.value(parts[0]), parts[1], self.value(parts[2])
        with np.errstate(all="ignore"):
            equal = (left == right) | (np.abs(np.divide(left, right) - 1) <= _ROUNDING)
        strictly = left < right if "<" in sign else left > right
        return bool(np.all(strictly | equal if "=" in sign else strictly & ~equal))

    def filled(self, message: str) -> str:
        """Returns the message with each formula in braces replaced by its least value."""
        return re.sub(r"\{([^{}]+)\}", lambda at: f"{np.min(self.value(at[1])):.6g}", message)


def _checked(value: Formula | None, parameter: Parameter) -> Formula:
    """Returns the value as a number in range or one of the parameter's words, or raises."""
    if value is None:
        raise SpecError("has no default. Give it a value under `[parameters]`.")
    words = {canonical(word): word for word in parameter.words}
    if isinstance(value, str) and canonical(value) in words:
        return words[canonical(value)]
    try:
        return _in_range(float(value), parameter)
    except ValueError:
        others = "".join(f' or "{word}"' for word in parameter.words)
        raise SpecError(f"must be a number{others}, not {shown(value)}.") from None


def _by_period(values: list[float], parameter: Parameter, horizon: int | None) -> list[float]:
    """Returns the values, and raises unless there is one in range for each period."""
    if horizon is None:
        advice = "Set model.horizon, or give a number."
        raise SpecError(f"a list gives a value for each period. {advice}")
    if len(values) != horizon:
        raise SpecError(f"has {len(values)} values. Give one for each of the {horizon} periods.")
    return [_in_range(value, parameter) for value in values]


def _in_range(value: float, parameter: Parameter) -> float:
    """Returns the value, and raises unless it is finite and within the parameter's limits."""
    if not math.isfinite(value):
        raise SpecError(f"must be finite, not {value}.")
    limits = [(*_LIMITS[key], limit) for key, limit in parameter.given().items() if key in _LIMITS]
    if not all(holds(value, limit) for _, holds, limit in limits):
        wanted = " and ".join(f"{words} {limit:g}" for words, _, limit in limits)
        raise SpecError(f"must be {wanted}, not {value:.15g}.")
    return value
