"""What keeps an iteration from running on for ever, or from stepping too far."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from incomefluct.arrays import Floats

Trial = TypeVar("Trial")

_HALVINGS = 8  # of a step, past which its direction is at fault and not its length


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


def backtracked(trial_at: Callable[[float], Trial], will_do: Callable[[Trial], bool]) -> Trial:
    """Returns the trial at the whole step, or at the first half, quarter, ... of it that will do."""
    for halvings in range(_HALVINGS):
        if will_do(trial := trial_at(0.5**halvings)):
            break
    return trial


def restrained(step: Floats, unit: Floats) -> Floats:
    """Returns the step, cut back wherever it would halve or double consumption.

    `unit` is the relative change in consumption for each unit of the step.
    """
    change = step * unit
    return step / np.maximum(1, np.maximum(change, -2 * change))
