"""The problem within a period, solved point by point in a kernel.

Choosing the controls h leaves the reduced return R(x, x', z) = max over h of F(x, x', h, z).
Solvers see a model only through R and its derivatives, so none of them deals with controls.
"""

import math
from typing import NamedTuple

from incomefluct.arrays import Bools, Floats
from incomefluct.jit import kernel
from incomefluct.models.controls import (
    ZERO_BAND,
    Work,
    choose_controls,
    find_bound,
    is_cornered,
    variable_count,
)
from incomefluct.models.layout import FIRST_CONTROL, U_C, X_NEXT, C, F, X
from incomefluct.models.prediction import differentiate, forget, predict_controls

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
    consumption_x: Floats  # dc/dx, with the controls responding
    consumption_next: Floats  # dc/dx', likewise
    risk_aversion: Floats  # minus the elasticity of `marginal_cost` in c, with the controls held
    marginal_utility: Floats
    static_error: Floats  # the largest |h ∂F/∂h| / (c ∂U/∂c) of a control that is free to move
    controls: Floats  # (controls, ...)

    @property
    def curvature_rounding(self) -> Floats:
        """Returns the size below which a second derivative of R is zero but for rounding."""
        return _CURVATURE_ROUNDING * abs(self.marginal_cost) / self.consumption

    def is_at_zero_consumption(self, x: Floats) -> Bools:
        """Returns where c is zero at the states x, but for the rounding of a search for that."""
        return self.consumption <= ZERO_BAND * (abs(x) + abs(self.next_state))


FIELDS = len(Period._fields) - 1  # the rows of a kernel's output that come before the controls


@kernel
def solve_period(
    points: Floats, first: int, known: Floats, bounded: int, w: Work, out: Floats
) -> float:
    """Fills the rows of `out` as in `Period`, for the `points` from `first` on.

    Each point is x, x', the shocks, and perhaps controls to start from. Otherwise the controls are
    predicted from the point that came `len(known)` earlier. If `bounded`, x' is first raised to its
    bound.
    """
    slot = 0
    for point in range(first, len(points)):
        w.v[X], w.v[X_NEXT] = points[point, 0], points[point, 1]
        for i in range(len(w.z)):
            w.z[i] = points[point, FIRST_CONTROL + i]
        find_bound(w)
        if bounded and w.v[X_NEXT] < w.bound[0]:
            w.v[X_NEXT] = w.bound[0]
        predict_controls(w, known[slot])
        for i in range(FIRST_CONTROL + len(w.z), points.shape[1]):
            w.v[i - len(w.z)] = points[point, i]
        feasible = choose_controls(w)
        R_xx, R_xn, R_nn, c_x, c_next = differentiate(w, known[slot])
        if not feasible:
            forget(known[slot])
        c, marginal_cost, static = w.level[C], -w.gradient[F, X_NEXT], 0.0
        for i in range(FIRST_CONTROL, variable_count()):
            out[FIELDS + i - FIRST_CONTROL, point] = w.v[i] if feasible else math.nan
            if not is_cornered(w, i):
                static = max(static, abs(w.v[i] * w.gradient[F, i]) / (c * w.level[U_C]))
        always_defined = w.v[X_NEXT], w.bound[0], w.bound[1], w.bound[2]
        first_order = c, w.level[F], marginal_cost, w.gradient[F, X]
        second_order = -R_xn, -R_nn, R_xx, c_x, c_next
        rest = c * w.gradient[U_C, X_NEXT] / marginal_cost, w.level[U_C], static
        for row, value in enumerate(always_defined + first_order + second_order + rest):
            out[row, point] = value if feasible or row < len(always_defined) else math.nan
        slot = slot + 1 if slot + 1 < len(known) else 0
    return 0.0
