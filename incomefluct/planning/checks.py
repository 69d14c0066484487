"""What can be refused, or warned of, once the problem is built and before it is solved."""

import os
from collections.abc import Iterator

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.approximation.grids import spread
from incomefluct.arrays import Floats
from incomefluct.core import Problem
from incomefluct.errors import SpecError
from incomefluct.models.model import Model
from incomefluct.models.peaks import check_single_peak
from incomefluct.notices import Notice
from incomefluct.planning.economy import Economy
from incomefluct.planning.methods import Method
from incomefluct.shocks import Chain
from incomefluct.spec.settings import Spec
from incomefluct.spec.tables import ignored


def check_feasible(problem: Problem, economy: Economy) -> None:
    """Raises unless every state in the range has a feasible choice, and utility rises in c."""
    model, z, space = problem.model, problem.domain.shocks, problem.domain.space
    x = np.concatenate([[space.low], space.nodes[:: 1 + len(space.nodes) // 16], [space.high]])
    x[x == 0] = 1e-30 * space.high  # a formula such as q^2 / x may have only a limit there
    choice = model.feasible_choice(x, z)
    if not model.structure.cash_on_hand:
        _check_utility_rises(model, x, z, choice)
    wrong = np.isnan(choice)
    if economy.traits.infinite and space.low < economy.least_viable > model.lowest_state(z):
        wrong[:, 0] |= ~wrong.any()
    if not wrong.any():
        return
    shock, point = np.argwhere(wrong)[0]
    end = "max" if point > len(x) / 2 else "min"
    key = "parameters" if economy.is_default(end) else f"approximation.{end}"
    cure = "Check the budget and the lower bound"
    if key != "parameters":
        cure = "Narrow the range, or tighten the model's lower bound"
    raise SpecError(
        f"{key}: at {model.declaration.state} = {x[point] * (abs(x[point]) > 1e-20):.6g} and shock "
        f"{np.squeeze(z[shock])}, every choice leaves nothing to consume, now or later, or leaves "
        f"utility undefined. Every state in the range must be viable at every shock. {cure}."
    )


def _check_utility_rises(model: Model, x: Floats, z: Floats, choice: Floats) -> None:
    """Raises if utility falls in c, even where c is least, or is never defined."""
    at = model.period(x, choice, z)
    if np.any(at.marginal_utility > 0):
        return
    d, shock = model.declaration, z[len(z) // 2, 0]
    controls = dict.fromkeys(d.controls, np.nan) if d.controls else {}
    lower = model.lower(x[-1], shock)
    budget = model.value_of(d.consumption, x[-1], shock, {d.next_state: lower, **controls})
    least = model.affordable(x, x + 1e3 * np.abs(at.consumption / at.consumption_next), z)
    if budget > 0 and not np.any(least.marginal_utility > 0):
        raise SpecError(
            f"parameters: at {d.state} = {x[-1]:.6g} and shock {np.squeeze(shock)}, consumption "
            f"can be {budget:.6g}, but utility there is not finite and rising in it. Check the "
            "sign of utility, and the units: z is a log."
        )


def check_controls(problem: Problem) -> None:
    if problem.model.declaration.controls:
        z = problem.domain.shocks[:, 0]
        check_single_peak(problem.model, spread(problem.nodes, 8), spread(z, 3))


def check_memory(problem: Problem, method: Method, periods: int, is_global: bool) -> None:
    (m, n), shock, structure = problem.domain.shape, problem.shock, problem.model.structure
    q = m if isinstance(shock, Chain) else max(len(shock.weights), m)
    lean = isinstance(problem.domain.space, Discrete) or method.name == "homogeneous"
    lean = (
        lean
        or is_global
        or (method.name == "egm" and structure.cash_on_hand and isinstance(shock, Chain))
    )
    needed = 8 * m * n * (30 + 12 * periods + (0 if lean else 32 * q))
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        available = 2**36
    if needed > available:
        life = f" in each of {periods:,} periods" if periods > 1 else ""
        raise SpecError(
            f"approximation.nodes: {n:,} nodes and {m:,} shocks{life} need about "
            f"{needed / 2**30:,.0f} GiB by `{method.name}`, and this machine has "
            f"{available / 2**30:.0f}. Use fewer."
        )


def check_extras(spec: Spec, problem: Problem) -> Iterator[Notice]:
    """Of `[simulation]` and `[accuracy]`, which are used only after the solve."""
    space, start, asked = problem.domain.space, spec.simulation.initial_state, spec.accuracy
    if start is not None and not (start > 0 if space.rays else space.low <= start <= space.high):
        raise SpecError(
            f"simulation.initial_state: {start:g} is outside the range [{space.low:.6g}, "
            f"{space.high:.6g}]. Change it, or the range."
        )
    if spec.model.horizon:
        unused = [
            key
            for key in ("path", "den_haan_marcet", "instruments", "samples")
            if getattr(asked, key)
        ]
        yield from (ignored(f"accuracy.{key}", "a finite horizon") for key in unused)
    elif asked.den_haan_marcet is False:
        unused = [key for key in ("instruments", "samples") if getattr(asked, key)]
        yield from (ignored(f"accuracy.{key}", "a run without the test") for key in unused)
    elif asked.instruments:
        from incomefluct.analysis.den_haan_marcet import instruments_of

        instruments_of(asked, problem.model)
