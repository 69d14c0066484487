"""Tells whether utility meets the Inada condition, which keeps consumption above zero."""

from collections.abc import Callable

import numpy as np

from incomefluct.arrays import Floats

_LEVELS = np.geomspace(1e-12, 1e12, 97)  # of consumption, among which a pole is looked for
_STEPS = np.array([1e-100, 1e-60])  # from c = 0 along the imaginary axis, which cancels no digits
_SAME_SLOPE = 1e-6  # a finite slope is the same over both steps, to this relative tolerance


@np.errstate(all="ignore")
def is_smooth_at_zero(utility: Callable[[Floats], Floats]) -> bool:
    """Returns whether utility has a finite slope at c = 0, and no subsistence level above it.

    `utility` takes levels of c, and returns a row for each setting of the other variables.
    """
    at_zero = utility(_STEPS * 1j)
    first, second = (np.imag(at_zero) / _STEPS).T
    smooth = np.isfinite(at_zero).all(axis=1) & np.isclose(first, second, rtol=_SAME_SLOPE, atol=0)
    # Across a pole, as in -1 / (c - 0.3), utility falls and then rises again.
    changes = np.diff(utility(_LEVELS))
    has_pole = (np.logical_or.accumulate(changes < 0, axis=1) & (changes > 0)).any(axis=1)
    return bool(np.any(smooth & ~has_pole))
