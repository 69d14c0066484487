"""The report's account of an expansion: its coefficients, eigenvalues and steady states."""

from collections import Counter
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.models.declaration import Declaration
from incomefluct.numerics.taylor import Series, Term
from incomefluct.shocks.process import Process

_MOST_STEPS, _TOLERANCE = 100, 1e-10  # of Newton's method, which needs far fewer if there is a root


def coefficients(series: Series, names: list[str], risk_only: bool = False) -> dict[str, float]:
    """Returns the coefficient of each product of the named variables, at σ = 1.

    With `risk_only`, it returns just the part of each that comes from the terms in σ.
    """
    table: dict[str, float] = {}
    for term, value in zip(series.algebra.terms, series.coefficients, strict=True):
        plain = tuple(i for i in term if i < len(names))
        if not risk_only or len(term) - len(plain) >= 2:  # what is linear in σ is zero
            label = _label(plain, names)
            table[label] = table.get(label, 0.0) + value
    return table


def variable_names(declaration: Declaration, process: Process) -> list[str]:
    """Returns the names of the state and of each component of the process."""
    shocks, size = declaration.file.shocks, len(process.mean)
    if process.kind != "var":
        shocks = [shocks[0], *(f"{shocks[0]}(-{lag})" for lag in range(1, size))]
    elif not np.array_equal(process.loadings, np.eye(size)):
        shocks = [f"shock[{i}]" for i in range(size)]
    return [declaration.state, *shocks]


def stability(roots: Floats, process: Process) -> dict[str, Any]:
    """Returns the eigenvalues, smallest first, and the Blanchard–Kahn count of unstable ones.

    The shock's own eigenvalues are those of its matrix, and are all stable.
    """
    values = sorted([*roots, *np.linalg.eigvals(process.matrix)], key=abs)
    unstable = sum(int(abs(value) >= 1) for value in values)
    return {
        "eigenvalues": [{"modulus": abs(v), "real": v.real, "imaginary": v.imag} for v in values],
        "blanchard_kahn": {"satisfied": unstable == 1, "unstable": unstable, "forward_looking": 1},
    }


def steady_values(outcomes: dict[str, Series], log: bool, sigma: float) -> dict[str, float] | None:
    """Returns where the economy settles if it expects innovations of scale σ, and none comes.

    That is a stable root of g(x, 0, σ) = x, found by Newton's method. With much risk there may be
    none, and then it returns None.
    """
    g = outcomes["next_state"] - outcomes["next_state"].constant
    others = [0.0] * (g.algebra.count - 2) + [sigma]
    slope, x = g.derivative(0), 0.0
    for _ in range(_MOST_STEPS):
        step = float((g.at([x, *others]) - x) / (1 - slope.at([x, *others])))
        x += step
        if settled := abs(step) <= _TOLERANCE * abs(x):
            break
    if not (settled and abs(slope.at([x, *others])) < 1):
        return None
    values = {name: series.at([x, *others]) for name, series in outcomes.items()}
    values = {"state": values.pop("next_state")} | values
    return {name: float(np.exp(value) if log else value) for name, value in values.items()}


def _label(term: Term, names: list[str]) -> str:
    """Returns a term's key in the report, such as `k^2*z` or `constant`."""
    powers = (names[i] + (f"^{n}" if n > 1 else "") for i, n in Counter(term).items())
    return "*".join(powers) or "constant"
