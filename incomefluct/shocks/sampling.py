"""Seeded Monte Carlo and quasi-Monte Carlo points for a standard normal vector."""

import numpy as np

from incomefluct.arrays import Floats

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)  # one for each possible component
_EDGE = 1e-12  # points stay this far from 0 and 1, where the normal quantile is infinite


def normal_sample(count: int, size: int, sequence: str | None, seed: int) -> Floats:
    """Returns points (count, size) that have mean 0 and covariance I exactly.

    They are random, or come from a low-discrepancy `sequence`. A sample's error in the innovation's
    mean would reach z multiplied by 1 / (1 − ρ).
    """
    if sequence is None:
        points = np.random.default_rng(seed).standard_normal((count, size))
    else:
        from scipy.special import ndtri

        points = ndtri(np.clip(uniform_sequence(count, size, sequence, seed), _EDGE, 1 - _EDGE))
    points -= points.mean(axis=0)
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / count)).T


def uniform_sequence(count: int, size: int, sequence: str, seed: int) -> Floats:
    """Returns equidistributed points (count, size) in the unit cube, randomized by the seed.

    Weyl's are t √p_k and Niederreiter's t 2^(k / (size + 1)), modulo 1, where p_k is the kth prime.
    """
    if sequence in ("sobol", "halton"):
        from scipy.stats import qmc

        return (qmc.Sobol if sequence == "sobol" else qmc.Halton)(size, seed=seed).random(count)
    powers = np.arange(1, size + 1) / (size + 1)
    steps = np.sqrt(_PRIMES[:size]) if sequence == "weyl" else 2**powers
    shift = np.random.default_rng(seed).random(size)
    return (shift + np.arange(1, count + 1)[:, None] * steps) % 1
