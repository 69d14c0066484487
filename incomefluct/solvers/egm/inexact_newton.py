"""The rules that the compiled steps share for Newton's method, from a coarse grid to a fine one.

Each of Newton's steps solves its linear equations only as exactly as the next can use.
"""

from incomefluct.jit import helper

COARSEST = 24, 48  # the fewest and the most nodes of the first grid
REFINEMENT = 5  # from one grid to the next
COARSE_GOAL = 0.02  # a Newton step from this near leaves less error than the coarse grid has
LINEAR_STEPS = 200  # at most, of the linear solver within one of Newton's steps
LEAST_GAP, LEAST_SHARE = 1e-9, 0.1  # floors on 1 - contraction, and on what a step leaves of c
MARGIN = 2  # the distance from the fixed point, over Newton's step
_REDUCTION, _OF_TOLERANCE = 0.01, 0.3  # a linear solve cuts its residual so far, or to this share
_USABLE = 0.1  # the share of its residual that will do, if it does not get that far


@helper
def reduction(distance: float, tolerance: float) -> float:
    """Returns the share of its residual that a linear solve may leave, at this distance."""
    return max(min(_REDUCTION, distance), _OF_TOLERANCE * tolerance / distance)


@helper
def is_usable(left: float, wanted: float, size: float, least_change: float) -> bool:
    """Returns whether to take a step whose linear solve cut a residual of `size` to `left`.

    A step past c = 0 is heading for the root at which nothing is ever consumed.
    """
    return left < max(wanted, _USABLE * size) and least_change > -1
