"""Safeguards against stalls, overshooting, stopping too early, and singular Jacobians."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from incomefluct import clock
from incomefluct.arrays import Floats

Trial = TypeVar("Trial")

_HALVINGS = 8  # of a step, past which its direction is at fault and not its length
_SLOWEST_RATE = 0.9  # caps a measured rate of convergence, so that the sum of the steps is finite


@dataclass
class StallTest:
    """Tells when an iteration has gone `limit` steps without a new smallest error."""

    limit: float
    gain: float = 1.0  # an error counts as smaller if it is under this share of the smallest yet
    least: float = math.inf
    waited: int = 0

    def goes_on(self, error: float) -> bool:
        """Returns whether to take another step after one that left this error."""
        is_gain = error < self.gain * self.least
        self.least, self.waited = (error, 0) if is_gain else (self.least, self.waited + 1)
        return self.waited < self.limit and not math.isnan(error)


def backtracked(trial_at: Callable[[float], Trial], accepts: Callable[[Trial], bool]) -> Trial:
    """Returns the first acceptable trial among the whole step, its half, its quarter and so on.

    If none is acceptable, it returns the shortest.
    """
    for halvings in range(_HALVINGS):
        if accepts(trial := trial_at(0.5**halvings)):
            break
    return trial


def restrained(step: Floats, unit: Floats) -> Floats:
    """Returns the step, cut back wherever it would halve or double consumption.

    `unit` is the relative change in consumption for each unit of the step.
    """
    change = step * unit
    return step / np.maximum(1, np.maximum(change, -2 * change))


def overshoot_factor(size: float) -> float:
    """Returns the divisor that keeps a step from changing consumption by more than a half.

    `size` is the largest relative change in consumption that the whole step would make.
    """
    return max(1, 2 * size)


def allowing_for_slow_convergence(size: float, rate: float) -> float:
    """Returns the sum of a step of this size and all later ones, if each is `rate` of the last."""
    return size / (1 - min(rate, _SLOWEST_RATE))


def solve_unless_singular(matrix: Any, right: Floats) -> Floats:
    """Returns the solution of a dense or sparse linear system, or NaNs if it is singular."""
    try:
        if isinstance(matrix, np.ndarray):
            return np.linalg.solve(matrix, right)
        with clock.paused():
            from scipy.sparse.linalg import splu
        return splu(matrix.tocsc()).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(len(right), np.nan)
