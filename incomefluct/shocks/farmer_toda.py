"""Farmer and Toda's probabilities: the closest to the density that have its moments exactly.

Minimizing Σ p log(p / q) subject to Σ p T = 0 gives p ∝ q exp(λ·T), where λ minimizes the convex
function log Σ q exp(λ·T). Here T holds the powers of the innovation, less their true means.
"""

import numpy as np

from incomefluct.arrays import Bools, Floats
from incomefluct.shocks.mixture import Mixture

_TOLERANCE = 1e-11  # of each moment of the standardized innovation
_STEPS, _HALVINGS = 100, 50  # of Newton's method and its line search; then a moment is given up
_RIDGE, _MIN_RIDGE = 1e-13, 1e-30  # relative and absolute; they keep the Hessian invertible
_ROUNDING = 1e-14  # a rise of the dual this small does not reject a step
_BATCH = 2**18  # probabilities found at once, which bounds the memory


def farmer_toda_rows(axis: Floats, means: Floats, shape: Mixture) -> Floats:
    """Returns probabilities (m, n) on the axis that match the moments of each mean + e.

    They match two moments of a normal and four of a mixture, or as many as the axis allows.
    """
    rows = split_rows(axis, means)
    targets = [0.0, 1.0] if shape.is_normal else [0.0, 1.0, shape.skewness, shape.kurtosis]
    least = (rows * (axis - means[:, None]) ** 2).sum(axis=1)
    possible = np.flatnonzero((least < 1) & ((means - axis[0]) * (axis[-1] - means) > 1))
    for pending in np.array_split(possible, 1 + len(possible) * len(axis) // _BATCH):
        for count in range(min(len(targets), len(axis) - 1), 1, -1):
            gaps = axis - means[pending, None]
            # A component narrower than the grid's step would give all but one node no weight.
            prior = shape.log_density(gaps, least_sigma=(axis[1] - axis[0]) / 2)
            powers = gaps[..., None] ** np.arange(1, count + 1) - targets[:count]
            found, solved = _tilted(prior, powers)
            rows[pending[solved]] = found[solved]
            pending = pending[~solved]
    return rows


def split_rows(axis: Floats, means: Floats) -> Floats:
    """Returns probabilities (m, n) that split each mean between its two neighbouring nodes.

    No other probabilities with that mean have less variance.
    """
    upper = np.clip(np.searchsorted(axis, means), 1, len(axis) - 1)
    share = np.clip((means - axis[upper - 1]) / (axis[upper] - axis[upper - 1]), 0, 1)
    rows, each = np.zeros((len(means), len(axis))), np.arange(len(means))
    rows[each, upper - 1], rows[each, upper] = 1 - share, share
    return rows


def _tilted(prior: Floats, powers: Floats) -> tuple[Floats, Bools]:
    """Returns the probabilities p ∝ q exp(λ·T) of each row, and whether its λ was found.

    `prior` is log q (m, n) and `powers` is T (m, n, k). λ is found by Newton's method.
    """
    logs = prior - _log_sum_exp(prior)[:, None]
    solved, active = np.zeros(len(prior), dtype=bool), np.arange(len(prior))
    for _ in range(_STEPS):
        p, t = np.exp(logs[active]), powers[active]
        gradient = np.einsum("mn,mnk->mk", p, t)
        done = np.abs(gradient).max(axis=1) < _TOLERANCE
        solved[active[done]] = True
        active, p, t, gradient = active[~done], p[~done], t[~done], gradient[~done]
        if not len(active):
            break
        centered = t - gradient[:, None]
        hessian = (centered * p[..., None]).transpose(0, 2, 1) @ centered
        hessian += np.eye(t.shape[2]) * (_RIDGE * hessian + _MIN_RIDGE)
        change = -(t @ np.linalg.solve(hessian, gradient[..., None]))[..., 0]
        logs[active], moved = _line_search(logs[active], change)
        # Where λ·T is negative at every node, no probabilities have these moments.
        active = active[moved & (change.max(axis=1) > 0)]
    return np.exp(logs), solved


def _line_search(logs: Floats, change: Floats) -> tuple[Floats, Bools]:
    """Returns the log probabilities after a step, and whether each row could take one.

    The step is the longest of 1, 1/2, ... times `change` that does not raise the dual objective.
    """
    logs, waiting = logs.copy(), np.ones(len(logs), dtype=bool)
    for halvings in range(_HALVINGS):
        rows = np.flatnonzero(waiting)
        trial = logs[rows] + change[rows] / 2**halvings
        rise = _log_sum_exp(trial)
        good = rise < _ROUNDING
        logs[rows[good]], waiting[rows[good]] = (trial - rise[:, None])[good], False
        if not waiting.any():
            break
    return logs, ~waiting


def _log_sum_exp(logs: Floats) -> Floats:
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
