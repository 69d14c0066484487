"""Predicts the best controls at a point from those at a nearby one, so that few steps find them."""

import math

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper
from incomefluct.models.controls import (
    Work,
    consumption_slope,
    control_scale,
    reduced_curvature,
    respond,
    variable_count,
)
from incomefluct.models.layout import FIRST_CONTROL, X_NEXT, X

# The rows of what is known at a point: v = (x, x', h), the slopes of h in x and in x', and the
# curvature of h along the way that led there.
POINT, _BY_X, _BY_NEXT, _BEND = range(4)


def nothing_known(shape: tuple[int, ...], w: Work) -> Floats:
    """Returns storage for what is known at so many points."""
    return np.full((*shape, _BEND + 1, len(w.v)), np.nan)


@helper
def forget(known: Floats) -> None:
    """Marks the controls as not known, as at a point that has no feasible ones."""
    for i in range(FIRST_CONTROL, variable_count()):
        known[POINT, i] = math.nan


@helper
def predict_controls(w: Work, known: Floats) -> None:
    """Sets the controls in `w.v` to their Taylor expansion around the known point, if there is one.

    An expansion that moves a control by much of its scale is not trusted.
    """
    dx, dx_next = w.v[X] - known[POINT, X], w.v[X_NEXT] - known[POINT, X_NEXT]
    for i in range(FIRST_CONTROL, variable_count()):
        if not math.isnan(known[POINT, i]):
            w.v[i] = known[POINT, i]
            linear = known[_BY_X, i] * dx + known[_BY_NEXT, i] * dx_next
            move = linear + known[_BEND, i] * (dx * dx + dx_next * dx_next)
            w.v[i] += move if abs(move) < control_scale(w, i) / 2 else 0.0


@helper
def differentiate(w: Work, known: Floats) -> tuple[float, float, float, float, float]:
    """Returns R_xx, R_xx', R_x'x', c_x and c_x' with the controls responding, once those are best.

    It also makes this point the `known` one.
    """
    dx, dx_next = w.v[X] - known[POINT, X], w.v[X_NEXT] - known[POINT, X_NEXT]
    for i in range(FIRST_CONTROL, variable_count()):
        miss = w.v[i] - (known[POINT, i] + known[_BY_X, i] * dx + known[_BY_NEXT, i] * dx_next)
        bend = miss / (dx * dx + dx_next * dx_next)
        known[_BEND, i] = bend if abs(miss) < abs(w.v[i] - known[POINT, i]) else 0.0
    respond(w, X)
    R_xx, c_x = reduced_curvature(w, X, X), consumption_slope(w, X)
    for i in range(variable_count()):
        known[POINT, i], known[_BY_X, i] = w.v[i], w.step[i]
    respond(w, X_NEXT)
    for i in range(variable_count()):
        known[_BY_NEXT, i] = w.step[i]
    R_xn, R_nn = reduced_curvature(w, X, X_NEXT), reduced_curvature(w, X_NEXT, X_NEXT)
    return R_xx, R_xn, R_nn, c_x, consumption_slope(w, X_NEXT)
