"""Chooses the controls h at one point (x, x', z), inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper
from incomefluct.models.layout import FIRST_CONTROL, MULTIPLIER, U_C, X_NEXT, C, F, X

ZERO_BAND = 1e-12  # of the budget: a search for controls places c = 0 no more exactly than this

# The searches give up after this many starting points, Newton steps, and trial multipliers.
_MAX_STARTS, _MAX_NEWTON_STEPS, _MAX_MULTIPLIERS = 120, 200, 100
_MIN_DAMPING = 1e-30  # the line search fails if even this share of a Newton step will not do
# Relative errors that rounding explains: in a number, in a difference of two, and in F or a search.
_ROUNDING, _CANCELLATION, _NOISE = 1e-15, 1e-14, 1e-12
# Of a control's scale: a step that leaves an error of about its square, so that it is the last, and
# one whose square is lost in rounding, so that its effects are linear.
_LAST_STEP, _LINEAR_STEP = 3e-7, 1e-8
# Gains that count as none: in F from moving a control to its limit, relative to the value of the
# budget, and in c from raising the multiplier, relative to c.
_NO_GAIN_IN_F, _NO_GAIN_IN_C = 1e-24, 1e-9


class Work(NamedTuple):
    """The point v = (x, x', h), the model's functions there, and storage to solve for h.

    `layout.py` names the places in `v`, `level` and `gradient`.
    """

    v: Floats
    z: Floats  # the shocks
    p: Floats  # the parameters
    least: Floats  # of each entry of v
    most: Floats
    level: Floats  # c, F, ∂U/∂c, and the multiplier of c ≥ 0, which is NaN if that cannot bind
    gradient: Floats  # of the first three of those, in v
    hessian: Floats  # of F
    bound: Floats  # the lower bound, and its two derivatives in x
    matrix: Floats  # of Newton's method
    step: Floats  # in the controls
    origin: Floats  # the controls before the step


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
    """Fills `level`, `gradient` and `hessian` at (v, z). Each model generates its own body."""


@helper
def variable_count() -> int:
    """Returns the length of v. Each model generates its own body, so that loops are unrolled."""
    return FIRST_CONTROL


@helper
def lower_bound(v: Floats, z: Floats, p: Floats, bound: Floats) -> None:
    """Fills `bound` with the bound on x' and two derivatives. Each model generates its own."""


@helper
def find_bound(w: Work) -> float:
    """Returns the least x' at (x, z), and leaves it in `w.bound` with its derivatives in x."""
    lower_bound(w.v, w.z, w.p, w.bound)
    if w.bound[0] < w.least[X_NEXT]:
        w.bound[0], w.bound[1], w.bound[2] = w.least[X_NEXT], 0.0, 0.0
    return w.bound[0]


@helper
def is_feasible(w: Work) -> bool:
    """Returns whether the point `w.v` is feasible, and leaves the model evaluated there."""
    returns(w.v, w.z, w.p, w.level, w.gradient, w.hessian)
    total = w.level[F]
    for i in range(FIRST_CONTROL, variable_count()):
        total += w.gradient[F, i]
    if variable_count() == FIRST_CONTROL:
        return w.level[C] > 0 and math.isfinite(total)
    c_allowed = w.level[C] > 0 or w.level[MULTIPLIER] >= 0
    return c_allowed and w.level[U_C] > 0 and math.isfinite(total)


@helper
def _budget_size(w: Work) -> float:
    """Returns what rounding in c is relative to. Where c may be zero, that is the states too."""
    c = w.level[C]
    return abs(c) + abs(w.v[X]) + abs(w.v[X_NEXT]) if w.level[MULTIPLIER] >= 0 else c


@helper
def is_cornered(w: Work, i: int) -> bool:
    """Returns whether control i is at a corner: at a limit, with no gain from leaving it."""
    gain = w.gradient[F, i]
    return (w.v[i] == w.least[i] and gain <= 0) or (w.v[i] == w.most[i] and gain >= 0)


@helper
def control_scale(w: Work, i: int) -> float:
    """Returns the scale on which F bends in control i: its distance from a limit or from zero."""
    return min(w.v[i] - w.least[i], w.most[i] - w.v[i], abs(w.v[i]))


@helper
def _find_feasible_controls(w: Work) -> bool:
    """Returns whether feasible controls were found, from which Newton's method can start.

    It keeps the last point's controls if they will do, or tries ever more extreme ones. In every
    other attempt they move together, all for more consumption or all for less.
    """
    for i in range(FIRST_CONTROL, variable_count()):
        if 0 < control_scale(w, i) < _NOISE * abs(w.v[i]):  # so near a pole, steps round to zero
            w.v[i] = math.nan
    for attempt in range(_MAX_STARTS):
        if is_feasible(w):
            return True
        for i in range(FIRST_CONTROL, variable_count()):
            together = attempt % 2
            # Multiples of an irrational number spread evenly over (-1, 1).
            turn = 2 * (attempt * 2 ** (0.5 if together else 0.5 / (i - 1)) % 1.0) - 1
            odds = math.exp((-turn if together and w.gradient[C, i] < 0 else turn) * attempt / 5)
            least, most = w.least[i], w.most[i]
            if least > -math.inf:
                w.v[i] = least + (odds if most == math.inf else (most - least) * odds / (1 + odds))
            else:
                w.v[i] = most - odds if most < math.inf else odds - 1 / odds
    return False


@helper
def solve_free(w: Work, scaled: float, pinned: int) -> None:
    """Replaces `w.step` by -A⁻¹ step over the controls that are not at a corner.

    Here A = F_hh - scaled · F_h (log U_c)_h, so `scaled` is 1 for the conditions F_h / U_c = 0, and
    0 for F_h = 0. A control whose bit is set in `pinned` keeps the step that it has.
    """
    A, b, n = w.matrix, w.step, variable_count()
    for i in range(FIRST_CONTROL, n):
        cornered = is_cornered(w, i)
        b[i] = 0.0 if cornered else -b[i]
        for j in range(FIRST_CONTROL, n):
            log_slope = w.gradient[U_C, j] / w.level[U_C]
            A[i, j] = w.hessian[i, j] - scaled * w.gradient[F, i] * log_slope
            if cornered or is_cornered(w, j) or pinned >> i & 1:
                A[i, j] = -1.0 if i == j else 0.0
    for i in range(FIRST_CONTROL, n):  # Gauss–Jordan; a definite matrix needs no pivoting
        for row in range(FIRST_CONTROL, n):
            if row != i:
                factor = A[row, i] / A[i, i]
                b[row] -= factor * b[i]
                for j in range(i, n):
                    A[row, j] -= factor * A[i, j]
    for i in range(FIRST_CONTROL, n):
        b[i] /= A[i, i]


@helper
def _newton_step(w: Work) -> None:
    """Leaves in `w.step` Newton's step on F_h / U_c = 0, which risk aversion does not bend.

    The first control to pass a limit is pinned there, and the others are solved for again.
    """
    pinned = 0
    for _ in range(FIRST_CONTROL, variable_count()):
        for i in range(FIRST_CONTROL, variable_count()):
            w.step[i] = w.step[i] if pinned >> i & 1 else w.gradient[F, i]
        solve_free(w, 1.0, pinned)
        if variable_count() == FIRST_CONTROL + 1:  # a single control is simply cut short
            return
        first, least_share, to_limit = 0, 1.0, 0.0
        for i in range(FIRST_CONTROL, variable_count()):
            gap = (w.most[i] if w.step[i] > 0 else w.least[i]) - w.v[i]
            if abs(gap) < least_share * abs(w.step[i]):
                first, least_share, to_limit = i, abs(gap / w.step[i]), gap
        if first == 0:
            return
        w.step[first], pinned = to_limit, pinned | 1 << first


@helper
def _choose_step(w: Work) -> bool:
    """Leaves the next step in `w.step`, and returns whether it is small enough to be the last."""
    _newton_step(w)
    last, ascent = True, 0.0
    for i in range(FIRST_CONTROL, variable_count()):
        if not is_cornered(w, i):
            rounding = _ROUNDING * abs(w.v[i])
            blocked = control_scale(w, i) <= rounding and w.step[i] * w.gradient[F, i] <= 0
            small = abs(w.step[i]) <= _LAST_STEP * control_scale(w, i) + rounding and not blocked
            balanced = abs(w.gradient[F, i]) <= _CANCELLATION * abs(w.level[U_C] * w.gradient[C, i])
            limit = w.least[i] if w.gradient[F, i] < 0 else w.most[i]
            gain = (limit - w.v[i]) * w.gradient[F, i]
            if 0 < gain <= _NO_GAIN_IN_F * _budget_size(w) * w.level[U_C]:
                w.step[i], balanced = limit - w.v[i], True  # F is flat there, so steps only near it
            last = last and (balanced or (small and w.hessian[i, i] > -math.inf))
            ascent += w.step[i] * w.gradient[F, i]
    if not last and not 0 < ascent < math.inf:  # F is not concave here, so just go uphill
        for i in range(FIRST_CONTROL, variable_count()):
            span = min(w.most[i] - w.least[i], 1 + abs(w.v[i]))
            w.step[i] = math.copysign(span, w.gradient[F, i])
    return last


@helper
def _is_tiny(w: Work) -> bool:
    """Returns whether the step is so small that its effects are linear, to rounding."""
    tiny = True
    for i in range(FIRST_CONTROL, variable_count()):
        step = abs(w.step[i])
        if step:
            tiny = tiny and step <= _LINEAR_STEP * control_scale(w, i)
            tiny = tiny and step * abs(w.gradient[U_C, i]) <= 2 * _LINEAR_STEP * w.level[U_C]
            tiny = tiny and math.isfinite(w.hessian[X, i] + w.hessian[X_NEXT, i])
    return tiny


@helper
def _take_linear_step(w: Work) -> None:
    """Takes a tiny step, and updates the results to first order without evaluating the model."""
    for i in range(FIRST_CONTROL, variable_count()):
        step = w.step[i]
        if step:
            w.v[i] += step
            for row in range(U_C + 1):
                w.level[row] += step * w.gradient[row, i]
            for j in range(variable_count()):
                w.gradient[F, j] += step * w.hessian[j, i]


@helper
def _overshot(w: Work) -> bool:
    """Returns whether the step ran a control into a limit from which F rises inwards."""
    found = False
    for i in range(FIRST_CONTROL, variable_count()):
        at_limit = w.v[i] == w.least[i] or w.v[i] == w.most[i]
        found = found or (at_limit and w.v[i] != w.origin[i] and not is_cornered(w, i))
    return found


@helper
def maximize(w: Work) -> bool:
    """Maximizes F over the controls, and returns whether that succeeded.

    It takes projected Newton steps, each halved until F does not fall.
    """
    if not _find_feasible_controls(w):
        return False
    for _ in range(_MAX_NEWTON_STEPS):
        last = _choose_step(w)
        if last and _is_tiny(w):
            _take_linear_step(w)
            return True
        floor = w.level[F] - _NOISE * (abs(w.level[F]) + _budget_size(w) * w.level[U_C])
        for i in range(FIRST_CONTROL, variable_count()):
            w.origin[i] = w.v[i]
        share = 1.0
        while True:
            for i in range(FIRST_CONTROL, variable_count()):
                w.v[i] = min(max(w.origin[i] + share * w.step[i], w.least[i]), w.most[i])
            if is_feasible(w) and (last or (w.level[F] >= floor and not _overshot(w))):
                break
            share /= 2
            if share < _MIN_DAMPING:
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
    if w.level[MULTIPLIER] > 0:
        w.level[MULTIPLIER] = 0.0
    low, high, c_low, c_high, side = 0.0, math.inf, -math.inf, math.inf, 0
    for _ in range(_MAX_MULTIPLIERS):
        if not maximize(w):
            break
        c, multiplier = w.level[C], w.level[MULTIPLIER]
        if c > 0 and not multiplier > 0:
            return True
        if abs(c) <= ZERO_BAND * _budget_size(w) or high - low <= _CANCELLATION * low:
            w.level[C] = 0.0
            return True
        if c > 0:
            high, c_high, c_low, side = multiplier, c, c_low / 2 if side > 0 else c_low, 1
        elif high == math.inf and c - c_low <= _NO_GAIN_IN_C * abs(c):  # c can rise no further
            break
        else:
            low, c_low, c_high, side = multiplier, c, c_high / 2 if side < 0 else c_high, -1
        false_position = low + (high - low) * c_low / (c_low - c_high)
        w.level[MULTIPLIER] = 4 * w.level[U_C] if high == math.inf else false_position
    return False


@helper
def choose_controls(w: Work) -> bool:
    """Returns whether (x, x', z) is feasible, with the model evaluated at the best controls."""
    found = is_feasible(w) if variable_count() == FIRST_CONTROL else best_controls(w)
    return found or w.level[C] == 0


@helper
def respond(w: Work, b: int) -> None:
    """Leaves in `w.step` the derivatives of the best controls in b, which is X or X_NEXT."""
    for i in range(FIRST_CONTROL, variable_count()):
        w.step[i] = w.hessian[i, b]
    solve_free(w, 0.0, 0)


@helper
def reduced_curvature(w: Work, a: int, b: int) -> float:
    """Returns ∂²R in entries a and b of (x, x'). `respond(w, b)` must be called first."""
    total = w.hessian[a, b]
    for i in range(FIRST_CONTROL, variable_count()):
        if w.step[i] != 0:
            total += w.hessian[a, i] * w.step[i]
    return total


@helper
def consumption_slope(w: Work, b: int) -> float:
    """Returns the derivative of c in entry b of (x, x'). `respond(w, b)` must be called first."""
    total = w.gradient[C, b]
    for i in range(FIRST_CONTROL, variable_count()):
        if not is_cornered(w, i):
            total += w.gradient[C, i] * w.step[i]
    return total
