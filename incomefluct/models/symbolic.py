"""Derives a model's marginal conditions with SymPy, and prints them as source for a kernel.

With v = (x, x', controls), the period's return is F(v, z) = U(c(v, z), v, z). SymPy sees only
the parsed tree, under names of our own: no text of the user's reaches it or the printed source.
"""

import operator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from incomefluct.models import expression as language
from incomefluct.models.declaration import Declaration
from incomefluct.models.expression import Call, Expression
from incomefluct.models.layout import FIRST_CONTROL, MULTIPLIER, U_C, X_NEXT, C, F, X

_c = sp.Symbol("c", positive=True)
_multiplier = sp.Symbol("multiplier")  # of the constraint c ≥ 0; see `controls.py`

_MAX_OPERATIONS, _MAX_EXPONENT = 60, 6  # beyond these, expanding an expression may take too long

# Spares a model with no controls the time to compile the search for them.
_WITHOUT_CONTROLS = "def best_controls(w): return False\ndef solve_free(w, scaled, pinned): pass"


class power(sp.Function):  # type: ignore[misc]
    """The k-th derivative of x^a in x. SymPy's own a x^a / x would be NaN at x = 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        """Returns the next derivative in x."""
        x, a, k = self.args
        return type(self)(x, a, k + 1)


class crra(power):
    """The k-th derivative of crra(x, a) in x."""


class felicity(power):
    """The k-th derivative of an additive crra term, which may drop its constant near a = 1."""


def _varies(expression: Any) -> bool:
    """Returns whether an expression depends on c or on v, in which derivatives are taken."""
    return any(symbol == _c or symbol.name.startswith("v") for symbol in expression.free_symbols)


_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OPERATIONS: dict[str, Any] = _ARITHMETIC | {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": lambda x: power(x, sp.S.Half, 0),
    # `power` and `crra` are differentiated in x alone, so an exponent that varies is written out.
    "^": lambda x, a: sp.exp(a * sp.log(x)) if _varies(a) else power(x, a, 0),
    "crra": lambda x, a: sp.exp((1 - a) * sp.log(x)) / (1 - a) if _varies(a) else crra(x, a, 0),
    "felicity": lambda x, a: felicity(x, a, 0),
}


def derive(d: Declaration) -> dict[str, Any]:
    """Returns the fields of the model's `Derivation`."""
    groups = {"v": d.variables, "z": d.file.shocks, "p": d.file.parameters}
    v, z, p = (sp.symbols(f"{letter}:{len(group)}") for letter, group in groups.items())
    names = ["c", *d.variables, *d.file.shocks, *d.file.parameters]
    symbols = dict(zip(names, [_c, *v, *z, *p], strict=True))
    budget, lower, U = (
        language.evaluate(each, symbols, _OPERATIONS, lambda number: sp.Rational(repr(number)))
        for each in (d.consumption, d.lower_bound, _mark_felicity(d.utility, {*d.file.parameters}))
    )
    x, x_next, cash = v[X], v[X_NEXT], budget + v[X_NEXT]
    saving_only_costs = x_next not in U.free_symbols and _is_zero(budget.diff(x_next) + 1)
    has_cash_on_hand = saving_only_costs and not d.controls and x not in U.free_symbols
    gamma = _risk_aversion(U, set(p)) if has_cash_on_hand else None
    return {
        "source": _source(U, budget, lower, v, [*v, *z, *p]),
        "risk_aversion": None if gamma is None else str(gamma),
        "homogeneous": gamma is not None and _is_zero(lower) and _is_zero(cash - x * cash.diff(x)),
        "bound_moves": not _is_zero(lower.diff(x)),
        "saving_only_costs": saving_only_costs,
        "linear_budget": _is_zero(budget.diff(x, 2)) and _is_zero(lower.diff(x, 2)),
    }


def _mark_felicity(utility: Expression, parameters: set[str]) -> Expression:
    """Returns utility with each additive `crra` term renamed `felicity`.

    A term is additive if its weight and its curvature depend on parameters alone. Dropping its
    constant then shifts utility by a constant, and changes no choice.
    """
    if not isinstance(utility, Call):
        return utility
    name, operands = utility
    constant = [language.names(each) <= parameters for each in operands]
    if name == "crra" and constant[1]:
        return Call("felicity", operands)
    both, neither = (True, True), (False, False)
    linear_in = {"+": both, "-": both, "*": constant[::-1], "/": (constant[-1], False)}
    pairs = zip(operands, linear_in.get(name, neither), strict=False)
    return Call(name, tuple(_mark_felicity(e, parameters) if linear else e for e, linear in pairs))


def _risk_aversion(U: Any, parameters: set[Any]) -> Any:
    """Returns γ if marginal utility is a constant multiple of c^-γ, and otherwise None."""
    U_c = _plain(U.diff(_c))
    gamma = sp.cancel(sp.powsimp(-_c * U_c.diff(_c) / U_c))
    constant = U_c.free_symbols <= parameters | {_c} and gamma.free_symbols <= parameters
    return gamma if constant and gamma != 0 and gamma.is_rational_function() else None


def _plain(expression: Any) -> Any:
    """Returns the expression in SymPy's own powers, which SymPy can simplify."""

    def written_out(call: Any) -> Any:
        x, a, k = call.args
        if type(call) is power:
            return x**a if k == 0 else sp.prod(a - i for i in range(k)) * x ** (a - k)
        return call if k == 0 else sp.prod(-a - i for i in range(k - 1)) * x ** (1 - a - k)

    return expression.replace(lambda part: isinstance(part, power), written_out)


def _is_zero(expression: Any) -> bool:
    """Returns whether an expression can be shown to be identically zero.

    It errs towards no, which loses a model a fast path and never its right answer.
    """
    plain = _plain(expression)
    exponents = [part.exp for part in plain.atoms(sp.Pow) if part.exp.is_Number]
    if sp.count_ops(plain) > _MAX_OPERATIONS or any(abs(a) > _MAX_EXPONENT for a in exponents):
        return bool(plain == 0)
    return bool(sp.powsimp(sp.expand(plain)) == 0)


def _source(U: Any, budget: Any, lower: Any, v: tuple[Any, ...], symbols: list[Any]) -> str:
    """Returns the source of the functions that `controls.py` leaves to each model."""

    def total_derivative(expression: Any, variable: Any) -> Any:
        return expression.diff(variable) + expression.diff(_c) * budget.diff(variable)

    poles = _poles(U, {_c, *v[X_NEXT:]})
    if controls := len(v) > FIRST_CONTROL:
        U = U + _multiplier * _c
    outputs = {f"level[{F}]": U, f"level[{U_C}]": U.diff(_c)}
    for i, first in enumerate(v):
        for row, expression in {C: _c, F: U, U_C: U.diff(_c)}.items():
            outputs[f"gradient[{row}, {i}]"] = total_derivative(expression, first)
        for j in range(i + 1):
            second = total_derivative(outputs[f"gradient[{F}, {i}]"], v[j])
            outputs[f"hessian[{i}, {j}] = hessian[{j}, {i}]"] = second
    outputs |= {f"if {pole}": pole for pole in poles}
    slopes = {f"bound[{k}]": lower.diff(v[X], k) for k in range(3)}
    unpack = [f"{symbol} = {symbol.name[0]}[{symbol.name[1:]}]" for symbol in symbols]
    lines = [
        "from math import exp, inf, log, nan",
        "from incomefluct.models.primitives import *",
        _function("returns(v, z, p, level, gradient, hessian)", unpack, outputs, budget, controls),
        _function("lower_bound(v, z, p, bound)", unpack, slopes),
        f"def variable_count(): return {len(v)}",
    ]
    return "\n".join([*lines, "" if controls else _WITHOUT_CONTROLS])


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
    header: str, start: list[str], outputs: dict[str, Any], budget: Any = None, corner: bool = False
) -> str:
    """Returns the source of a function that runs `start`, then assigns each of `outputs`.

    Common subexpressions are worked out once. Given a `budget`, the function sets c from it, and
    `corner` says that c ≥ 0 may have a multiplier. An output whose key starts with `if` is a
    condition under which the return is undefined.
    """

    def shared(call: Any) -> Any:  # one `pow` serves every derivative
        x, a, k = call.args
        kind = type(call).__name__
        base = sp.Function("raised" if kind == "power" else "marginal")(x, a)
        return sp.Function(f"{kind}_{k}")(base, x, a)

    expressions = [*outputs.values(), *([] if budget is None else [budget])]
    expressions = [e.replace(lambda part: isinstance(part, power), shared) for e in expressions]
    temporaries, reduced = sp.cse(expressions, symbols=sp.numbered_symbols("t"), order="none")
    show, lines, needs_c = _Printer().doprint, list(start), {_c}
    later: list[str] = []  # the lines that must wait for c
    for name, value in temporaries:
        if value.free_symbols & needs_c:
            needs_c.add(name)
        (later if name in needs_c else lines).append(f"{name} = {show(value)}")
    if budget is not None:
        arguments, multiplier = f"({show(reduced.pop())}, v{X}, v{X_NEXT})", f"level[{MULTIPLIER}]"
        c = f"consumable{arguments}"
        if corner:
            lines.insert(0, f"multiplier = {multiplier} if {multiplier} >= 0 else 0.0")
            c = f"rounded_to_zero{arguments} if {multiplier} >= 0 else {c}"
        lines += [f"c = level[{C}] = {c}", *later]
    for target, value in zip(outputs, map(show, reduced), strict=True):
        is_pole = target.startswith("if ")
        lines.append(f"if {value}: level[{F}] = nan" if is_pole else f"{target} = {value}")
    return "\n    ".join([f"def {header}:", *lines])


class _Printer(StrPrinter):  # type: ignore[misc]
    """Prints an expression as Python for a kernel, with floats for all numbers."""

    def _print(self, expression: Any, **settings: Any) -> str:
        if not getattr(expression, "is_number", False) or expression.atoms(AppliedUndef):
            return super()._print(expression, **settings)
        return f"({float(expression)!r})" if expression.is_extended_real else "nan"

    def _print_Pow(self, expression: Any, rational: bool = False) -> str:
        if expression.exp == -1:
            return f"(1.0 / ({self._print(expression.base)}))"
        return f"raised({self._print(expression.base)}, {self._print(expression.exp)})"
