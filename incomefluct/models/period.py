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
    find_bound,
    is_cornered,
    reduced_curvature,
    respond,
    room,
    variable_count,
)


class Period(NamedTuple):
    """What follows from choosing x' at (x, z). NaN where the choice is not feasible."""

    next_state: Floats
    consumption: Floats
    utility: Floats  # R, up to a constant
    marginal_cost: Floats  # of saving: -∂R/∂x'
    marginal_value: Floats  # of the state: ∂R/∂x
    marginal_cost_x: Floats
    marginal_cost_next: Floats
    marginal_value_x: Floats
    consumption_next: Floats  # dc/dx', with the controls responding
    risk_aversion: Floats  # minus the elasticity of `cost` in c, with the controls held
    marginal_utility: Floats
    lower: Floats
    lower_x: Floats
    lower_xx: Floats
    static_error: Floats  # the largest |h ∂F/∂h| / (c ∂U/∂c) of a control that is free to move
    controls: Floats  # (controls, ...)

    @property
    def negligible(self) -> Floats:
        """A second derivative of R that is smaller than this is zero, but for rounding."""
        return 1e-10 * abs(self.marginal_cost) / self.consumption


FIELDS = len(Period._fields) - 1


@helper
def _guess_controls(w: Work, out: Floats, point: int, width: int) -> None:
    """From the last point's, they move as they did a row of the table earlier."""
    for i in range(2, variable_count() if point > width else 0):
        known = out[FIELDS + i - 2]
        guess = known[point - 1] + known[point - width] - known[point - width - 1]
        if abs(guess - w.v[i]) < room(w, i) / 4:
            w.v[i] = guess


@kernel
def solve_period(points: Floats, width: int, bounded: int, w: Work, out: Floats) -> float:
    """Fills the rows of `out` as in `Period`. If `bounded`, x' is first raised to its bound.

    Each of `points` is x, x', the shocks, and perhaps controls to start from. They come from a
    table with rows of `width`.
    """
    for point in range(len(points)):
        w.v[0], w.v[1] = points[point, 0], points[point, 1]
        for i in range(len(w.z)):
            w.z[i] = points[point, 2 + i]
        _guess_controls(w, out, point, width)
        for i in range(2 + len(w.z), points.shape[1]):
            w.v[i - len(w.z)] = points[point, i]
        find_bound(w)
        if bounded and w.v[1] < w.bound[0]:
            w.v[1] = w.bound[0]
        feasible = choose_controls(w)
        c, marginal_cost = w.level[0], -w.gradient[1, 1]
        respond(w, 0)
        marginal_value_x = reduced_curvature(w, 0, 0)
        respond(w, 1)
        marginal_cost_x, marginal_cost_next = (
            -reduced_curvature(w, 0, 1),
            -reduced_curvature(w, 1, 1),
        )
        c_next, static = w.gradient[0, 1], 0.0
        for i in range(2, variable_count()):
            out[FIELDS + i - 2, point] = w.v[i] if feasible else math.nan
            if not is_cornered(w, i):
                c_next += w.gradient[0, i] * w.step[i]
                static = max(static, abs(w.v[i] * w.gradient[1, i]) / (c * w.level[2]))
        first = (
            c,
            w.level[1],
            marginal_cost,
            w.gradient[1, 0],
            marginal_cost_x,
            marginal_cost_next,
            marginal_value_x,
            c_next,
        )
        rest = (
            c * w.gradient[2, 1] / marginal_cost,
            w.level[2],
            w.bound[0],
            w.bound[1],
            w.bound[2],
            static,
        )
        out[0, point] = w.v[1]
        for row, value in enumerate(first + rest):
            out[row + 1, point] = value if feasible or 10 <= row < 13 else math.nan
    return 0.0
