"""A direct solve for a distribution that settles too slowly for sweeps.

Mass that settles slowly moves only a few nodes in a period. The matrix T of the forward step then
has a narrow band, so it is cheap to factor just when sweeps are dear.
"""

import numpy as np
from numpy.typing import NDArray

from incomefluct.arrays import Floats

_RATE = 1e-12  # ε, far below the rate at which any distribution that we can find settles
_STEPS = 3  # each shrinks what is left to settle by ε over that rate
_MOST_ENTRIES = 3e7  # of the factors, which then take some 400 MB
_CYCLE_COST = 4000.0  # a cycle of sweeps takes as long for each unknown as this many products


def cycles_to_factor(cell: NDArray[np.int32]) -> float:
    """Returns how many cycles of sweeps take as long as factoring T, or ∞ if it is too large."""
    n, m = cell.shape
    band = m * (np.abs(cell - np.arange(n)[:, None]).max(axis=1) + 1.0)
    return np.mean(band**2) / _CYCLE_COST if 2 * m * band.sum() <= _MOST_ENTRIES else np.inf


def settled(mass: Floats, cell: NDArray[np.int32], share_above: Floats, P: Floats) -> Floats:
    """Returns the limit of the flat `mass`, by long implicit steps: (1 + ε − T) D′ = ε D.

    Unlike a solve of T D = D, they keep the shares of groups that never mix.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    n, m = cell.shape
    below, today = (cell * m + np.arange(m)).ravel(), np.arange(n * m)
    shares = np.concatenate([1 - share_above.ravel(), share_above.ravel()])
    places = np.concatenate([below, below + m]), np.tile(today, 2)
    lotteries = sparse.csc_array((shares, places), shape=(n * m, n * m))
    T = sparse.kron(sparse.eye_array(n), P.T) @ lotteries
    # The matrix is diagonally dominant, so it needs no pivots, which would widen the band.
    system = sparse.csc_array((1 + _RATE) * sparse.eye_array(n * m) - T)
    factors = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    for _ in range(_STEPS):
        mass = factors.solve(mass)
        mass /= mass.sum()
    return mass
