"""Counts a solver's iterations, and holds the one rule for when to stop."""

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
    """One count runs through all of a solve: its coarse stages and its retries too."""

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
        return len(self.distances) >= self.limit

    def reached(self, distance: float, goal: float | None = None) -> bool:
        """Record an iteration, with its estimated distance from the fixed point.

        A stage on the way to the answer passes its own `goal`. NaN reaches no goal.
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
        distance = self.distances[-1] if self.distances else math.nan
        return SolveError(
            f"{self.method} did not converge in {len(self.distances)} iterations: the distance is "
            f"{distance:.3g}, and the tolerance {self.tolerance:.3g}. {cause}"
        )
