"""An expression's derivative, carried through its tree beside its value by the chain rule."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from incomefluct.models.expression import OPERATIONS, Expression, evaluate

Pair = tuple[Any, Any]  # a value and its derivative, which is None where it is zero

_power = OPERATIONS["^"]

# The partial derivative of each operation in each of its operands, given its value v.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda v, a, b: 1.0, lambda v, a, b: 1.0),
    "-": (lambda v, a, b: 1.0, lambda v, a, b: -1.0),
    "*": (lambda v, a, b: b, lambda v, a, b: a),
    "/": (lambda v, a, b: np.divide(1, b), lambda v, a, b: np.divide(-v, b)),
    "^": (lambda v, a, b: _times(b, _power(a, b - 1)), lambda v, a, b: v * np.log(a)),
    "exp": (lambda v, a: v,),
    "log": (lambda v, a: np.divide(1, a),),
    "sqrt": (lambda v, a: np.divide(0.5, v),),
    "crra": (lambda v, a, g: _power(a, -g), lambda v, a, g: v * (np.divide(1, 1 - g) - np.log(a))),
}


def value_and_slope(expression: Expression, values: Mapping[str, Any], name: str) -> Pair:
    """Returns the expression's value, and its derivative in `name`. They broadcast together."""
    pairs = {key: (value, None) for key, value in values.items()} | {name: (values[name], 1.0)}
    value, slope = evaluate(expression, pairs, _CHAIN_RULES, lambda number: (number, None))
    return value, 0.0 if slope is None else slope


def _times(factor: Any, slope: Any) -> Any:
    """Returns the product, with 0 × ∞ = 0 where the factor is a constant, as in 0 x^α at x = 0."""
    return 0.0 if isinstance(factor, float) and factor == 0 else factor * slope


def _chain_rule(operator: str) -> Callable[..., Pair]:
    """Returns the operation on pairs of a value and a derivative."""

    def on_pairs(*operands: Pair) -> Pair:
        values = [value for value, _ in operands]
        result, total = OPERATIONS[operator](*values), None
        for partial, (_, slope) in zip(_PARTIALS[operator], operands, strict=True):
            if slope is not None:
                term = _times(partial(result, *values), slope)
                total = term if total is None else total + term
        return result, total

    return on_pairs


_CHAIN_RULES = {operator: _chain_rule(operator) for operator in _PARTIALS}
