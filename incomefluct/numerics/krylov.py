"""The generalized conjugate residual method for A x = b, one step at a time.

The caller applies A, so the same steps serve a kernel and a loop in Python. Starting from x = 0
and r = b, repeat: put a search direction in `directions[k]`, usually r or a preconditioned r; put
A times it in `images[k]`; call `minimize_residual`. After the last row, or once r is small, call
`add_correction` to bring x up to date, and start again at k = 0.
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
    images: Floats  # (depth, size), made orthonormal
    R: Floats  # (depth + 1, depth): row k is image k in that basis, and the last is the fall in r


def history(size: int) -> History:
    """Returns storage for the steps between restarts. Rows never reached cost no memory.

    A large system keeps them in single precision, as every caller checks the true residual.
    """
    is_small = 16 * size * _MAX_DEPTH <= _HISTORY_BYTES
    depth = max(_MIN_DEPTH, min(_MAX_DEPTH, _HISTORY_BYTES // (8 * size)))
    directions, images = np.empty((2, depth, size), np.float64 if is_small else np.float32)
    return History(directions, images, np.empty((depth + 1, depth)))


@helper
def minimize_residual(past: History, k: int, r: Floats) -> float:
    """Takes from r what direction k can remove, and returns the norm of what is left.

    The direction's image is first made orthonormal to the earlier ones. Returns NaN if that fails.
    """
    image, R = past.images[k], past.R
    for earlier in range(k):
        R[k, earlier] = dot(past.images[earlier], image)
        add(image, -R[k, earlier], past.images[earlier])
    R[k, k] = math.sqrt(dot(image, image))
    scale = 1.0 / R[k, k]
    step = scale * dot(image, r)
    if not math.isfinite(step):
        R[k, k], R[len(R) - 1, k] = 1.0, 0.0
        return math.nan
    R[len(R) - 1, k] = step
    for i in range(len(r)):
        image[i] *= scale
        r[i] -= step * image[i]
    return math.sqrt(dot(r, r))


@helper
def add_correction(past: History, count: int, x: Floats) -> float:
    """Adds to x the mix of the first `count` directions whose image has been taken from r."""
    fall = past.R[len(past.R) - 1]
    for k in range(count - 1, -1, -1):  # back substitution
        if fall[k] != 0:
            weight = fall[k] / past.R[k, k]
            add(x, weight, past.directions[k])
            for earlier in range(k):
                fall[earlier] -= weight * past.R[k, earlier]
    return 0.0


_minimize_residual, _add_correction = kernel(minimize_residual), kernel(add_correction)


def solve(A: Operator, precondition: Operator, b: Floats, reduction: float) -> tuple[Floats, float]:
    """Returns x with A x = b, and the norm of the residual as a share of that of b.

    The steps end once that share is at most `reduction`, or else after `_MAX_STEPS`.
    """
    x, r = np.zeros(b.size), b.flatten()
    past = history(b.size)
    norm = start = float(np.linalg.norm(r))
    k = 0
    for _ in range(_MAX_STEPS):
        if not norm > reduction * start:
            break
        if k == len(past.images):
            _add_correction(past, k, x)
            k = 0
        direction = precondition(r.reshape(b.shape))
        past.directions[k], past.images[k] = direction.ravel(), A(direction).ravel()
        norm, k = _minimize_residual(past, k, r), k + 1
    _add_correction(past, k, x)
    return x.reshape(b.shape), norm / start if start else 0.0
