"""The best of all feasible next states at a point: the greatest R(x, x', z) + W(x', z).

Nothing is assumed about concavity. The search serves `vfi`, and the last period of a life under
any method. At each point it takes these steps:

1. Start from a feasible choice: the last search's, the neighbouring state's, or any.
2. Walk each way in growing strides, to the last node that is feasible. Stop too wherever W's slope
   jumps up, since another peak may start there.
3. Wherever two neighbouring trials have a peak between them, close in on it. It may be a root of
   the first-order condition, a kink, or the edge of the feasible choices.
4. Keep the highest peak, and find how it moves with x, which gives the slope of the value.
"""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation.curves import locate
from incomefluct.approximation.hermite import ROUNDING, Hermite, hermite_at
from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper, kernel, not_inlined
from incomefluct.models.choice_set import (
    clear_of_rounding,
    edge,
    feasible_choice,
    is_allowed,
    move_to,
)
from incomefluct.models.controls import Work, variable_count
from incomefluct.models.layout import FIRST_CONTROL, MULTIPLIER, X_NEXT, C, F, X
from incomefluct.models.model import Model
from incomefluct.threads import blocks, in_parallel

_BLOCK = 200  # points that repay a thread
_STRIDES = 40  # the longest stride is this share of W's nodes
_LEAST_RISE, _MOST_STOPS = 1e-4, 30  # of W's slope over a cell; and how many such cells to stop at
_LEAST_ROOM = 0.1  # of the start's consumption: with controls, a falling walk goes no lower
# A slope, relative to its two terms: up to the first it is zero but for rounding, and above the
# second a peak is a kink or a corner.
_FLAT, _STATIONARY = 1e-14, 1e-7
# A finite difference's step: this share of a cell's width, plus this of x' to outweigh rounding.
_DIFFERENCE, _LEAST_DIFFERENCE = 1e-4, 1e-13
# Searches end: for a start at this many trials, and in a bracket at these steps or this width.
_START_TRIALS, _MAX_STEPS, _NARROWEST = 12, 300, 1e-20
# Of a difference's step: a move that just crosses an edge, and a distance that counts as on it.
_NUDGE, _ON_EDGE = 1e-3, 1e-6
# An edge's slope is read by moving x by this share of itself, and is found if no steeper than this.
_EDGE_STEP, _STEEPEST_EDGE = 1e-6, 100


class Choices(NamedTuple):
    """The best choice at each shock and state (m, p), and what follows from it."""

    next_state: Floats
    reward: Floats  # R; -∞ if no choice is feasible
    reward_slope: Floats  # dR/dx, as the choice moves with x
    policy_slope: Floats  # dx'/dx
    corner: Floats  # -1 at the least feasible choice, 1 at the most, and 0 between them


class Trial(NamedTuple):
    """One choice x' that the search has tried, with the value and the slopes there."""

    x_next: float
    reward: float  # R
    reward_x: float  # its slopes in x and in x'
    reward_next: float
    value: float  # R + W, or -∞
    slope: float  # of that value, in x'
    size: float  # of the slope's two terms
    noise: float  # in the value, from rounding
    room: float  # about how much more could be saved before c = 0; ∞ if that is no guide


def best_choices(
    model: Model, x: Floats, z: Floats, W: Hermite, start: Floats | None, is_local: bool = False
) -> Choices:
    """Returns the best choices at states (p,) and shocks (m, s), among those that W's nodes span.

    W has a row for each shock. `start` (m, p) holds choices to try first. A search that
    `is_local` stops at the nearest peak.
    """
    choices = Choices(*np.full((len(Choices._fields), len(z), len(x)), np.nan))
    if start is not None:
        choices.next_state[:] = start
    x, z = np.ascontiguousarray(x, float), np.ascontiguousarray(z, float)
    search, stops = model.kernel(_search), _stops(W)

    def fill(rows: slice) -> None:
        own = Hermite(W.nodes, W.values[rows], W.slopes[rows])
        best = Choices._make(field[rows] for field in choices)
        search(x, z[rows], own, stops[rows], int(is_local), model.workspace(), best)

    in_parallel(fill, blocks(len(z), -(-_BLOCK // max(len(x), 1))))
    return choices


@np.errstate(all="ignore")
def _stops(W: Hermite) -> Ints:
    """Returns the furthest that a stride may go (m, 2, n): down from each node, and up."""
    m, n = W.slopes.shape
    stops = np.empty((m, 2, n), np.int64)
    stops[:, 0], stops[:, 1] = 0, n - 1
    rises = np.diff(W.slopes) / (np.abs(W.slopes[:, 1:]) + np.abs(W.slopes[:, :-1]))
    for row in np.flatnonzero((rises > _LEAST_RISE).any(axis=1)):
        cells = np.flatnonzero(rises[row] > _LEAST_RISE)
        cells = cells[np.argsort(-rises[row, cells])[:_MOST_STOPS]]
        marked = np.unique(np.concatenate([[0], cells, cells + 1, [n - 1]]))
        stops[row, 0] = marked[np.maximum(np.searchsorted(marked, np.arange(n)) - 1, 0)]
        stops[row, 1, :-1] = marked[np.searchsorted(marked, np.arange(n - 1), "right")]
    return stops


@kernel
def _search(
    x: Floats, z: Floats, W: Hermite, stops: Ints, is_local: int, w: Work, best: Choices
) -> float:
    """Fills `best` with the best choice at each shock and state."""
    for j in range(len(z)):
        for i in range(len(x)):
            lower = move_to(w, x[i], z[j])
            least, most = max(lower, W.nodes[0]), W.nodes[len(W.nodes) - 1]
            neighbours = best.next_state[j, i - 1] if i else math.nan
            start = _start(w, W, j, least, most, best.next_state[j, i], neighbours)
            top, corner = start, -1.0 if start.x_next == least else 0.0
            if start.value > -math.inf:
                top, corner = _highest_peak(w, W, j, stops[j], start, least, is_local)
            _record(w, W, j, i, top, corner, least, best)
    return 0.0


@helper
@not_inlined
def _try(w: Work, W: Hermite, j: int, x_next: float) -> Trial:
    """Returns the trial of choosing `x_next` at shock j and the state that `w` holds."""
    if is_allowed(w, x_next):
        later, later_slope, _ = hermite_at(W, j, locate(W.nodes, x_next, 0), x_next)
        R, R_next = w.level[F], w.gradient[F, X_NEXT]
        if R + later > -math.inf:
            size, noise = abs(R_next) + abs(later_slope), ROUNDING * (abs(R) + abs(later))
            # Only a search for controls makes it costly to learn that a choice is not feasible.
            is_costly = variable_count() > FIRST_CONTROL and math.isnan(w.level[MULTIPLIER])
            c_next = w.gradient[C, X_NEXT]
            room = -w.level[C] / c_next if is_costly and c_next < 0 else math.inf
            R_x, slope = w.gradient[F, X], R_next + later_slope
            return Trial(x_next, R, R_x, R_next, R + later, slope, size, noise, room)
    return _infeasible(x_next)


@helper
def _infeasible(x_next: float) -> Trial:
    """Returns the trial of a choice that is not feasible, whose value is -∞."""
    nan = math.nan
    return Trial(x_next, -math.inf, nan, nan, -math.inf, nan, nan, 0.0, math.inf)


@helper
def _start(
    w: Work, W: Hermite, j: int, least: float, most: float, own: float, neighbours: float
) -> Trial:
    """Returns the better of two hints; or, if neither has a finite value, any choice that has."""
    start = _infeasible(least)
    for hint in (own, neighbours):
        if least <= most and not math.isnan(hint):
            trial = _try(w, W, j, min(max(hint, least), most))
            start = trial if trial.value > start.value + trial.noise else start
    if start.value > -math.inf:
        return start
    x_next = feasible_choice(w, least, most)
    if math.isnan(x_next):
        return start
    # W is often -∞ at the least choice, so halve the way to the most that is feasible.
    start, far = _try(w, W, j, x_next), edge(w, x_next, most)
    for halvings in range(1, _START_TRIALS):
        if start.value == -math.inf:
            trial = _try(w, W, j, far - (far - x_next) * 0.5**halvings)
            start = trial if trial.value > -math.inf else start
    return start


@helper
def _highest_peak(
    w: Work, W: Hermite, j: int, stops: Ints, start: Trial, least: float, is_local: int
) -> tuple[Trial, float]:
    """Returns the best choice, and the corner that it lies at, as in `Choices`."""
    top, corner = _infeasible(start.x_next), 0.0
    for way in (-1, 1):
        near, stride, longest = start, 1, max(len(W.nodes) // _STRIDES, 1)
        node = locate(W.nodes, start.x_next, 0) + (way < 0)
        while near.value > -math.inf and not (is_local and way * near.slope < 0):
            far = _infeasible(near.x_next)
            if near.x_next != (least if way < 0 else W.nodes[len(W.nodes) - 1]):
                step = min(stride, abs(stops[int(way > 0), node] - node))
                while way > 0 and step > 1 and W.nodes[node + step] > near.x_next + near.room:
                    step //= 2
                x_next = max(W.nodes[node + way * step], least)
                far = _try(w, W, j, x_next) if way * (x_next - near.x_next) > 0 else near
                if far.value == -math.inf and step > 1:
                    stride = longest = step // 2
                    continue
                node, stride = node + way * step, min(2 * stride, longest)
                if far.x_next == near.x_next:
                    continue
            peak, at_edge = _peak_between(w, W, j, near, far, way)
            # Of two peaks that only rounding tells apart, the first stands.
            if peak.value > top.value + top.noise:
                top, corner = peak, float(way) if at_edge else 0.0
            near = far
            if way > 0 and near.slope < 0 and near.room < _LEAST_ROOM * start.room < math.inf:
                break
    return (top, corner) if top.value > -math.inf else (start, 0.0)


@helper
def _peak_between(
    w: Work, W: Hermite, j: int, near: Trial, far: Trial, way: int
) -> tuple[Trial, bool]:
    """Returns a peak between two trials, and whether it is at an edge. Its value is -∞ if none.

    The bracket closes by false position (the Illinois method), or by halves where that is slow.
    """
    if not way * near.slope < 0:
        if way * far.slope > 0 and far.value >= near.value - near.noise:
            return _infeasible(near.x_next), False
    elif way * far.slope < 0 and far.value > near.value + near.noise:
        near, far, way = far, near, -way
    else:
        return _infeasible(near.x_next), False

    if abs(near.slope) <= _FLAT * near.size < math.inf and not far.value > near.value + near.noise:
        return near, False
    rise, fall, side = way * near.slope, way * far.slope, 0
    width = before = abs(far.x_next - near.x_next)
    for step in range(_MAX_STEPS):
        gap = far.x_next - near.x_next
        share = rise / (rise - fall) if rise > 0 > fall else 0.5
        if step % 3 == 2:
            share, before = share if abs(gap) < before / 2 else 0.5, abs(gap)
        x_next = near.x_next + (share if 0 < share < 1 else 0.5) * gap
        if x_next == near.x_next or x_next == far.x_next:
            x_next = near.x_next + gap / 2
        if x_next == near.x_next or x_next == far.x_next or abs(gap) < _NARROWEST * width:
            break
        trial = _try(w, W, j, x_next)
        is_lower = trial.value < near.value - near.noise
        if abs(trial.slope) <= _FLAT * trial.size < math.inf and not is_lower:
            return trial, False
        if way * trial.slope > 0 and not (is_lower and not fall < 0):
            near, rise, fall, side = trial, way * trial.slope, fall / 2 if side > 0 else fall, 1
        else:
            far, fall, rise, side = trial, way * trial.slope, rise / 2 if side < 0 else rise, -1
    return near, far.value == -math.inf


@helper
def _record(
    w: Work, W: Hermite, j: int, i: int, top: Trial, corner: float, least: float, best: Choices
) -> None:
    """Writes a choice into `best`, with how it and its return move with x."""
    best.next_state[j, i], best.corner[j, i] = top.x_next, corner
    best.reward[j, i], best.reward_slope[j, i], best.policy_slope[j, i] = -math.inf, math.nan, 0.0
    if top.value == -math.inf:
        return
    cell = locate(W.nodes, top.x_next, 0)
    step = _DIFFERENCE * (W.nodes[cell + 1] - W.nodes[cell]) + _LEAST_DIFFERENCE * abs(top.x_next)
    if variable_count() > FIRST_CONTROL and not corner:
        corner = best.corner[j, i] = _edge_at_zero_consumption(w, top.x_next, step)
    if corner < 0 and top.x_next == least:
        slope = w.bound[1] if least == w.bound[0] else 0.0  # the bound's own slope in x
    elif top.x_next == W.nodes[len(W.nodes) - 1]:
        slope = 0.0
    elif corner:
        best.next_state[j, i] = x_next = clear_of_rounding(w, top.x_next, -corner * step)
        slope = _slope_of_edge(w, x_next, corner, step)
    else:
        slope = _slope_of_peak(w, W, j, top, step)
    best.reward[j, i], best.policy_slope[j, i] = top.reward, slope
    best.reward_slope[j, i] = top.reward_x + (slope * top.reward_next if slope else 0.0)


@helper
def _edge_at_zero_consumption(w: Work, x_next: float, step: float) -> float:
    """Returns the side on which c = 0 lies next to a peak, or 0 if it does not.

    There the search for the controls is noisy, and can make the edge look like a smooth peak.
    """
    if not (is_allowed(w, x_next) and w.level[MULTIPLIER] >= 0):
        return 0.0
    way = -math.copysign(1.0, w.gradient[C, X_NEXT])
    consumes_nothing = w.level[C] <= step * abs(w.gradient[C, X_NEXT])
    # With hours to spare, more can be saved although nothing is consumed.
    return way if consumes_nothing and not is_allowed(w, x_next + _NUDGE * way * step) else 0.0


@helper
def _slope_of_edge(w: Work, x_next: float, way: float, step: float) -> float:
    """Returns dx'/dx along an edge of the feasible choices, or NaN."""
    x = w.v[X]
    if is_allowed(w, x_next) and w.level[C] <= _ON_EDGE * step * abs(w.gradient[C, X_NEXT]):
        return -w.gradient[C, X] / w.gradient[C, X_NEXT]  # the edge is c = 0
    move = _EDGE_STEP * abs(x) + _NUDGE * step
    w.v[X], inside, slope = x + move, x_next - _STEEPEST_EDGE * way * move, math.nan
    if is_allowed(w, inside):
        slope = (edge(w, inside, x_next + _STEEPEST_EDGE * way * move) - x_next) / move
    w.v[X] = x
    return slope


@helper
def _slope_of_peak(w: Work, W: Hermite, j: int, top: Trial, step: float) -> float:
    """Returns dx'/dx = -Δ(∂R/∂x) / Δ(∂(R + W)/∂x') across a peak, which holds at a kink too."""
    below, above = _try(w, W, j, top.x_next - step), _try(w, W, j, top.x_next + step)
    slope = (above.reward_x - below.reward_x) / (below.slope - above.slope)
    if not math.isfinite(slope):
        return 0.0
    # At a smooth peak the value's slope does not depend on it, and Howard's steps need it small.
    return min(max(slope, -1.0), 1.0) if abs(top.slope) <= _STATIONARY * top.size else slope
