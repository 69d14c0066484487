"""The generalized conjugate residual method for A x = b, one step at a time.

The caller applies A, so the same steps serve a kernel and a loop in Python. Starting from x = 0
and r = b, repeat: put a search direction in `directions[k]`, usually r or a preconditioned r; put
A times it in `images[k]`; call `minimize_residual`. After the last row, start again at k = 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel
from incomefluct.numerics.vectors import add, dot

Operator = Callable[[Floats], Floats]  # a linear map

_HISTORY_BYTES = 4 * 10**8  # the memory allowed for past steps, unless the least depth needs more
_MIN_DEPTH, _MAX_DEPTH = 20, 48  # steps between restarts; with fewer, the method can stall for good
_MAX_STEPS = 150  # a solve then returns what it has reached, and its caller judges that


class History(NamedTuple):
    """The search directions since the last restart, and their images under A."""

    directions: Floats  # (depth, size)
    images: Floats  # (depth, size), orthonormal


def history(size: int) -> History:
    """Returns storage for the steps between restarts. Rows never reached cost no memory.

    A large system keeps them in single precision, as every caller checks the true residual.
    """
    if 16 * size * _MAX_DEPTH <= _HISTORY_BYTES:
        return History(*np.empty((2, _MAX_DEPTH, size)))
    depth = max(_MIN_DEPTH, min(_MAX_DEPTH, _HISTORY_BYTES // (8 * size)))
    return History(*np.empty((2, depth, size), np.float32))


@helper
def minimize_residual(past: History, k: int, x: Floats, r: Floats) -> float:
    """Moves x along direction k to the least residual r, and returns the norm of r.

    The direction's image is first made orthonormal to the earlier ones. Returns NaN if that fails.
    """
    direction, image = past.directions[k], past.images[k]
    for earlier in range(k):
        overlap = dot(past.images[earlier], image)
        add(image, -overlap, past.images[earlier])
        add(direction, -overlap, past.directions[earlier])
    scale = 1.0 / math.sqrt(dot(image, image))
    step = scale * dot(image, r)
    if not math.isfinite(step):
        return math.nan
    for i in range(len(x)):
        image[i] *= scale
        direction[i] *= scale
        x[i] += step * direction[i]
        r[i] -= step * image[i]
    return math.sqrt(dot(r, r))


_minimize_residual = kernel(minimize_residual)


def solve(A: Operator, precondition: Operator, b: Floats, reduction: float) -> tuple[Floats, float]:
    """Returns x with A x = b, and the norm of the residual as a share of that of b.

    The steps end once that share is at most `reduction`, or else after `_MAX_STEPS`.
    """
    x, r = np.zeros(b.size), b.flatten()
    past = history(b.size)
    norm = start = float(np.linalg.norm(r))
    for step in range(_MAX_STEPS):
        if not norm > reduction * start:
            break
        k = step % len(past.images)
        direction = precondition(r.reshape(b.shape))
        past.directions[k], past.images[k] = direction.ravel(), A(direction).ravel()
        norm = _minimize_residual(past, k, x, r)
    return x.reshape(b.shape), norm / start if start else 0.0
