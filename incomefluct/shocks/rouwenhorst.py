"""Rouwenhorst's chain: the number of heads among n coins, each of which keeps its side with
probability (1 + ρ) / 2. On ±√n standard deviations it has an AR(1)'s conditional and
unconditional mean and variance exactly (Kopecky and Suen).
"""

import numpy as np

from incomefluct.arrays import Floats

_TINY = 1e-150  # products of smaller probabilities are subnormal, and very slow
_BISECTIONS = 52  # one for each bit of a double's fraction


def rouwenhorst(rho: float, states: int) -> tuple[Floats, Floats]:
    """Returns the transition matrix, and its stationary distribution, which is binomial."""
    coins = states - 1
    kept = _binomials(coins, (1 + rho) / 2, (1 - rho) / 2)
    transition = np.empty((states, states))
    for heads in range(coins // 2 + 1):
        row = np.convolve(kept[heads], kept[coins - heads][::-1])
        transition[heads], transition[coins - heads] = row, row[::-1]
    transition /= transition.sum(axis=1, keepdims=True)
    return transition, _binomials(coins, 0.5, 0.5)[-1]


def rouwenhorst_rows(axis: Floats, means: Floats) -> Floats:
    """Returns probabilities (m, n) on an even `axis` that have these means and variance 1.

    They serve a coordinate whose conditional mean depends on other coordinates.

    Each mixes two neighbouring rows of a Rouwenhorst matrix, whose persistence r is chosen for
    that row. With i + θ heads now, the heads next have mean n/2 + r (i + θ − n/2) and variance
    n (1 − r²) / 4 + r² θ (1 − θ), which falls as r rises. The mean comes first if both cannot hold.
    """
    coins, step = len(axis) - 1, axis[1] - axis[0]
    lead = np.clip(means, axis[0], axis[-1]) / step
    low, high = np.minimum(np.abs(lead) / (coins / 2), 1), np.ones(len(means))
    for _ in range(_BISECTIONS):
        r = (low + high) / 2
        heads = np.clip(coins / 2 + lead / r, 0, coins)
        wide = coins * (1 - r**2) / 4 + r**2 * (heads % 1) * (1 - heads % 1) > step**-2
        low, high = np.where(wide, r, low), np.where(wide, high, r)
    chance = 0.5 + r[:, None] * (np.clip(heads[:, None] - np.arange(coins), 0, 1) - 0.5)
    rows = np.zeros((len(means), coins + 1))
    rows[:, 0] = 1
    for k in range(coins):
        moved = rows[:, : k + 1] * chance[:, k, None]
        rows[:, : k + 1] -= moved
        rows[:, 1 : k + 2] += moved
    return rows


def _binomials(trials: int, success: float, failure: float) -> list[Floats]:
    """Returns the distributions of successes in 0, 1, ..., `trials` trials, by Pascal's rule."""
    laws, step = [np.ones(1)], np.array([failure, success])
    for _ in range(trials):
        law = np.convolve(laws[-1], step)
        law[law < _TINY] = 0
        laws.append(law)
    return laws
