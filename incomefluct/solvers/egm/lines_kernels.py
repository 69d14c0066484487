"""The endogenous grid step of `general.py` as one kernel, for a chain and straight lines.

The unknown is y[i, j], the choice desired at node x[i] and shock j. The bound must be fixed.

1. Tomorrow's y gives the marginal value V_x = ∂R/∂x at each node, and W_x = β P V_x.
2. For each choice x' = x[i], Newton's method finds the state x̂ at which -∂R/∂x' = W_x.
3. Today's y is interpolated between the points (x̂, x').
4. Where y is below the bound, it is set so that its marginal cost is W_x at the bound.

Each point starts from its own last solution, or its neighbour's, to first order. So the state and
the controls are found together, in about as many evaluations as their closed forms would take.
"""

import math
from typing import NamedTuple

from incomefluct.approximation.curves import locate
from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel, not_inlined
from incomefluct.models.controls import Work, choose_controls, find_bound
from incomefluct.models.layout import U_C, X_NEXT, C, F, X
from incomefluct.models.prediction import POINT, differentiate, predict_controls
from incomefluct.numerics.sweeps import LinearSystem
from incomefluct.numerics.vectors import row_product

# What is kept of the model at a point. The marginal cost of saving is a power of consumption, with
# exponent -KAPPA; UNIT is the relative change in consumption for each unit of x'.
COST, COST_X, COST_NEXT, KAPPA, VALUE, UNIT = range(6)
MARGINS = UNIT + 1

_ROOT_STEPS, _RETREATS = 40, 40  # at most: Newton's steps, and halvings of one that is not feasible
_LINEAR_GAP = 1e-3  # below this relative gap in marginal cost, its power is a short series


class Points(NamedTuple):
    """What is known of the model at the point that belongs to each node and shock."""

    known: Floats  # (nodes, shocks, ...), as in `prediction.py`
    margins: Floats  # (nodes, shocks, MARGINS)


class Side(NamedTuple):
    """One period's model, nodes and shocks, with the points at which the step evaluates it."""

    w: Work
    x: Floats
    z: Floats  # (shocks, s)
    points: Points


@helper
@not_inlined
def _evaluate(w: Work, x: float, x_next: float, known: Floats, margins: Floats) -> bool:
    """Returns whether the choice leaves something to consume, and if so updates the point."""
    w.v[X], w.v[X_NEXT] = x, x_next
    predict_controls(w, known)
    if not (choose_controls(w) and w.level[C] > 0):
        return False
    _, R_xn, R_nn, _, c_next = differentiate(w, known)
    c, cost = w.level[C], -w.gradient[F, X_NEXT]
    margins[COST], margins[COST_X], margins[COST_NEXT] = cost, -R_xn, -R_nn
    margins[KAPPA] = c * w.gradient[U_C, X_NEXT] / cost
    margins[VALUE], margins[UNIT] = w.gradient[F, X], c_next / c
    return True


@helper
def _start(side: Side, i: int, j: int) -> None:
    """Sets the shock, and lets a point of which nothing is known start from its neighbour."""
    known, margins = side.points
    for k in range(len(side.w.z)):
        side.w.z[k] = side.z[j, k]
    if i and math.isnan(known[i, j, POINT, X]):
        for a in range(known.shape[2]):
            for b in range(known.shape[3]):
                known[i, j, a, b] = known[i - 1, j, a, b]
        for a in range(MARGINS):
            margins[i, j, a] = margins[i - 1, j, a]


@helper
def _bound(side: Side, i: int) -> float:
    """Returns the lower bound at node i, and the shock that `_start` set."""
    side.w.v[X] = side.x[i]
    return find_bound(side.w)


@helper
def _cost_gap(margins: Floats, W_x: float) -> float:
    """Returns the change in marginal cost that, to first order in consumption, takes it to W_x."""
    gap, kappa = W_x / margins[COST] - 1, margins[KAPPA] if margins[KAPPA] > 0 else 1.0
    if abs(gap) < _LINEAR_GAP:
        return margins[COST] * gap * (1 - gap * (1 + 1 / kappa) / 2)
    return margins[COST] * kappa * (1 - (1 + gap) ** (-1 / kappa))


@helper
def _root(
    w: Work, known: Floats, margins: Floats, W_x: float, moving: int, other: float, goal: float
) -> float:
    """Returns the x, or the x', at which the marginal cost is W_x, or NaN if none is found.

    `moving` is X or X_NEXT, and the `other` of the two is held. The search starts from the known
    point, and ends with a Newton step from within `goal`, which leaves about its square.
    """
    slope, cross = (COST_X, COST_NEXT) if moving == X else (COST_NEXT, COST_X)
    for _ in range(_ROOT_STEPS):
        here, there = known[POINT, moving], known[POINT, X + X_NEXT - moving]
        gap = _cost_gap(margins, W_x) - margins[cross] * (other - there)
        u = here + gap / margins[slope]
        if other == there and abs(gap) <= goal * margins[COST]:
            return u
        held, retreats = other, 0
        while not _evaluate(
            w, u if moving == X else held, held if moving == X else u, known, margins
        ):
            u, held, retreats = (u + here) / 2, (held + there) / 2, retreats + 1
            if retreats > _RETREATS:
                return math.nan
    return math.nan


@helper
def _expect(tomorrow: Side, y: Floats, J: LinearSystem, W_x: Floats) -> bool:
    """Fills W_x, and J.scale with ∂V_x/∂log c. Returns whether every choice is feasible."""
    (n, m), (known, margins) = y.shape, tomorrow.points
    for i in range(n):
        for k in range(m):
            _start(tomorrow, i, k)
            bound, at = _bound(tomorrow, i), margins[i, k]
            if not _evaluate(tomorrow.w, tomorrow.x[i], max(y[i, k], bound), known[i, k], at):
                return False
            W_x[n, k] = at[VALUE]
            J.scale[i, k] = -at[COST_X] / at[UNIT] if y[i, k] >= bound else 0.0
        row_product(W_x[n], J.weights, W_x[i])
    return True


@helper
def _endogenous_grid(
    today: Side, x_next: Floats, W_x: Floats, j: int, goal: float, out: Floats
) -> bool:
    """Fills `out` with the state x̂ that makes each choice, and returns whether those rise."""
    known, margins = today.points
    for i in range(len(x_next)):
        _start(today, i, j)
        point, at, last = known[i, j], margins[i, j], len(today.x) - 1
        if math.isnan(point[POINT, X]) and not _evaluate(today.w, today.x[0], x_next[0], point, at):
            _evaluate(today.w, today.x[last], x_next[0], point, at)  # the richest can afford it
        out[i] = _root(today.w, point, at, W_x[i, j], X, x_next[i], goal)
        if not (out[i] > (out[i - 1] if i else -math.inf) and at[COST_X] < 0):
            return False
    return True


@kernel
def egm_step(
    today: Side,
    tomorrow: Side,
    y_tomorrow: Floats,
    y: Floats,
    J: LinearSystem,
    W_x: Floats,
    x_hat: Floats,
    spare: Points,
    goal: float,
) -> float:
    """Fills today's y, and J with its derivative in tomorrow's, both in relative consumption.

    Returns the policy's steepest slope, or NaN if some point has no solution.
    """
    if not _expect(tomorrow, y_tomorrow, J, W_x):  # step 1
        return math.nan
    x_next, steepest, at_x_hat = tomorrow.x, 0.0, today.points.margins
    for j in range(y.shape[1]):
        if not _endogenous_grid(today, x_next, W_x, j, goal, x_hat):  # step 2
            return math.nan
        left = 0
        for i in range(len(y)):
            left = locate(x_hat, today.x[i], left)  # step 3
            t = (today.x[i] - x_hat[left]) / (x_hat[left + 1] - x_hat[left])
            y[i, j] = x_next[left] + t * (x_next[left + 1] - x_next[left])
            slope = (x_next[left + 1] - x_next[left]) / (x_hat[left + 1] - x_hat[left])
            near, far = -slope / at_x_hat[left, j, COST_X], -slope / at_x_hat[left + 1, j, COST_X]
            bound = _bound(today, i)
            if y[i, j] < bound:  # step 4
                left = locate(x_next, bound, left)
                t = (bound - x_next[left]) / (x_next[left + 1] - x_next[left])
                threshold = x_hat[left] + t * (x_hat[left + 1] - x_hat[left])
                y[i, j] = _desired_past_bound(today.w, today.x[i], threshold, bound, spare, goal)
                near = far = 1 / spare.margins[0, 0, COST_NEXT]
            else:
                steepest = max(steepest, slope)
            unit, J.cell[i, j] = tomorrow.points.margins[i, j, UNIT], left
            J.near[i, j], J.far[i, j] = unit * (1 - t) * near, unit * t * far
    return steepest


@helper
def _desired_past_bound(
    w: Work, x: float, threshold: float, bound: float, spare: Points, goal: float
) -> float:
    """Returns the y at x whose marginal cost is that of choosing the bound at the `threshold`."""
    known, margins = spare.known[0, 0], spare.margins[0, 0]
    if not _evaluate(w, threshold, bound, known, margins):
        return math.nan
    y = _root(w, known, margins, margins[COST], X_NEXT, x, goal)
    return bound if y > bound else y
