"""One unknown and one target: find a change of sign, and close in on it by interpolation.

The bounds need not bracket the target. The model may have no solution at one of them, and the
figure need not be monotone, so the range is probed, most finely where solutions cease.
"""

import math
from contextlib import suppress
from itertools import pairwise

from incomefluct.arrays import Floats
from incomefluct.numerics.roots import Point, chandrupatla
from incomefluct.studies.calibrate.objective import Objective

_SPACING = 1 / 16  # of the probes, as a share of the range
_FINE_SPACING = 1 / 128  # while no point has a solution
_EDGE = 1e-7  # how nearly the last point with a solution, or a turning point, is located
_JUMP = 1e-13  # a change of sign over less than this is a jump over the target


class _NoSolution(Exception):
    """The model has no solution at a point inside a bracket."""


def bracket_and_close(objective: Objective, start: Floats) -> None:
    """Searches for a root of the gap, until the objective ends it or no interval is left."""

    def gap(u: float) -> float:
        if math.isnan(value := objective.residuals(u)[0]):
            raise _NoSolution
        return value

    for probe in (start[0], 0.0, 1.0):
        objective.residuals(probe)
    while True:
        if bracket := _bracket(objective):
            with suppress(_NoSolution):  # it has split the bracket, and its edges are probed next
                chandrupatla(gap, *bracket, small=0, narrow=_JUMP / 2)
        elif span := _unexplored(objective):
            objective.residuals(sum(span) / 2)
        else:
            return


def _spans(objective: Objective) -> list[tuple[Point, Point]]:
    """Returns each pair of neighbouring points that were tried, each as (u, gap)."""
    return list(pairwise(sorted((u, float(gap)) for (u,), (gap,) in objective.seen.items())))


def _bracket(objective: Objective) -> tuple[Point, Point] | None:
    """Returns the first neighbours between which the gap changes sign, jumps apart, or None."""
    changes = ((a, b) for a, b in _spans(objective) if a[1] * b[1] < 0 and b[0] - a[0] > _JUMP)
    return next(changes, None)


def _unexplored(objective: Objective) -> tuple[float, float] | None:
    """Returns the widest interval that may hide the target or a value nearer to it, or None."""
    best = objective.best
    turning = best.point[0] if best and 0 < best.point[0] < 1 else None
    spacing = _SPACING if best else _FINE_SPACING
    spans = [
        (a, b)
        for (a, fa), (b, fb) in _spans(objective)
        if b - a > (_EDGE if math.isnan(fa) != math.isnan(fb) or turning in (a, b) else spacing)
    ]
    return max(spans, key=lambda span: span[1] - span[0], default=None)
