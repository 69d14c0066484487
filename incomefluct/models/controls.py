"""Chooses the controls h at one point (x, x', z), inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper

ZERO_BAND = 1e-12  # of the budget: a search for controls places c = 0 no more exactly than this


class Work(NamedTuple):
    """The point v = (x, x', h), what the model's functions say there, and room to solve for h."""

    v: Floats
    z: Floats
    p: Floats  # the parameters
    least: Floats  # of each entry of v
    most: Floats
    level: Floats  # c, F, ∂U/∂c, and the multiplier of c ≥ 0, which is NaN if that cannot bind
    gradient: Floats  # of the first three of those, in v
    hessian: Floats  # of F
    bound: Floats  # the lower bound, and its two derivatives in x
    matrix: Floats
    step: Floats
    origin: Floats


def workspace(parameters: Floats, limits: Floats, shocks: int, zero_consumption: bool) -> Work:
    """Returns the arrays that a kernel works in. `zero_consumption` says that c ≥ 0 can bind."""
    least, most = limits
    n, level = len(least), np.array([0.0, 0.0, 0.0, 0.0 if zero_consumption else np.nan])
    rest = map(np.zeros, ((3, n), (n, n), (3,), (n, n), (n,), (n,)))
    return Work(np.full(n, np.nan), np.zeros(shocks), parameters, least, most, level, *rest)


@helper
def returns(
    v: Floats, z: Floats, p: Floats, level: Floats, gradient: Floats, hessian: Floats
) -> None:
    """Generated for each model."""


@helper
def variable_count() -> int:
    """Generated for each model, so that loops over the controls can be unrolled."""
    return 2


@helper
def lower_bound(v: Floats, z: Floats, p: Floats, bound: Floats) -> None:
    """Generated for each model."""


@helper
def find_bound(w: Work) -> float:
    """The least x' at (x, z). Leaves it in `bound`, with its derivatives."""
    lower_bound(w.v, w.z, w.p, w.bound)
    if w.bound[0] < w.least[1]:
        w.bound[0], w.bound[1], w.bound[2] = w.least[1], 0.0, 0.0
    return w.bound[0]


@helper
def is_feasible(w: Work) -> bool:
    """Evaluates the model at w.v."""
    returns(w.v, w.z, w.p, w.level, w.gradient, w.hessian)
    total = w.level[1]
    for i in range(2, variable_count()):
        total += w.gradient[1, i]
    if variable_count() == 2:
        return w.level[0] > 0 and math.isfinite(total)
    return (w.level[0] > 0 or w.level[3] >= 0) and w.level[2] > 0 and math.isfinite(total)


@helper
def _budget_size(w: Work) -> float:
    """Returns what rounding in c is relative to. Where c may be zero, that is the states too."""
    return abs(w.level[0]) + abs(w.v[0]) + abs(w.v[1]) if w.level[3] >= 0 else w.level[0]


@helper
def is_cornered(w: Work, i: int) -> bool:
    gain = w.gradient[1, i]
    return (w.v[i] == w.least[i] and gain <= 0) or (w.v[i] == w.most[i] and gain >= 0)


@helper
def room(w: Work, i: int) -> float:
    """The scale on which F bends in control i."""
    return min(w.v[i] - w.least[i], w.most[i] - w.v[i], abs(w.v[i]))


@helper
def _find_feasible_controls(w: Work) -> bool:
    """Keeps the last point's controls if they will do, or tries ever more extreme ones.

    In every other attempt they move together, all for more consumption or all for less.
    """
    for i in range(2, variable_count()):
        if 0 < room(w, i) < 1e-12 * abs(w.v[i]):  # steps from so near a pole are lost in rounding
            w.v[i] = math.nan
    for attempt in range(120):
        if is_feasible(w):
            return True
        for i in range(2, variable_count()):
            together = attempt % 2
            turn = 2 * (attempt * 2 ** (0.5 if together else 0.5 / (i - 1)) % 1.0) - 1
            odds = math.exp((-turn if together and w.gradient[0, i] < 0 else turn) * attempt / 5)
            least, most = w.least[i], w.most[i]
            if least > -math.inf:
                w.v[i] = least + (odds if most == math.inf else (most - least) * odds / (1 + odds))
            else:
                w.v[i] = most - odds if most < math.inf else odds - 1 / odds
    return False


@helper
def solve_free(w: Work, tilt: float, pinned: int) -> None:
    """step <- -A⁻¹ step over the free controls, for A = F_hh - tilt F_h (log U_c)_h.

    A control whose bit is set in `pinned` keeps the step that it has.
    """
    A, b, n = w.matrix, w.step, variable_count()
    for i in range(2, n):
        cornered = is_cornered(w, i)
        b[i] = 0.0 if cornered else -b[i]
        for j in range(2, n):
            A[i, j] = w.hessian[i, j] - tilt * w.gradient[1, i] * (w.gradient[2, j] / w.level[2])
            if cornered or is_cornered(w, j) or pinned >> i & 1:
                A[i, j] = -1.0 if i == j else 0.0
    for i in range(2, n):  # Gauss–Jordan; a definite matrix needs no pivoting
        for row in range(2, n):
            if row != i:
                factor = A[row, i] / A[i, i]
                b[row] -= factor * b[i]
                for j in range(i, n):
                    A[row, j] -= factor * A[i, j]
    for i in range(2, n):
        b[i] /= A[i, i]


@helper
def _newton_step(w: Work) -> None:
    """On F_h / U_c = 0, which risk aversion does not bend.

    The first control to pass a limit is pinned there, and the others are solved for again.
    """
    pinned = 0
    for _ in range(2, variable_count()):
        for i in range(2, variable_count()):
            w.step[i] = w.step[i] if pinned >> i & 1 else w.gradient[1, i]
        solve_free(w, 1.0, pinned)
        if variable_count() == 3:  # one alone is simply cut short
            return
        first, soonest, reach = 0, 1.0, 0.0
        for i in range(2, variable_count()):
            gap = (w.most[i] if w.step[i] > 0 else w.least[i]) - w.v[i]
            if abs(gap) < soonest * abs(w.step[i]):
                first, soonest, reach = i, abs(gap / w.step[i]), gap
        if first == 0:
            return
        w.step[first], pinned = reach, pinned | 1 << first


@helper
def _choose_step(w: Work) -> bool:
    """True if it is the last."""
    _newton_step(w)
    last, ascent = True, 0.0
    for i in range(2, variable_count()):
        if not is_cornered(w, i):
            rounding = 1e-15 * abs(w.v[i])
            blocked = room(w, i) <= rounding and w.step[i] * w.gradient[1, i] <= 0
            small = abs(w.step[i]) <= 3e-7 * room(w, i) + rounding and not blocked
            balanced = abs(w.gradient[1, i]) <= 1e-14 * abs(w.level[2] * w.gradient[0, i])
            limit = w.least[i] if w.gradient[1, i] < 0 else w.most[i]
            if 0 < (limit - w.v[i]) * w.gradient[1, i] <= 1e-24 * _budget_size(w) * w.level[2]:
                w.step[i], balanced = limit - w.v[i], True  # F is flat there, so steps only near it
            last = last and (balanced or (small and w.hessian[i, i] > -math.inf))
            ascent += w.step[i] * w.gradient[1, i]
    if not last and not 0 < ascent < math.inf:  # F is not concave here, so just go uphill
        for i in range(2, variable_count()):
            span = min(w.most[i] - w.least[i], 1 + abs(w.v[i]))
            w.step[i] = math.copysign(span, w.gradient[1, i])
    return last


@helper
def _is_tiny(w: Work) -> bool:
    """Whether the step's effects are linear, to rounding."""
    tiny = True
    for i in range(2, variable_count()):
        step = abs(w.step[i])
        if step:
            near = step <= 1e-8 * room(w, i) and step * abs(w.gradient[2, i]) <= 2e-8 * w.level[2]
            tiny = tiny and near and math.isfinite(w.hessian[0, i] + w.hessian[1, i])
    return tiny


@helper
def _slide(w: Work) -> None:
    """Takes a tiny step without evaluating the model again."""
    for i in range(2, variable_count()):
        step = w.step[i]
        if step:
            w.v[i] += step
            for row in range(3):
                w.level[row] += step * w.gradient[row, i]
            for j in range(variable_count()):
                w.gradient[1, j] += step * w.hessian[j, i]


@helper
def _overshot(w: Work) -> bool:
    """Whether the step ran a control into a limit that it would rather leave."""
    found = False
    for i in range(2, variable_count()):
        at_limit = w.v[i] == w.least[i] or w.v[i] == w.most[i]
        found = found or (at_limit and w.v[i] != w.origin[i] and not is_cornered(w, i))
    return found


@helper
def maximize(w: Work) -> bool:
    """Projected Newton steps on the controls, halved until F does not fall."""
    if not _find_feasible_controls(w):
        return False
    for _ in range(200):
        last = _choose_step(w)
        if last and _is_tiny(w):
            _slide(w)
            return True
        floor = w.level[1] - 1e-12 * (abs(w.level[1]) + _budget_size(w) * w.level[2])
        for i in range(2, variable_count()):
            w.origin[i] = w.v[i]
        share = 1.0
        while True:
            for i in range(2, variable_count()):
                w.v[i] = min(max(w.origin[i] + share * w.step[i], w.least[i]), w.most[i])
            if is_feasible(w) and (last or (w.level[1] >= floor and not _overshot(w))):
                break
            share /= 2
            if share < 1e-30:
                return False
        if last:
            return True
    return False


@helper
def best_controls(w: Work) -> bool:
    """Returns whether some controls leave c ≥ 0, and leaves the model evaluated at the best.

    Where c ≥ 0 can bind, the controls maximize F + multiplier · c with c free to be negative. The
    multiplier is 0 if that leaves c ≥ 0. Otherwise it is raised until c = 0, by false position.
    """
    if w.level[3] > 0:
        w.level[3] = 0.0
    low, high, c_low, c_high, side = 0.0, math.inf, -math.inf, math.inf, 0
    for _ in range(100):
        if not maximize(w):
            break
        c, multiplier = w.level[0], w.level[3]
        if c > 0 and not multiplier > 0:
            return True
        if abs(c) <= ZERO_BAND * _budget_size(w) or high - low <= 1e-14 * low:
            w.level[0] = 0.0
            return True
        if c > 0:
            high, c_high, c_low, side = multiplier, c, c_low / 2 if side > 0 else c_low, 1
        elif high == math.inf and c - c_low <= 1e-9 * abs(c):  # the controls can add no more to c
            break
        else:
            low, c_low, c_high, side = multiplier, c, c_high / 2 if side < 0 else c_high, -1
        w.level[3] = (
            4 * w.level[2] if high == math.inf else low + (high - low) * c_low / (c_low - c_high)
        )
    return False


@helper
def choose_controls(w: Work) -> bool:
    """Leaves the model evaluated at the best controls for (x, x', z). False if there are none."""
    found = is_feasible(w) if variable_count() == 2 else best_controls(w)
    return found or w.level[0] == 0


@helper
def respond(w: Work, b: int) -> None:
    """Leaves in `step` the controls' response to entry b of (x, x')."""
    for i in range(2, variable_count()):
        w.step[i] = w.hessian[i, b]
    solve_free(w, 0.0, 0)


@helper
def reduced_curvature(w: Work, a: int, b: int) -> float:
    """∂²R in entries a and b of (x, x'), once the controls `respond` to b."""
    total = w.hessian[a, b]
    for i in range(2, variable_count()):
        if w.step[i] != 0:
            total += w.hessian[a, i] * w.step[i]
    return total
