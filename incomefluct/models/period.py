"""The problem within a period, solved point by point in a kernel.

Choosing the controls h leaves the reduced return R(x, x', z) = max over h of F(x, x', h, z).
Solvers see a model only through R and its derivatives, so none of them deals with controls.
"""

import math
from typing import NamedTuple

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.models.controls import (
    Work,
    choose_controls,
    control_scale,
    find_bound,
    is_cornered,
    reduced_curvature,
    respond,
    variable_count,
)
from incomefluct.models.layout import FIRST_CONTROL, U_C, X_NEXT, C, F, X

_CURVATURE_ROUNDING = 1e-10  # of a second derivative of R, relative to marginal cost / consumption


class Period(NamedTuple):
    """What follows from choosing x' at (x, z).

    Where the choice is not feasible, all but the next state and the lower bound are NaN. A suffix
    `_x` marks a derivative in x, and `_next` one in x'.
    """

    next_state: Floats
    lower: Floats  # the bound on x'
    lower_x: Floats
    lower_xx: Floats
    consumption: Floats
    utility: Floats  # R, up to a constant
    marginal_cost: Floats  # of saving: -∂R/∂x'
    marginal_value: Floats  # of the state: ∂R/∂x
    marginal_cost_x: Floats
    marginal_cost_next: Floats
    marginal_value_x: Floats
    consumption_next: Floats  # dc/dx', with the controls responding
    risk_aversion: Floats  # minus the elasticity of `marginal_cost` in c, with the controls held
    marginal_utility: Floats
    static_error: Floats  # the largest |h ∂F/∂h| / (c ∂U/∂c) of a control that is free to move
    controls: Floats  # (controls, ...)

    @property
    def curvature_rounding(self) -> Floats:
        """Returns the size below which a second derivative of R is zero but for rounding."""
        return _CURVATURE_ROUNDING * abs(self.marginal_cost) / self.consumption


FIELDS = len(Period._fields) - 1  # the rows of a kernel's output that come before the controls


@helper
def _guess_controls(w: Work, out: Floats, point: int, width: int) -> None:
    """Extrapolates the last point's controls by their change one row of the table earlier.

    A guess that moves a control by much of its scale is not taken.
    """
    for i in range(FIRST_CONTROL, variable_count() if point > width else 0):
        known = out[FIELDS + i - FIRST_CONTROL]
        guess = known[point - 1] + known[point - width] - known[point - width - 1]
        if abs(guess - w.v[i]) < control_scale(w, i) / 4:
            w.v[i] = guess


@kernel
def solve_period(points: Floats, width: int, bounded: int, w: Work, out: Floats) -> float:
    """Fills the rows of `out` as in `Period`. If `bounded`, x' is first raised to its bound.

    Each of `points` is x, x', the shocks, and perhaps controls to start from. They come from a
    table with rows of `width`.
    """
    for point in range(len(points)):
        w.v[X], w.v[X_NEXT] = points[point, 0], points[point, 1]
        for i in range(len(w.z)):
            w.z[i] = points[point, FIRST_CONTROL + i]
        _guess_controls(w, out, point, width)
        for i in range(FIRST_CONTROL + len(w.z), points.shape[1]):
            w.v[i - len(w.z)] = points[point, i]
        find_bound(w)
        if bounded and w.v[X_NEXT] < w.bound[0]:
            w.v[X_NEXT] = w.bound[0]
        feasible = choose_controls(w)
        c, marginal_cost = w.level[C], -w.gradient[F, X_NEXT]
        respond(w, X)
        R_xx = reduced_curvature(w, X, X)
        respond(w, X_NEXT)
        second_order = -reduced_curvature(w, X, X_NEXT), -reduced_curvature(w, X_NEXT, X_NEXT), R_xx
        c_next, static = w.gradient[C, X_NEXT], 0.0
        for i in range(FIRST_CONTROL, variable_count()):
            out[FIELDS + i - FIRST_CONTROL, point] = w.v[i] if feasible else math.nan
            if not is_cornered(w, i):
                c_next += w.gradient[C, i] * w.step[i]
                static = max(static, abs(w.v[i] * w.gradient[F, i]) / (c * w.level[U_C]))
        always_defined = w.v[X_NEXT], w.bound[0], w.bound[1], w.bound[2]
        first_order = c, w.level[F], marginal_cost, w.gradient[F, X]
        rest = c_next, c * w.gradient[U_C, X_NEXT] / marginal_cost, w.level[U_C], static
        for row, value in enumerate(always_defined + first_order + second_order + rest):
            out[row, point] = value if feasible or row < len(always_defined) else math.nan
    return 0.0
