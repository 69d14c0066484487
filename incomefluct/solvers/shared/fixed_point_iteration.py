"""Repeats u <- u + λ step(u) until the fixed point is within the tolerance.

A small step proves nothing, since the steps to come may add up to hundreds of times as much. So
before stopping, their sum (1 - K)⁻¹ step is worked out from the Euler equation's Jacobian.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.core import Policy
from incomefluct.core.transversality import transversality_radius
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.residual import Residual
from incomefluct.solvers.shared.safeguards import StallTest

Update = Callable[[Floats], tuple[Floats, Residual]]  # from fitted values to their undamped step

_MARGIN = 2.0  # on the distance, which is right only to first order
_PATIENCE = 1000  # plain steps, none of them the smallest yet; a tenth as many if they are large
_MEMORY = 30  # steps that Anderson's mixing combines
_NEAR = 0.02  # it waits for steps this small, since from afar it may be drawn to a false root
_LEAST_DAMPING = 0.01
_UNMIXED_STALL, _LEAST_GAIN = 12, 0.999


class _Gauge:
    """Judges each step, and pays for the sum of those to come only when it may be small enough."""

    def __init__(self, progress: Progress, goal: float | None) -> None:
        self.progress, self.goal = progress, goal
        self.gain = 10.0  # the distance over the step, as last measured

    def arrived(self, step: Floats, at: Residual) -> bool:
        size = at.distance(step)
        distance = self.gain * size
        if 0 < distance <= (self.goal or self.progress.tolerance):
            distance = _MARGIN * at.distance(at.solve(step))
            self.gain = distance / size if math.isfinite(distance) else 2 * self.gain
        return self.progress.reached(distance, self.goal)


@np.errstate(all="ignore")
def damped(
    update: Update, u: Floats, damping: float, progress: Progress, goal: float | None = None
) -> Policy | None:
    """The textbook iteration. None if it diverges or goes round in circles."""
    gauge, stall = _Gauge(progress, goal), StallTest(_PATIENCE)
    while True:
        step, at = update(u)
        if not math.isfinite(size := at.distance(step)):
            return None
        if gauge.arrived(step, at):
            return Policy(at.policy.model, at.policy.domain, u)
        stall.limit = _PATIENCE if size < _NEAR else _PATIENCE / 10
        if not stall.goes_on(size):
            return None
        u = u + damping * step


@np.errstate(all="ignore")
def anderson_accelerated(
    update: Update, u: Floats, progress: Progress, goal: float | None = None
) -> Policy | None:
    """Anderson's mixing of the last steps. A setback sends it back to the best, damped more."""
    gauge, damping = _Gauge(progress, goal), 1.0
    best, stall, mixings = u, StallTest(_UNMIXED_STALL, _LEAST_GAIN), 0
    past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY + 1)
    while damping > _LEAST_DAMPING:
        step, at = update(u)
        size = float(np.linalg.norm(step * at.unit))
        stall.limit = 3 * _MEMORY if past else _UNMIXED_STALL
        if not (size < 100 * stall.least and stall.goes_on(size)):
            u, damping, stall = best, damping / 2, StallTest(_UNMIXED_STALL, _LEAST_GAIN)
            past.clear()
            continue
        if gauge.arrived(step, at):
            return Policy(at.policy.model, at.policy.domain, u)
        best = best if stall.waited else u
        u = u + damping * _safe_share(at) * step
        if past or at.distance(step) < _NEAR:
            past.append((u, np.ravel(step * at.unit)))
            u = u + at.problem.domain.projected(at.restrained(_extrapolation(past)))
            mixings += 1
            if mixings % 100 == 0 and not transversality_radius(at.problem, at.policy) < 1:
                break  # it is creeping up on a false root
    return None


def _safe_share(at: Residual) -> float:
    """Of a step that holds W fixed. W does answer the choice, so the whole step would overshoot."""
    shares = np.sort(np.clip(np.nan_to_num(at.by_cost / at.own, nan=1.0), 0.02, 1), axis=None)
    return float(shares[len(shares) // 10])


def _extrapolation(past: deque[tuple[Floats, Floats]]) -> Floats:
    """From the last iterate to the mixture of all whose steps, mixed alike, are least."""
    iterates, steps = map(np.array, zip(*past, strict=True))
    changes = steps[:-1] - steps[-1]
    scale = 1 / np.maximum(np.linalg.norm(changes, axis=1), 1e-300)
    changes *= scale[:, None]
    gram = changes @ changes.T + 1e-13 * np.eye(len(changes))
    weights = -scale * np.linalg.solve(gram, changes @ steps[-1])
    return np.tensordot(weights, iterates[:-1] - iterates[-1], 1)
