"""The model language. This grammar is the whitelist: nothing else can be said in it.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = ("+" | "-") signed | atom [("^" | "**") signed]
atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from incomefluct.errors import SpecError
from incomefluct.spec.tables import suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100

NAME = re.compile(r"[^\W\d]\w*")
FUNCTIONS = {"exp": 1, "log": 1, "sqrt": 1, "crra": 2}  # with their numbers of arguments

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_TYPESET = str.maketrans("−–×·", "--**")  # as pasted from a paper
_USUAL_SLIPS = {"ln": "did you mean `log`?", "pow": "write x^y."}


class Call(NamedTuple):
    operator: str
    operands: tuple["Expression", ...]


Expression = float | str | Call  # a number, a name, or an operation


def crra(x: Any, g: Any) -> Any:
    x = np.where(np.real(x) < 0, np.nan, x)
    return np.where(g == 1, np.log(x), np.divide(np.power(x, 1 - g), 1 - g))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "crra": crra,
    "lowest": np.min,
    "highest": np.max,
}


def parse(text: str | float, functions: Mapping[str, int] = FUNCTIONS) -> Expression:
    if not isinstance(text, str):
        return float(text)
    if len(text) > MAX_LENGTH:
        raise SpecError(f"is longer than the limit of {MAX_LENGTH:,} characters.")
    return _Parser(text, functions).whole()


def evaluate(
    expression: Expression,
    values: Mapping[str, Any],
    operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
    number: Callable[[float], Any] = float,
) -> Any:
    """Returns the expression's value, with NumPy's broadcasting and NaN wherever it is undefined.

    Other `operations`, with `number` to convert a constant, work on series or on symbols.
    """
    with np.errstate(all="ignore"):
        return _value(expression, values, operations, number)


def _value(part: Expression, values: Mapping[str, Any], operations: Any, number: Any) -> Any:
    # Not a closure: one that calls itself is a cycle, and would keep large arrays alive.
    if isinstance(part, Call):
        operands = [_value(each, values, operations, number) for each in part.operands]
        return operations[part.operator](*operands)
    return values[part] if isinstance(part, str) else number(part)


def names(expression: Expression) -> set[str]:
    return {part for part, _ in walk(expression) if isinstance(part, str)}


def walk(expression: Expression) -> Iterator[tuple[Expression, int]]:
    """Every part of an expression, with its depth."""
    waiting = [(expression, 1)]
    while waiting:
        part, depth = waiting.pop()
        yield part, depth
        if isinstance(part, Call):
            waiting += [(operand, depth + 1) for operand in part.operands]


def substitute(expression: Expression, meanings: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        operands = tuple(substitute(operand, meanings) for operand in expression.operands)
        return Call(expression.operator, operands)
    return meanings.get(expression, expression) if isinstance(expression, str) else expression


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self.tokens = [*_TOKEN.findall(text.translate(_TYPESET)), ""][::-1]
        self.functions = functions
        self.depth = 0

    def whole(self) -> Expression:
        expression = self.sum()
        self.expect("")
        if any(depth > MAX_DEPTH for _, depth in walk(expression)):
            self.refuse_depth()
        return expression

    def sum(self) -> Expression:
        total = self.product()
        while operator := self.take("+", "-"):
            total = _operation(operator, total, self.product())
        return total

    def product(self) -> Expression:
        total = self.signed()
        while operator := self.take("*", "/"):
            total = _operation(operator, total, self.signed())
        return total

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse_depth()
        if sign := self.take("+", "-"):
            result = _operation(sign, 0.0, self.signed())
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = _operation("^", result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        if self.take("("):
            inside = self.sum()
            self.expect(")")
            return inside
        if _NUMBER.fullmatch(self.tokens[-1]):
            return _finite(float(self.tokens.pop()))
        if not NAME.fullmatch(self.tokens[-1]):
            self.refuse("a number, a name or a bracket")
        name = self.tokens.pop()
        return self.call(name) if self.take("(") else name

    def call(self, name: str) -> Expression:
        if name not in self.functions:
            cure = _USUAL_SLIPS.get(name) or suggestion(name, self.functions)
            raise SpecError(f"`{name}` is not a function; {cure} A product needs its `*`.")
        operands = [self.sum()]
        while self.take(","):
            operands.append(self.sum())
        self.expect(")")
        if len(operands) != self.functions[name]:
            raise SpecError(f"`{name}` takes {self.functions[name]}, not {len(operands)}, values.")
        return _operation(name, *operands)

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            self.refuse("one of + - * / ^" + (f" or `{token}`" if token else ""))

    def refuse(self, wanted: str) -> NoReturn:
        found = f"`{self.tokens[-1][:40]}`" if self.tokens[-1] else "the end of the expression"
        raise SpecError(f"expected {wanted}, but found {found}.")

    def refuse_depth(self) -> NoReturn:
        raise SpecError(f"nests more than the limit of {MAX_DEPTH} operations.")


def _operation(operator: str, *operands: Expression) -> Expression:
    """Arithmetic on plain numbers is done here, in floats, where 9^9^9^9 cannot run away."""
    call = Call(operator, operands)
    if all(isinstance(operand, float) for operand in operands):
        return _finite(float(evaluate(call, {})))
    return call


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise SpecError("holds a number that is too large, or arithmetic that is undefined.")
    return number
