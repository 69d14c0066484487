"""Derives a model's marginal conditions with SymPy, and prints them as source for a kernel.

With v = (x, x', controls), the period's return is F(v, z) = U(C(v, z), v, z). SymPy sees only
the parsed tree, under names of our own: no text of the user's reaches it or the printed source.
"""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from incomefluct.models import expression as language
from incomefluct.models.declaration import Declaration
from incomefluct.models.expression import Call, Expression

_c = sp.Symbol("c", positive=True)
_multiplier = sp.Symbol("multiplier")  # of the constraint c ≥ 0; see `controls.py`

# Spares a model with no controls the time to compile the search for them.
_WITHOUT_CONTROLS = "def best_controls(w): return False\ndef solve_free(w, tilt, pinned): pass"


class power(sp.Function):  # type: ignore[misc]
    """The k-th derivative of x^a in x. SymPy's own a x^a / x would be NaN at x = 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        x, a, k = self.args
        return type(self)(x, a, k + 1)


class crra(power):
    """The k-th derivative of crra(x, a) in x."""


class felicity(power):
    """As `crra`, where it is a term of utility, and so may drop its constant near a = 1."""


def derive(declaration: Declaration) -> dict[str, Any]:
    """The fields of a `Derivation`."""
    file = declaration.file
    v = [sp.Symbol(f"v{i}") for i in range(len(declaration.variables))]
    z = [sp.Symbol(f"z{i}") for i in range(len(file.shocks))]
    p = [sp.Symbol(f"p{i}") for i in range(len(file.parameters))]
    names = ["c", *declaration.variables, *file.shocks, *file.parameters]
    translate = _Translator(dict(zip(names, [_c, *v, *z, *p], strict=True)), {_c, *v}, set(p))
    C, lower = translate(declaration.consumption), translate(declaration.lower_bound)
    U = translate(declaration.utility, additive=True)

    risk_aversion = _risk_aversion(U, C, v, set(p))
    x, cash = v[0], C + v[1]
    return {
        "source": _source(U, C, lower, v, z, p),
        "risk_aversion": None if risk_aversion is None else str(risk_aversion),
        "homogeneous": risk_aversion is not None
        and _is_zero(lower)
        and _is_zero(cash - x * cash.diff(x)),
        "bound_moves": not _is_zero(lower.diff(x)),
        "saving_only_costs": v[1] not in U.free_symbols and _is_zero(C.diff(v[1]) + 1),
        "linear_budget": _is_zero(C.diff(x, 2)) and _is_zero(lower.diff(x, 2)),
    }


class _Translator:
    def __init__(self, symbols: Mapping[str, Any], varying: set[Any], constant: set[Any]):
        self.symbols, self.varying, self.constant = symbols, varying, constant

    def __call__(self, expression: Expression, additive: bool = False) -> Any:
        if not isinstance(expression, Call):
            is_name = isinstance(expression, str)
            return self.symbols[str(expression)] if is_name else sp.Rational(repr(expression))
        operator, operands = expression
        scaling = [self.is_constant(operand) for operand in operands]
        keeps = {
            "+": (True, True),
            "-": (True, True),
            "*": scaling[::-1],
            "/": (scaling[-1], False),
        }
        flags = keeps.get(operator, (False, False)) if additive else (False, False)
        a, *rest = (self(operand, flag) for operand, flag in zip(operands, flags, strict=False))
        b = rest[0] if rest else sp.S.Half
        if operator in ("^", "sqrt"):
            return sp.exp(b * sp.log(a)) if b.free_symbols & self.varying else power(a, b, 0)
        if operator == "crra":
            if b.free_symbols & self.varying:
                return sp.exp((1 - b) * sp.log(a)) / (1 - b)
            return (felicity if additive and scaling[1] else crra)(a, b, 0)
        if operator in ("exp", "log"):
            return getattr(sp, operator)(a)
        return {"+": a + b, "-": a - b, "*": a * b, "/": a / b}[operator]

    def is_constant(self, expression: Expression) -> bool:
        return all(self.symbols[name] in self.constant for name in language.names(expression))


def _risk_aversion(U: Any, C: Any, v: list[Any], parameters: set[Any]) -> Any:
    """γ, if marginal utility is a multiple of c^-γ and c = m(x, z) - x'. Otherwise None."""
    if len(v) > 2 or U.free_symbols & set(v) or not _is_zero(C.diff(v[1]) + 1):
        return None
    U_c = _plain(U.diff(_c))
    gamma = sp.cancel(sp.powsimp(-_c * U_c.diff(_c) / U_c))
    constant = U_c.free_symbols <= parameters | {_c} and gamma.free_symbols <= parameters
    return gamma if constant and gamma != 0 and gamma.is_rational_function() else None


def _plain(expression: Any) -> Any:
    """In SymPy's own powers, which it can simplify."""

    def written_out(call: Any) -> Any:
        x, a, k = call.args
        if type(call) is power:
            return x**a if k == 0 else sp.prod(a - i for i in range(k)) * x ** (a - k)
        return call if k == 0 else sp.prod(-a - i for i in range(k - 1)) * x ** (1 - a - k)

    return expression.replace(lambda part: isinstance(part, power), written_out)


def _is_zero(expression: Any) -> bool:
    """Errs towards no, which costs a model a fast path and never its right answer."""
    plain = _plain(expression)
    exponents = [part.exp for part in plain.atoms(sp.Pow) if part.exp.is_Number]
    if sp.count_ops(plain) > 60 or any(abs(exponent) > 6 for exponent in exponents):
        return bool(plain == 0)
    return bool(sp.powsimp(sp.expand(plain)) == 0)


def _source(U: Any, C: Any, lower: Any, v: list[Any], z: list[Any], p: list[Any]) -> str:
    """The functions that `controls.py` leaves to each model."""

    def total(expression: Any, variable: Any) -> Any:
        return expression.diff(variable) + expression.diff(_c) * C.diff(variable)

    poles = _poles(U, {_c, *v[1:]})
    if len(v) > 2:
        U = U + _multiplier * _c
    outputs = {"level[1]": U, "level[2]": U.diff(_c)}
    for i, first in enumerate(v):
        for row, expression in enumerate((_c, U, U.diff(_c))):
            outputs[f"gradient[{row}, {i}]"] = total(expression, first)
        for j in range(i + 1):
            second = total(outputs[f"gradient[1, {i}]"], v[j])
            outputs[f"hessian[{i}, {j}] = hessian[{j}, {i}]"] = second
    for pole in poles:
        outputs[f"if {pole}"] = pole
    slopes = {f"bound[{k}]": lower.diff(v[0], k) for k in range(3)}
    unpack = [f"{symbol} = {symbol.name[0]}[{symbol.name[1:]}]" for symbol in (*v, *z, *p)]
    return "\n".join(
        [
            "from math import exp, inf, log, nan",
            "from incomefluct.models.primitives import *",
            _function("returns(v, z, p, level, gradient, hessian)", unpack, outputs, C, len(v) > 2),
            _function("lower_bound(v, z, p, bound)", unpack, slopes),
            f"def variable_count(): return {len(v)}",
            _WITHOUT_CONTROLS if len(v) == 2 else "",
        ]
    )


def _poles(U: Any, choices: set[Any]) -> list[Any]:
    """Returns a call of `is_past_pole` for each sum that utility may divide by."""
    calls, stand_in = [], sp.Dummy()
    for part in sorted(U.atoms(sp.Pow) | {p for p in U.atoms(power) if type(p) is power}, key=str):
        base, exponent = part.args[:2]
        if base.has(sp.Add) and base.free_symbols & choices and not exponent.is_nonnegative:
            apart = U.xreplace({part: part.func(stand_in, *part.args[1:])})
            U_base = apart.diff(stand_in).xreplace({stand_in: base})
            arguments = base, exponent, base.diff(_c), U_base, U.diff(_c)
            calls.append(sp.Function("is_past_pole")(*arguments))
    return calls


def _function(
    header: str, unpack: list[str], outputs: dict[str, Any], C: Any = None, controls: bool = False
) -> str:
    def shared(call: Any) -> Any:  # one `pow` serves every derivative
        x, a, k = call.args
        kind = type(call).__name__
        base = sp.Function("raised" if kind == "power" else "marginal")(x, a)
        return sp.Function(f"{kind}_{k}")(base, x, a)

    expressions = [*outputs.values(), *([] if C is None else [C])]
    temporaries, reduced = sp.cse(
        [e.replace(lambda part: isinstance(part, power), shared) for e in expressions],
        symbols=sp.numbered_symbols("t"),
        order="none",
    )
    show = _Printer().doprint
    lines, needs_c = list(unpack), {_c}
    later: list[str] = []
    for name, value in temporaries:
        if value.free_symbols & needs_c:
            needs_c.add(name)
        (later if name in needs_c else lines).append(f"{name} = {show(value)}")
    if C is not None:
        budget = f"({show(reduced.pop())}, v0, v1)"
        c = f"consumable{budget}"
        if controls:
            lines.insert(0, "multiplier = level[3] if level[3] >= 0 else 0.0")
            c = f"rounded_to_zero{budget} if level[3] >= 0 else {c}"
        lines += [f"c = level[0] = {c}", *later]
    for target, value in zip(outputs, map(show, reduced), strict=True):
        is_pole = target.startswith("if ")
        lines.append(f"if {value}: level[1] = nan" if is_pole else f"{target} = {value}")
    return "\n    ".join([f"def {header}:", *lines])


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print(self, expression: Any, **settings: Any) -> str:
        if not getattr(expression, "is_number", False) or expression.atoms(
            sp.core.function.AppliedUndef
        ):
            return super()._print(expression, **settings)
        return f"({float(expression)!r})" if expression.is_extended_real else "nan"

    def _print_Pow(self, expression: Any, rational: bool = False) -> str:
        if expression.exp == -1:
            return f"(1.0 / ({self._print(expression.base)}))"
        return f"raised({self._print(expression.base)}, {self._print(expression.exp)})"
