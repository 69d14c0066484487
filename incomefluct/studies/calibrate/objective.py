"""How far a point's figures are from the targets. Every search sees only this.

A point u of the unit cube stands for the values low + u (high - low). A target t, with figure f
and weight w, has the gap (f - t) / |t|, or f if t is 0. The loss is the sum of w gap^2.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from incomefluct.arrays import Floats
from incomefluct.errors import SolveError, SpecError
from incomefluct.notices import announce, listening
from incomefluct.solution import Solution
from incomefluct.spec.calibration import Bounds
from incomefluct.studies.calibrate.estimates import Estimate
from incomefluct.studies.calibrate.targets import Targets, Undefined

Point = tuple[float, ...]
Solve = Callable[[Mapping[str, float]], Solution | Estimate]  # from the free parameters' values


class Finished(Exception):
    """The targets are met, or the solves allowed are spent."""


@dataclass(frozen=True)
class Trial:
    """A point at which the model was solved, with its parameter values, figures and loss."""

    point: Floats
    values: dict[str, float]
    figures: Floats
    loss: float
    solution: Solution | Estimate


class Objective:
    """The loss over the unit cube. It remembers every point tried, and keeps the best."""

    def __init__(self, solve: Solve, free: dict[str, Bounds], targets: Targets, budget: int):
        self._solve, self.free, self.targets, self.budget = solve, free, targets, budget
        self.seen: dict[Point, Floats] = {}  # residuals, which are NaN where there is no solution
        self.best: Trial | None = None
        self.first_failure: Exception | None = None
        self.met = self.spent = False

    def residuals(self, point: ArrayLike) -> Floats:
        """Returns sqrt(w) gap for each target. Raises `Finished` to end the search."""
        u = np.clip(np.atleast_1d(np.asarray(point, float)), 0, 1)
        if (key := tuple(u.tolist())) not in self.seen:
            self.spent = len(self.seen) >= self.budget
            if not self.spent:
                self.seen[key] = self._evaluate(u)
        if self.met or self.spent:
            raise Finished
        return self.seen[key].copy()

    def loss(self, point: ArrayLike) -> float:
        """Returns the sum of the squared residuals, or infinity where there is no solution."""
        total = float(np.sum(self.residuals(point) ** 2))
        return math.inf if math.isnan(total) else total

    def confirm(self, solve: Callable[[Mapping[str, float]], Solution]) -> bool:
        """Returns whether a full solve bears out the best trial, and if so puts it in its place.

        It does if it meets the targets, or if both miss them and agree within the tolerance.
        """
        if (best := self.best) is None or not isinstance(best.solution, Estimate):
            return True
        announce("Calibrating: verifying the best point")
        try:
            solution = solve(best.values)
            figures = self.targets.figures(solution.report)
        except (SpecError, SolveError):
            return False
        is_met, residuals = self.targets.met_by(figures), self.targets.residuals(figures)
        if not is_met and (self.met or not self.targets.agree(figures, best.figures)):
            return False
        self.met, self.spent = is_met, self.spent and not is_met
        self.best = Trial(best.point, best.values, figures, float(residuals @ residuals), solution)
        return True

    def _evaluate(self, u: Floats) -> Floats:
        """Returns the residuals at a new point, from a solve, and keeps the trial if it is best."""
        ends = zip(self.free.items(), u.tolist(), strict=True)
        values = {key: (1 - share) * low + share * high for (key, (low, high)), share in ends}
        nearest = f", distance {math.sqrt(self.best.loss):.2g}" if self.best else ""
        announce(f"Calibrating: solve {len(self.seen) + 1}{nearest}")
        try:
            # Only the first solve, which may compile, shows its own progress.
            with listening(lambda _: None) if self.best else nullcontext():
                solution = self._solve(values)
        except (SpecError, SolveError) as error:
            return self._failed(error)
        try:
            figures = self.targets.figures(solution.report)
        except Undefined as error:
            return self._failed(error)
        residuals = self.targets.residuals(figures)
        loss, self.met = float(residuals @ residuals), self.targets.met_by(figures)
        if self.met or self.best is None or loss < self.best.loss:
            self.best = Trial(u, values, figures, loss, solution)
        return residuals

    def _failed(self, error: Exception) -> Floats:
        """Returns the NaN residuals of a failed solve, and keeps the error if it is the first."""
        self.first_failure = self.first_failure or error
        return np.full(len(self.targets.values), np.nan)
