"""Iteration on u <- u + λ step(u), either with a fixed damping λ or with Anderson acceleration.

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
_FIRST_RATIO = 10.0  # the distance over the step, until it has been measured
_STALL_NEAR, _STALL_FAR = 1000, 100  # damped steps with no gain, if they are small and if large
_MEMORY = 30  # steps that Anderson acceleration combines
_NEAR = 0.02  # it waits for steps this small, since from afar it may be drawn to a false root
_STALL, _ANDERSON_STALL, _LEAST_GAIN = 12, 3 * _MEMORY, 0.999  # steps that do not gain 0.1%
_DIVERGED, _LEAST_DAMPING = 100, 0.01  # a step this many times the least halves λ, down to this
_CHECK_EVERY = 100  # accelerated steps between tests of transversality, which are slow
_LEAST_SHARE, _ONE_NODE_IN = 0.02, 10  # so that a few nodes cannot bring the steps to a halt
_TINY, _RIDGE = 1e-300, 1e-13  # for steps that repeat, and for steps that are collinear


@np.errstate(all="ignore")
def damped(
    update: Update, u: Floats, damping: float, progress: Progress, goal: float | None = None
) -> Policy | None:
    """Returns the fixed point by the textbook iteration, or None if that diverges or cycles."""
    rule, stall = _StoppingRule(progress, goal), StallTest(_STALL_NEAR)
    while True:
        step, at = update(u)
        if not math.isfinite(size := at.distance(step)):
            return None
        if rule.is_met(step, at):
            return Policy(at.policy.model, at.policy.domain, u)
        stall.limit = _STALL_NEAR if size < _NEAR else _STALL_FAR
        if not stall.goes_on(size):
            return None
        u = u + damping * step


@np.errstate(all="ignore")
def anderson_accelerated(
    update: Update, u: Floats, progress: Progress, goal: float | None = None
) -> Policy | None:
    """Returns the fixed point by Anderson's (1965) acceleration, or None if that fails.

    When the steps stall or diverge, it starts again from the best point, with half the λ.
    """
    rule, damping = _StoppingRule(progress, goal), 1.0
    best, stall, accelerated = u, StallTest(_STALL, _LEAST_GAIN), 0
    past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY + 1)
    while damping > _LEAST_DAMPING:
        step, at = update(u)
        size = float(np.linalg.norm(step * at.unit))
        stall.limit = _ANDERSON_STALL if past else _STALL
        if not (size < _DIVERGED * stall.least and stall.goes_on(size)):
            u, damping, stall = best, damping / 2, StallTest(_STALL, _LEAST_GAIN)
            past.clear()
            continue
        if rule.is_met(step, at):
            return Policy(at.policy.model, at.policy.domain, u)
        best = best if stall.waited else u
        u = u + damping * _damping_against_overshoot(at) * step
        if past or at.distance(step) < _NEAR:
            past.append((u, np.ravel(step * at.unit)))
            u = u + at.problem.domain.projected(at.restrained(_extrapolation(past)))
            accelerated += 1
            if accelerated % _CHECK_EVERY == 0 and _is_near_false_root(at):
                break
    return None


def _extrapolation(past: deque[tuple[Floats, Floats]]) -> Floats:
    """Returns Anderson's move from the last iterate, given the past iterates and their steps.

    It leads to the weighted mean of the iterates whose steps, weighted alike, have the least norm.
    """
    iterates, steps = map(np.array, zip(*past, strict=True))
    changes = steps[:-1] - steps[-1]
    scale = 1 / np.maximum(np.linalg.norm(changes, axis=1), _TINY)
    changes *= scale[:, None]
    gram = changes @ changes.T + _RIDGE * np.eye(len(changes))
    weights = -scale * np.linalg.solve(gram, changes @ steps[-1])
    return np.tensordot(weights, iterates[:-1] - iterates[-1], 1)


def _damping_against_overshoot(at: Residual) -> float:
    """Returns the share of a fixed-point step that can be taken without overshooting.

    The step holds the expected marginal value fixed, though that falls as saving rises. At each
    node the right share is the ratio of the two slopes. A low quantile of it is safe at nearly all
    nodes.
    """
    shares = np.clip(np.nan_to_num(at.own_today / at.own, nan=1.0), _LEAST_SHARE, 1)
    return float(np.sort(shares, axis=None)[shares.size // _ONE_NODE_IN])


def _is_near_false_root(at: Residual) -> bool:
    """Returns whether the iterate breaks transversality, so that going on would be wasted."""
    return not transversality_radius(at.problem, at.policy) < 1


class _StoppingRule:
    """The safeguard against stopping on a step that is small only because convergence is slow.

    The sum of the steps to come takes a linear solve, so it is found only when it may be small
    enough.
    """

    def __init__(self, progress: Progress, goal: float | None) -> None:
        self.progress, self.goal = progress, goal
        self.ratio = _FIRST_RATIO  # the distance over the step, as last measured

    def is_met(self, step: Floats, at: Residual) -> bool:
        """Records the step, and returns whether the fixed point is within the goal."""
        size = at.distance(step)
        distance = self.ratio * size
        if 0 < distance <= (self.goal or self.progress.tolerance):
            distance = _MARGIN * at.distance(at.solve(step))
            self.ratio = distance / size if math.isfinite(distance) else 2 * self.ratio
        return self.progress.reached(distance, self.goal)
