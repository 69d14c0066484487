"""Newton's method with a damping that fades: pseudo-transient continuation.

A plain step of iteration, r, is drawn to the solution and away from false roots, but it is slow.
Newton's step is quick, but only from near by. With K the plain step's Jacobian, take the step d in

    d - θ K d = r.

At θ = 0 that is the plain step, and at θ = 1 it is Newton's. In between it does the work of about
1 / (1 - θ) plain steps. That number grows while the steps shrink, and falls when they do not.
Kelley and Keyes (1998) analyse the method.
"""

from typing import Protocol, Self, TypeVar

from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.safeguards import StallTest

UNDAMPED = 1e4  # the number of plain steps from which θ is taken as 1
_GROWTH, _CUT = 4, 8  # of that number, after a step that helped and after one that did not
_REJECTED = 3  # a step to this many times the least error so far is taken back


class Iterate(Protocol):
    """A point on the way to a fixed point."""

    @property
    def error(self) -> float:
        """Returns the size of the plain step from here."""

    def plain(self) -> Self:
        """Returns the point that the plain step leads to."""

    def accelerated(self, theta: float) -> tuple[Self, float]:
        """Returns the point that the step d leads to, and the distance that d implies."""


Point = TypeVar("Point", bound=Iterate)


def continued(
    point: Point, periods: float, stall: StallTest, progress: Progress, goal: float | None
) -> tuple[Point, bool]:
    """Returns the fixed point and True; or, if the steps stall, the best point and False.

    The first step does the work of `periods` plain ones.
    """
    best = point
    while stall.goes_on(point.error):
        best = best if stall.waited else point
        trial, distance = point.accelerated(1 - 1 / periods if periods < UNDAMPED else 1.0)
        if periods < UNDAMPED and distance <= (goal or progress.tolerance):
            trial, distance = point.accelerated(1.0)  # only Newton's step tells the distance
        if progress.reached(distance, goal):
            return trial, True
        if not trial.error < _REJECTED * best.error:
            trial, periods = point.plain(), 1.0
        is_gain, point = trial.error < point.error, trial
        periods = min(_GROWTH * periods, UNDAMPED) if is_gain else max(periods / _CUT, 1)
    return best, False
