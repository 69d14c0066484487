"""The safeguard against an endogenous grid that turns back.

Several choices then meet the Euler equation, and only one of them is best.
"""

from incomefluct.arrays import Floats
from incomefluct.errors import SolveError


def require_rising(grids: Floats) -> None:
    """Raises unless each row of endogenous grids rises."""
    if not (grids[:, 1:] > grids[:, :-1]).all():
        raise not_rising()


def not_rising() -> SolveError:
    """Returns the error for an endogenous grid that does not rise."""
    return SolveError(
        "egm found an endogenous grid that does not rise with the choice, so the Euler "
        "equation cannot tell which choice is best. If the model is not concave, use `vfi` on "
        "the `discrete` class. If it is, change the range, or use the `linear` class."
    )
