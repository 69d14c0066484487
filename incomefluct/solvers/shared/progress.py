"""The count of a solver's iterations, and the one rule for when to stop."""

import math
from typing import NamedTuple

from incomefluct.errors import SolveError
from incomefluct.notices import announce
from incomefluct.spec.settings import SolverSettings


class Start(NamedTuple):
    """A starting point that a method tried, and why it was given up, if it was."""

    name: str
    failure: str | None


class Progress:
    """The record of a solve. One count runs through all of it, coarse stages and retries too."""

    def __init__(self, settings: SolverSettings) -> None:
        assert settings.tolerance and settings.max_iterations
        self.method = settings.method
        self.tolerance = settings.tolerance
        self.limit = settings.max_iterations
        self.distances: list[float] = []
        self.seconds = 0.0
        self.starts: list[Start] = []

    @property
    def exhausted(self) -> bool:
        """Returns whether the iterations have reached `solver.max_iterations`."""
        return len(self.distances) >= self.limit

    def reached(self, distance: float, goal: float | None = None) -> bool:
        """Records an iteration, and returns whether it has converged. Raises at the limit.

        `distance` is the estimated distance from the fixed point. A stage on the way to the answer
        passes its own `goal` in place of the tolerance. NaN reaches no goal.
        """
        self.distances.append(distance)
        count = len(self.distances)
        if goal is None and distance <= self.tolerance:
            return True
        if self.exhausted:
            raise self.failure("Raise solver.max_iterations, or loosen solver.tolerance.")
        announce(f"Solving by {self.method}: iteration {count}, distance {distance:.1e}")
        return goal is not None and distance <= goal

    def failure(self, cause: str) -> SolveError:
        """Returns the error that reports how far the method got, followed by `cause`."""
        distance = self.distances[-1] if self.distances else math.nan
        return SolveError(
            f"{self.method} did not converge in {len(self.distances)} iterations: the distance is "
            f"{distance:.3g}, and the tolerance {self.tolerance:.3g}. {cause}"
        )
