"""The next states that can be chosen at a point (x, z), inside a kernel.

A choice is feasible if it leaves c ≥ 0 and utility is defined there. The feasible choices are
taken to form an interval. It need not start at the lower bound: with a cost of adjustment, saving
too little is as unaffordable as saving too much.
"""

import math

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel, not_inlined
from incomefluct.models.controls import ZERO_BAND, Work, choose_controls, find_bound, variable_count
from incomefluct.models.layout import FIRST_CONTROL, MULTIPLIER, X_NEXT, C, X

_HALVINGS = 120  # enough to cut a range of 1e30 down to the rounding of a number near 1e10


@helper
def move_to(w: Work, x: float, z: Floats) -> float:
    """Returns the lower bound at (x, z), and makes that the point at which choices are tried."""
    w.v[X] = x
    for k in range(len(w.z)):
        w.z[k] = z[k]
    return find_bound(w)


@helper
@not_inlined
def is_allowed(w: Work, x_next: float) -> bool:
    """Returns whether x' is feasible, and leaves the model evaluated there."""
    w.v[X_NEXT] = x_next
    return choose_controls(w)


@helper
@not_inlined
def feasible_choice(w: Work, least: float, most: float) -> float:
    """Returns a feasible choice from `least` to `most`, with c > 0 if it finds one, or else NaN.

    It tries the least, staying put, and ever smaller shares of the span. A narrow interval can lie
    between those, so it then halves the span towards more consumption.
    """
    found, low, high = math.nan, least, most
    for attempt in range(2 + 2 * _HALVINGS if least <= most else 0):
        if attempt < 2:
            x_next = min(max(w.v[X], least), most) if attempt else least
        elif attempt < 2 + _HALVINGS:
            x_next = least + (most - least) * 0.5 ** (attempt - 2)
        else:
            x_next = (low + high) / 2
        if is_allowed(w, x_next):
            if w.level[C] > 0:
                return x_next
            found = x_next if math.isnan(found) else found
        if attempt >= 2 + _HALVINGS:
            low, high = (x_next, high) if w.gradient[C, X_NEXT] > 0 else (low, x_next)
    return found


@helper
@not_inlined
def edge(w: Work, inside: float, outside: float) -> float:
    """Returns the last feasible choice on the way from `inside` to `outside`, by bisection."""
    inward = inside - outside
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if middle in (inside, outside):
            break
        inside, outside = (middle, outside) if is_allowed(w, middle) else (inside, middle)
    return clear_of_rounding(w, inside, inward)


@helper
@not_inlined
def clear_of_rounding(w: Work, x_next: float, inward: float) -> float:
    """Returns a choice at the edge c = 0, moved a little in the direction `inward`.

    Another search for the controls may round differently, and must find it feasible too.
    """
    if variable_count() == FIRST_CONTROL or not w.level[MULTIPLIER] >= 0:
        return x_next
    is_allowed(w, x_next)
    band = ZERO_BAND * (abs(w.v[X]) + abs(x_next)) / abs(w.gradient[C, X_NEXT])
    return x_next + math.copysign(band / 2, inward) if band < abs(inward) else x_next


@kernel
def nearest_choices(points: Floats, w: Work, out: Floats) -> float:
    """Fills `out` with the feasible choice nearest to each desired one, or with NaN.

    Each of `points` is x, the least and the most that may be chosen, the desired choice, and the
    shocks. If the desired choice is NaN, any feasible choice will do.
    """
    for i in range(len(points)):
        w.v[X], least, most, desired = points[i, 0], points[i, 1], points[i, 2], points[i, 3]
        for k in range(len(w.z)):
            w.z[k] = points[i, 4 + k]
        out[i] = feasible_choice(w, max(find_bound(w), least), most)
        if not math.isnan(out[i] + desired):
            out[i] = edge(w, out[i], desired)
    return 0.0
