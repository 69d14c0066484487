"""The refusals and warnings that are known once the problem is built, before it is solved."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from incomefluct.approximation import Discrete
from incomefluct.approximation.grids import spread
from incomefluct.arrays import Floats
from incomefluct.core import Domain, Problem
from incomefluct.errors import SpecError
from incomefluct.models.ageing import ageing
from incomefluct.models.model import Model
from incomefluct.models.peaks import check_single_peak
from incomefluct.notices import Notice
from incomefluct.numerics.broadcasting import by_period, once_each
from incomefluct.planning.economy import Economy
from incomefluct.planning.methods import Method
from incomefluct.shocks import Chain
from incomefluct.spec.settings import Spec
from incomefluct.spec.tables import ignored

_STATES_CHECKED, _PEAK_STATES, _PEAK_SHOCKS = 16, 8, 3  # samples, so that the checks are quick
_NEAR_ZERO, _SHOWN_AS_ZERO = 1e-30, 1e-20  # a share of `max` that stands for 0; and in a message
_OVERSHOOT = 1e3  # times the saving that would use up consumption: as much is saved as can be
# About how much memory a node takes: in all, more in each period, and more for each next shock.
_BYTES, _BYTES_A_PERIOD, _BYTES_A_SHOCK = 8 * 30, 8 * 12, 8 * 32
_ASSUMED_MEMORY = 2**36  # bytes, where the system does not say


def check_feasible(problems: Sequence[Problem], economy: Economy) -> None:
    """Raises unless every state in each range has a feasible choice, and utility rises in c."""
    if problems[1:] and problems[0].model.structure.cash_on_hand:  # every period at once
        model, z = (
            ageing([p.model for p in problems]),
            by_period([p.domain.shocks for p in problems]),
        )
        x = by_period(once_each(_sampled_states, [each.domain for each in problems]))
        if model.leaves_consumption(x[:, None], z):
            return
    once_each(lambda problem: _check_feasible(problem, economy), problems)


def _sampled_states(domain: Domain) -> Floats:
    """Returns the states at which a problem is checked, from one end of the range to the other."""
    space = domain.space
    some = space.nodes[:: 1 + len(space.nodes) // _STATES_CHECKED]
    x = np.concatenate([[space.low], some, [space.high]])
    x[x == 0] = _NEAR_ZERO * space.high  # a formula such as q^2 / x may have only a limit there
    return x


def _check_feasible(problem: Problem, economy: Economy) -> None:
    """Raises as `check_feasible` does, for one period."""
    model, z, space = problem.model, problem.domain.shocks, problem.domain.space
    choice = model.feasible_choice(x := _sampled_states(problem.domain), z)
    if not model.structure.cash_on_hand:
        _check_utility_rises(model, x, z, choice)
    wrong = np.isnan(choice)
    if economy.traits.infinite and space.low < economy.least_viable > model.lowest_state(z):
        wrong[:, 0] |= ~wrong.any()
    if not wrong.any():
        return
    shock, point = np.argwhere(wrong)[0]
    end = "max" if point > len(x) / 2 else "min"
    key, cure = f"approximation.{end}", "Narrow the range, or tighten the model's lower bound"
    if economy.is_default(end):
        key, cure = "parameters", "Check the budget and the lower bound"
    state = x[point] * (abs(x[point]) > _SHOWN_AS_ZERO)
    raise SpecError(
        f"{key}: at {model.declaration.state} = {state:.6g} and shock {np.squeeze(z[shock])}, "
        "every choice leaves nothing to consume, now or later, or leaves utility undefined. "
        f"Every state in the range must be viable at every shock. {cure}."
    )


def _check_utility_rises(model: Model, x: Floats, z: Floats, choice: Floats) -> None:
    """Raises if utility falls in c, even where c is least, or is never defined."""
    at = model.period(x, choice, z)
    if np.any(at.marginal_utility > 0):
        return
    d, shock = model.declaration, z[len(z) // 2, 0]
    choices = {d.next_state: model.lower(x[-1], shock)} | dict.fromkeys(d.controls, np.nan)
    budget = model.value_of(d.consumption, x[-1], shock, choices)
    least = model.affordable(x, x + _OVERSHOOT * np.abs(at.consumption / at.consumption_next), z)
    if budget > 0 and not np.any(least.marginal_utility > 0):
        raise SpecError(
            f"parameters: at {d.state} = {x[-1]:.6g} and shock {np.squeeze(shock)}, consumption "
            f"can be {budget:.6g}, but utility there is not finite and rising in it. Check the "
            "sign of utility, and the units: z is a log."
        )


def check_controls(problem: Problem) -> None:
    """Raises unless utility has a single peak in the controls, at a sample of states."""
    if problem.model.declaration.controls:
        z = spread(problem.domain.shocks[:, 0], _PEAK_SHOCKS)
        check_single_peak(problem.model, spread(problem.nodes, _PEAK_STATES), z)


def check_memory(problem: Problem, method: Method, periods: int, is_global: bool) -> None:
    """Raises if the solve would need more memory than the machine has."""
    (m, n), shock, structure = problem.domain.shape, problem.shock, problem.model.structure
    q = m if isinstance(shock, Chain) else max(len(shock.weights), m)
    is_fast_egm = method.name == "egm" and structure.cash_on_hand and isinstance(shock, Chain)
    is_discrete = isinstance(problem.domain.space, Discrete)
    lean = is_discrete or is_global or is_fast_egm or method.name == "homogeneous"
    needed = m * n * (_BYTES + _BYTES_A_PERIOD * periods + (0 if lean else _BYTES_A_SHOCK * q))
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        available = _ASSUMED_MEMORY
    if needed > available:
        life = f" in each of {periods:,} periods" if periods > 1 else ""
        raise SpecError(
            f"approximation.nodes: {n:,} nodes and {m:,} shocks{life} need about "
            f"{needed / 2**30:,.0f} GiB by `{method.name}`, and this machine has "
            f"{available / 2**30:.0f}. Use fewer."
        )


def check_extras(spec: Spec, problem: Problem) -> Iterator[Notice]:
    """Yields a warning for each unused key of `[accuracy]`, and raises for a bad one.

    It checks `[simulation]` too. Both are used only after the solve, which is too late to refuse.
    """
    space, start, asked = problem.domain.space, spec.simulation.initial_state, spec.accuracy
    if start is not None and not (start > 0 if space.rays else space.low <= start <= space.high):
        raise SpecError(
            f"simulation.initial_state: {start:g} is outside the range [{space.low:.6g}, "
            f"{space.high:.6g}]. Change it, or the range."
        )
    if spec.model.horizon or asked.den_haan_marcet is False:
        keys, reason = ["instruments", "samples"], "a run without the test"
        if spec.model.horizon:
            keys, reason = ["path", "den_haan_marcet", *keys], "a finite horizon"
        yield from (ignored(f"accuracy.{key}", reason) for key in keys if getattr(asked, key))
    elif asked.instruments:
        from incomefluct.analysis.den_haan_marcet import instruments_of

        instruments_of(asked, problem.model)
