"""Chains fine enough to stand for the stated process, by which another chain can be judged.

Farmer and Toda's chain converges geometrically once its nodes are about one innovation apart,
whereas Rouwenhorst's error falls only as one over its states.
"""

import math

import numpy as np
from msgspec.structs import replace

from incomefluct.shocks.process import Process
from incomefluct.spec.shock import ShockSettings

_SPACING = 1.6  # innovations' s.d.s between nodes at level 0; half as many for a mixture
_WIDTH = 4.5  # unconditional s.d.s each way at level 0, which leaves out 7e-6 of the mass
_FEWEST = 15  # states of one AR(1), since kinks need nodes even where there is no persistence
_MOST, _MOST_OF_A_VECTOR = 60, 125  # states in all at level 0, which bounds the time of a solve
# Innovations' s.d.s between nodes: the grid is narrowed to keep within the first, though not below
# `_MIN_WIDTH`, and the variance is lost beyond the second.
_SAFE_SPACING, _MAX_SPACING = 1.9, 2
_MIN_WIDTH = 3.0  # unconditional s.d.s each way, since a narrower grid cuts off the tails
_PER_LEVEL = 1.5  # each level has this many times the states of the one before


def accurate_settings(
    process: Process, settings: ShockSettings, level: int = 0, width: float | None = None
) -> ShockSettings:
    """Returns the settings with an accurate chain in place of their own, finer at each level."""
    sds, sigmas = (np.sqrt(np.diag(each)) for each in (process.covariance, process.innovation))
    moving = int(np.count_nonzero(sds)) or 1
    most = (_MOST if moving == 1 else _MOST_OF_A_VECTOR) ** (1 / moving) + 1e-9  # against rounding
    ratio = float((sds[sigmas > 0] / sigmas[sigmas > 0]).max(initial=1.0))
    width = width or _WIDTH + level / 2
    spacing = _SPACING if process.shape.is_normal else _SPACING / 2
    at_level_0 = min(max(2 * _WIDTH * ratio / spacing + 1, _FEWEST), most)
    states = max(int(at_level_0 * _PER_LEVEL ** (level / moving)) // 2 * 2 + 1, 3)  # odd
    if 2 * width * ratio / (states - 1) > _SAFE_SPACING:  # too far apart for so wide a span
        narrowed = _SAFE_SPACING * (states - 1) / (2 * ratio)
        width = max(narrowed, min(math.sqrt(states - 1), _MIN_WIDTH))
    is_too_persistent = 2 * width * ratio / (states - 1) > _MAX_SPACING
    if is_too_persistent and process.kind == "ar1" and process.shape.is_normal:
        return replace(settings, discretizer="rouwenhorst", states=states, width=None)
    return replace(settings, discretizer="farmer_toda", states=states, width=round(width, 3))
