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
from incomefluct.numerics.powers import power
from incomefluct.spec.tables import suggestion

MAX_LENGTH = 10_000  # characters in a formula, which bounds the time to parse it
MAX_DEPTH = 100  # nested operations, which keeps recursion within Python's limit

NAME = re.compile(r"[^\W\d]\w*")
FUNCTIONS = {"exp": 1, "log": 1, "sqrt": 1, "crra": 2}  # with their numbers of arguments

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_TYPESET = str.maketrans("−–×·", "--**")  # as pasted from a paper
_USUAL_SLIPS = {"ln": "did you mean `log`?", "pow": "write x^y."}
_TOO_DEEP = f"nests more than the limit of {MAX_DEPTH} operations."


class Call(NamedTuple):
    """An operator or a function, applied to its operands."""

    operator: str
    operands: tuple["Expression", ...]


Expression = float | str | Call  # a number, a name, or an operation


def crra(x: Any, g: Any) -> Any:
    """Returns x^(1 - g) / (1 - g), or log x where g is 1, and NaN where x is negative."""
    x = np.where(np.less(x, 0), np.nan, x)
    return np.where(g == 1, np.log(x), np.divide(power(x, 1 - g), 1 - g))


_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": power}
_ELEMENTWISE = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "crra": crra}
OPERATIONS: dict[str, Any] = {**_ARITHMETIC, **_ELEMENTWISE, "lowest": np.min, "highest": np.max}


def parse(text: str | float, functions: Mapping[str, int] = FUNCTIONS) -> Expression:
    """Returns the tree of a formula that may call `functions`, or raises with its fault."""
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
    """Returns the names that an expression depends on."""
    return {part for part, _ in walk(expression) if isinstance(part, str)}


def walk(expression: Expression) -> Iterator[tuple[Expression, int]]:
    """Yields every part of an expression, with its depth."""
    waiting = [(expression, 1)]
    while waiting:
        part, depth = waiting.pop()
        yield part, depth
        if isinstance(part, Call):
            waiting += [(operand, depth + 1) for operand in part.operands]


def substitute(expression: Expression, meanings: Mapping[str, Expression]) -> Expression:
    """Returns the expression with each name in `meanings` replaced by what it stands for."""
    if isinstance(expression, Call):
        operands = tuple(substitute(operand, meanings) for operand in expression.operands)
        return Call(expression.operator, operands)
    return meanings.get(expression, expression) if isinstance(expression, str) else expression


class _Parser:
    """A recursive-descent parser, with a method for each rule of the grammar above."""

    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self.tokens = [*_TOKEN.findall(text.translate(_TYPESET)), ""][::-1]
        self.functions = functions
        self.depth = 0

    def whole(self) -> Expression:
        """Returns the expression, and raises unless it uses up the text."""
        expression = self.sum()
        self.expect("")
        if any(depth > MAX_DEPTH for _, depth in walk(expression)):
            raise SpecError(_TOO_DEEP)
        return expression

    def sum(self) -> Expression:
        """Returns the next terms joined by + and -."""
        total = self.product()
        while operator := self.take("+", "-"):
            total = _operation(operator, total, self.product())
        return total

    def product(self) -> Expression:
        """Returns the next factors joined by * and /."""
        total = self.signed()
        while operator := self.take("*", "/"):
            total = _operation(operator, total, self.signed())
        return total

    def signed(self) -> Expression:
        """Returns the next factor, with its sign or its exponent."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise SpecError(_TOO_DEEP)
        if sign := self.take("+", "-"):
            result = _operation(sign, 0.0, self.signed())
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = _operation("^", result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        """Returns the next number, name, call or expression in brackets."""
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
        """Returns a call of the function `name`, whose opening bracket has been read."""
        if name not in self.functions:
            advice = _USUAL_SLIPS.get(name) or suggestion(name, self.functions)
            raise SpecError(f"`{name}` is not a function; {advice} A product needs its `*`.")
        operands = [self.sum()]
        while self.take(","):
            operands.append(self.sum())
        self.expect(")")
        if len(operands) != self.functions[name]:
            raise SpecError(f"`{name}` takes {self.functions[name]}, not {len(operands)}, values.")
        return _operation(name, *operands)

    def take(self, *wanted: str) -> str | None:
        """Consumes and returns the next token if it is one of `wanted`, or returns None."""
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, token: str) -> None:
        """Consumes `token`, and raises unless it is next. The empty token is the text's end."""
        if self.take(token) is None:
            self.refuse("one of + - * / ^" + (f" or `{token}`" if token else ""))

    def refuse(self, wanted: str) -> NoReturn:
        """Raises an error that says what was wanted, and what was found."""
        found = f"`{self.tokens[-1][:40]}`" if self.tokens[-1] else "the end of the expression"
        raise SpecError(f"expected {wanted}, but found {found}.")


def _operation(operator: str, *operands: Expression) -> Expression:
    """Returns the call, or its value if all the operands are numbers.

    That arithmetic is done here, in floats, because SymPy would work out 9^9^9^9 exactly.
    """
    call = Call(operator, operands)
    if all(isinstance(operand, float) for operand in operands):
        return _finite(float(evaluate(call, {})))
    return call


def _finite(number: float) -> float:
    """Returns the number, and raises unless it is finite."""
    if not math.isfinite(number):
        raise SpecError("holds a number that is too large, or arithmetic that is undefined.")
    return number
